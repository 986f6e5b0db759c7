"""Small programs against the library and the routes. What they return is on record."""

import json

import pandas as pd

from onda_core import Assimilator, estimators
from tests.released.marks import cause_of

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
_FIXED = {"radius": {"kind": "fixed", "value": 0.5}}
_TILL = {"time": "at", "item": "what", "value": "sold", "every": "1d", "absent": 0}
_BACKORDERS = {"inventory": {"lead_time": 1, "unmet": "backordered"}}
_LINES = "at,what,sold\n" + "".join(
    f"2025-03-{day:02} {hour}:30,{item},{1 + day * hour % 7}\n"
    for day in range(1, 29)
    for hour, item in ((10, "tea"), (12, "rye"), (15, "tea"))
)
STOCK = (
    ("PUT", "", json.dumps(SHOP | _FIXED | _BACKORDERS | {"layout": _TILL})),
    ("POST", "/advice", _LINES),
    ("POST", "/samples?wait=30", _LINES),
    ("PUT", "/stock?dry_run=true", "item,on hand,arriving\nrye,2,3\ntea,5,0\n"),
    ("PUT", "/stock?wait=30", '{"on_hand": {"tea": 4}, "arriving": [[6, 2]]}'),
    ("PUT", "/stock", '{"on_hand": [1, 2], "arriving": [[1, 1], [1, 1], [1, 1]]}'),
    (
        "POST",
        "/samples?wait=30",
        '{"sample": [7, 3], "time": "2025-03-29", "stock": {"on_hand": [3, -1]}}',
    ),
    ("PATCH", "/samples?wait=30", '{"row": 3, "column": "rye", "value": 9}'),
    ("PATCH", "/samples", '{"row": 3, "column": "rye", "value": 8}'),
    ("GET", "/samples/recent?last=3", None),
    ("POST", "/samples?merge=true&dry_run=true", _LINES + "2025-03-30 10:30,tea,2\n"),
    ("POST", "/samples?merge=true&wait=30", _LINES.replace("28 12:30,rye,1", "28 12:30,rye,4")),
    ("GET", "/samples?times=true", None),
    ("POST", "/evaluate", '{"decision": [12, 9]}'),
    ("GET", "/worst-case?limit=2&origins=true", None),
    ("GET", "/replay", None),
    ("DELETE", "", None),
)
_OFFERS = {"forecast": {"kind": "pooled", "features": ["offer"]}, "columns": ["tea", "rye"]}
_MARKET = {"cost": {"kind": "mean_cvar"}, "trading": {"cost": 0.01}, "columns": ["tea", "rye"]}
_FLAGGED = {
    "samples": [[9 + k % 5 + 6 * (k % 3 == 0), 40 + k % 7] for k in range(40)],
    "features": {"offer": [int(k % 3 == 0) for k in range(40)]},
    "sold_out": [[k % 10 == 4, False] for k in range(40)],
}
FEATURES = (
    ("PUT", "", json.dumps(SHOP | _OFFERS)),
    ("POST", "/samples?wait=30", json.dumps(_FLAGGED)),
    ("POST", "/samples", '{"sample": [3, 40], "features": {"ofer": 1}}'),
    ("PUT", "/forecast?wait=30", '{"features": {"offer": [1]}}'),
    ("PATCH", "/samples?wait=30", '{"row": 5, "column": 0, "sold_out": false}'),
    ("POST", "/samples?wait=30", "tea,rye,offer\n15,41,1\n,,0\n"),
    ("GET", "/samples?last=8", None),
    ("DELETE", "", None),
)
_UNMET = {"name": "unmet", "formula": "sum(pos(sample - x))", "at_most": 2}
LIMITS = (
    ("PUT", "", json.dumps({"cost": SHOP["cost"], "limit": [_UNMET]} | _FIXED)),
    ("POST", "/samples?wait=30", json.dumps({"samples": _FLAGGED["samples"]})),
    ("POST", "/evaluate", '{"decision": [1, 1]}'),
    ("PUT", "", json.dumps(_MARKET | _FIXED)),
    ("PUT", "/position?dry_run=true", "symbol,shares,value\ntea,5,0.25\nrye,9,0.75\n"),
    ("PUT", "/position?wait=30", "symbol,shares,value\ntea,5,0.25\nrye,9,0.75\n"),
    ("DELETE", "", None),
)
CONVERSATIONS = {
    "conversation": CONVERSATION,
    "statements": STATEMENTS,
    "stock": STOCK,
    "features": FEATURES,
    "limits": LIMITS,
}


def stable(value):
    if isinstance(value, dict):
        return {key: stable(inner) for key, inner in value.items() if key not in UNSTABLE}
    return [stable(inner) for inner in value] if isinstance(value, list) else value


def results(spec, batches):
    """The certificate after each batch, or table of calls; and then that of the first decision."""
    onda, found = Assimilator.from_spec(spec), []
    for batch in batches:
        for call, arguments in batch.items() if isinstance(batch, dict) else [("add", [batch])]:
            _call(onda, call, arguments)
        found.append(onda.solve())
    if found[-1].status == "failed":
        return [_plain(found[-1])]
    if found[0].status != "failed":
        found.append(onda.evaluate(found[0].decision))
    return list(map(_plain, found))


def _call(onda, name, arguments):
    if name == "add_frame":
        onda.add(pd.DataFrame(*arguments))
    elif isinstance(arguments, dict):
        getattr(onda, name)(**arguments)
    else:
        getattr(onda, name)(*arguments)


def _plain(result):
    if result.status == "failed":
        return {"status": "failed", "cause": cause_of(result.message)}
    return stable(result.to_dict())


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
        url = path if path == "/advice" else f"/streams/conversation{path}"
        response = server.http.request(method, url, content=body)
        media_type = response.headers.get("content-type", "").partition(";")[0]
        content = stable(response.json()) if "json" in media_type else response.text
        if isinstance(content, dict):  # wording may improve
            content.pop("detail", None)
        if path == "/advice":  # a proposal may improve, so only its keys are kept
            content = dict.fromkeys(content, True)
        answers.append({"status": response.status_code, "type": media_type, "body": content})
    return answers


def metrics(server):
    lines = server.http.get("/metrics").text.splitlines()
    return {line.split()[2]: line.split()[3] for line in lines if line.startswith("# TYPE onda_")}
