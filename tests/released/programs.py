"""Small programs against the library and the routes. What they return is on record."""

import json

import pandas as pd

from onda_core import Assimilator, estimators

# These differ from run to run, or between two solvers that are both right. Advice may improve.
UNSTABLE = ("time", "seq", "certificate_gap", "optimality_gap", "notes")
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}, "support": {"lower": 0}}
CONVERSATION = (
    ("PUT", "", json.dumps(SHOP)),
    ("GET", "/certificate", None),
    ("GET", "/worst-case", None),
    ("POST", "/samples?wait=30", "date,tea,rye\n2025-01-01,3,40\n2025-01-02,5,44\n"),
    ("POST", "/samples?wait=30", '{"sample": {"rye": 52, "tea": 4}}'),
    ("POST", "/samples?wait=30", '{"samples": [[6, 47], [2, 61]]}'),
    ("POST", "/samples?wait=30&decimal=,&columns=b,a", "a;b\n45,5;1,5\n"),
    ("POST", "/samples?wait=30&skip_missing=true", "[7, 39]\n[null, 1]\n"),
    ("POST", "/samples", '{"sample": [1, -1]}'),
    ("POST", "/samples", '{"sample": [1'),
    ("GET", "/certificate?min_n=7&wait=30", None),
    ("POST", "/evaluate", '{"decision": [4, 50]}'),
    ("POST", "/evaluate", '{"decision": [4]}'),
    ("GET", "/samples?last=3", None),
    ("GET", "/history?limit=1", None),
    ("GET", "", None),
    ("PUT", "", json.dumps(SHOP | {"radius": {"kind": "fixed", "value": 0}})),
    ("GET", "/certificate?min_n=7&wait=30", None),
    ("GET", "/worst-case?offset=1&limit=2", None),
    ("PUT", "", json.dumps(SHOP | {"dimension": 3})),
    ("DELETE", "", None),
    ("GET", "", None),
)
_GIVEN = {"forecast": {"kind": "given"}, "samples": {"repeats": "replace"}, "trading": {"cost": 1}}
_LONG = "day,item,sold\n2025-02-01,tea,3\n2025-02-01,rye,40\n2025-02-02,rye,44\n"
STATEMENTS = (
    ("PUT", "", json.dumps(SHOP | _GIVEN)),
    ("PUT", "/forecast?wait=30", '{"mean": {"tea": 4, "rye": 41}}'),
    ("POST", "/samples?wait=30", '{"sample": [3, 40], "time": "2025-01-01"}'),
    ("POST", "/samples", '{"sample": [3, 40]}'),
    (
        "POST",
        "/samples?wait=30",
        '{"samples": [[5, 44], [9, 50]], "times": ["2025-01-02", "2025-01-03T10:00+02:00"], '
        '"forecasts": {"mean": [[4, 45], [6, 47]], "scale": [1, 2]}}',
    ),
    ("PUT", "/forecast?wait=30", '{"mean": [5, 46], "scale": [1, 3]}'),
    ("PUT", "/position?wait=30", '{"position": {"rye": 45}}'),
    ("POST", "/samples?wait=30", '{"sample": [4, 42], "time": "2025-01-02", "forecast": [4, 45]}'),
    ("PUT", "/forecast?wait=30", '{"mean": [5, 46]}'),
    ("DELETE", "/samples?rows=1&wait=30", None),
    ("DELETE", "/samples?time=2030-01-01", None),
    ("GET", "/samples?times=true", None),
    ("PUT", "", json.dumps(SHOP | {"columns": ["rye", "tea"]})),
    ("GET", "/certificate?min_n=4&wait=30", None),
    ("POST", "/samples?wait=30&long=item,sold&fill=0", _LONG),
    ("POST", "/samples?wait=30&transpose=true", "item,2025-03-01,2025-03-02\ntea,1,2\nrye,3,4\n"),
    ("GET", "/samples?times=true", None),
    ("DELETE", "", None),
)
CONVERSATIONS = {"conversation": CONVERSATION, "statements": STATEMENTS}


def stable(value):
    if isinstance(value, dict):
        return {key: stable(inner) for key, inner in value.items() if key not in UNSTABLE}
    return [stable(inner) for inner in value] if isinstance(value, list) else value


def results(spec, batches):
    """The certificate after each batch, or table of calls; and then that of the first decision."""
    onda, found = Assimilator.from_spec(spec), []
    for batch in batches:
        for call, arguments in batch.items() if isinstance(batch, dict) else [("add", [batch])]:
            getattr(onda, call)(*arguments)
        found.append(onda.solve())
    if found[-1].status == "failed":
        return [{"status": "failed"}]
    if found[0].status != "failed":
        found.append(onda.evaluate(found[0].decision))
    return [
        {"status": "failed"} if result.status == "failed" else stable(result.to_dict())
        for result in found
    ]


def predictions(name, arguments, rows):
    """Of an estimator, after a fit and after further rows."""
    frame = pd.DataFrame(rows, pd.date_range("2025-01-06", periods=len(rows)), ["a", "b", "c"])
    model, found = getattr(estimators, name)(**arguments), []
    for part in (frame[:200], frame[200:250]):
        found.append(stable(model.partial_fit(part).certificate_.to_dict()))
    return found + ([model.predict(frame[252:]).tolist()] if name == "RobustNewsvendor" else [])


def conversation(server, requests):
    answers = []
    for method, path, body in requests:
        response = server.http.request(method, f"/streams/conversation{path}", content=body)
        media_type = response.headers.get("content-type", "").partition(";")[0]
        content = stable(response.json()) if "json" in media_type else response.text
        if isinstance(content, dict):  # wording may improve
            content.pop("detail", None)
        answers.append({"status": response.status_code, "type": media_type, "body": content})
    return answers


def metrics(server):
    lines = server.http.get("/metrics").text.splitlines()
    return {line.split()[2]: line.split()[3] for line in lines if line.startswith("# TYPE onda_")}
