"""Small programs against the library and the routes. What they return is on record."""

import json

from onda_core import Assimilator

# These differ from run to run, or between two solvers that are both right.
UNSTABLE = ("time", "seq", "certificate_gap", "optimality_gap")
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


def stable(value):
    if isinstance(value, dict):
        return {key: stable(inner) for key, inner in value.items() if key not in UNSTABLE}
    return [stable(inner) for inner in value] if isinstance(value, list) else value


def results(spec, batches):
    """The certificate after each batch, and then that of the first decision."""
    onda, found = Assimilator.from_spec(spec), []
    for batch in batches:
        onda.add(batch)
        found.append(onda.solve())
    if found[-1].status == "failed":
        return [{"status": "failed"}]
    if found[0].status != "failed":
        found.append(onda.evaluate(found[0].decision))
    return [
        {"status": "failed"} if result.status == "failed" else stable(result.to_dict())
        for result in found
    ]


def conversation(server):
    answers = []
    for method, path, body in CONVERSATION:
        response = server.http.request(method, f"/streams/conversation{path}", content=body)
        media_type = response.headers.get("content-type", "").partition(";")[0]
        content = stable(response.json()) if "json" in media_type else response.text
        if isinstance(content, dict):  # wording may improve
            content.pop("detail", None)
            content.pop("notes", None)
        answers.append({"status": response.status_code, "type": media_type, "body": content})
    return answers


def metrics(server):
    lines = server.http.get("/metrics").text.splitlines()
    return {line.split()[2]: line.split()[3] for line in lines if line.startswith("# TYPE onda_")}
