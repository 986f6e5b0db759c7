"""Access control, limits and the operator's routes."""

import json
import os
import socket
import subprocess
import sys

import httpx
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families
from websockets.exceptions import ConnectionClosed, InvalidStatus

from app.examples import example_spec
from tests.servers import Server, onda, until

pytestmark = pytest.mark.xdist_group("guards")
WRITE, READ = "write-secret", "read-secret"


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    limits = {
        "max_body_bytes": 10_000,
        "max_streams": 2,
        "max_subscribers": 3,
        "max_magnitude": 1000,
    }
    with Server(
        tmp_path_factory.mktemp("guarded"),
        token=WRITE,
        read_token=READ,
        log_level="debug",
        **limits,
    ) as running:
        running.certify("", [[0, 0]])
        yield running


@pytest.mark.parametrize(
    ("method", "path", "statuses"),
    [
        ("GET", "/healthz", (200, 200)),
        ("GET", "/", (200, 200)),
        ("GET", "/certificate", (401, 200)),
        ("GET", "/samples", (401, 200)),
        ("GET", "/metrics", (401, 200)),
        ("POST", "/evaluate", (401, 200)),
        ("POST", "/samples", (401, 403)),
        ("PUT", "/streams/evaluate", (401, 403)),
        ("DELETE", "/streams/default", (401, 403)),
    ],
)
def test_what_a_wrong_token_and_the_read_token_may_do(guarded, method, path, statuses):
    for token, status in zip(("wrong", READ), statuses, strict=True):
        headers = {"Authorization": f"Bearer {token}"}
        assert (
            guarded.http.request(
                method, path, headers=headers, json={"decision": [0.5, 0.5]}
            ).status_code
            == status
        )
    assert "secret" not in guarded.log


@pytest.mark.parametrize(
    ("header", "status"), [("", b"401"), (f"Authorization: Bearer {WRITE}\r\n", b"413")]
)
def test_refusals_come_before_the_body(guarded, header, status):
    with socket.create_connection(("127.0.0.1", guarded.port), 5) as raw:
        raw.sendall(
            f"POST /samples HTTP/1.1\r\nHost: localhost\r\n{header}"
            f"Content-Length: 999999\r\n\r\n".encode()
        )
        assert status in raw.recv(100)


def test_feeds_need_a_token_and_are_limited(guarded):
    with pytest.raises(InvalidStatus, match="401"):
        guarded.feed(additional_headers={"Authorization": "Bearer wrong"}).recv(5)
    with guarded.feed() as feed:
        feed.send('{"token": "wrong"}')
        with pytest.raises(ConnectionClosed, match="1008"):
            feed.recv(5)
    header = {"additional_headers": {"Authorization": f"Bearer {READ}"}}
    with guarded.feed() as first, guarded.feed(**header) as second, guarded.feed(**header):
        first.send(json.dumps({"token": READ}))
        assert first.recv(5) == second.recv(5)
        with guarded.feed(**header) as surplus, pytest.raises(ConnectionClosed, match="1013"):
            surplus.recv(5)


def test_limits(guarded):
    http = guarded.http
    assert http.post("/samples", content=(b"0,0\n" * 100 for _ in range(100))).status_code == 413
    assert "nested more than 32" in http.post("/samples", content="[" * 33 + "]" * 33).text
    assert "largest magnitude, 1000" in guarded.post("", [[1001, 0]]).text
    assert (
        http.get("/certificate?wait=61").status_code
        == http.get("/certificate?wait=nan").status_code
        == 422
    )
    guarded.create(example_spec("study1"))
    assert "limit of 2 streams" in http.put("/streams/third", json=example_spec("study1")).text


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"dimension": 10**9, "cost": {"kind": "portfolio"}}, "limit is 1000"),
        ({"dimension": 2, "cost": {"kind": "quadratic", "a": [0] * 1001}}, "limit is 1000"),
        (
            {
                "dimension": 1000,
                "cost": {"kind": "max_affine", "pieces": [{"a": [0] * 1000}] + [{}] * 500},
            },
            "501 pieces, and the limit for pieces of 1000x1000 is 10",
        ),
        ({"cost": {"kind": "python", "factory": "cost.py:make"}}, "only from a local file"),
        ([], "table of keys"),
    ],
)
def test_specs_that_are_refused_over_http(server, spec, cause):
    response = server.http.put("/streams/refused", json=spec)
    assert (response.status_code, cause in response.text) == (422, True)


def test_a_foreign_page_can_neither_read_nor_write(server):
    for headers in (
        {"Origin": "https://elsewhere.example"},
        {"Origin": "null"},
        {"Host": "rebound.example"},
    ):
        assert server.http.get("/certificate", headers=headers).status_code == 403
        assert server.post("", [[0, 0]], headers=headers).status_code == 403
    with pytest.raises(InvalidStatus, match="403"):
        server.feed(origin="https://elsewhere.example").recv(5)
    assert server.http.get("/certificate", headers={"Origin": server.url}).status_code == 200


def test_listening_beyond_loopback_needs_a_token(tmp_path):
    code, _, error = onda("serve", "--host", "0.0.0.0", cwd=tmp_path)
    assert (code, "--insecure" in error, list(tmp_path.iterdir())) == (2, True, [])


def test_an_alarm_reaches_the_metrics_and_the_log(server):
    path, rng = server.create(example_spec("newsvendor"), "alarming"), np.random.default_rng(0)
    server.certify(path, rng.uniform(20, 30, (200, 3)))
    result = server.certify(
        path, np.vstack([rng.uniform(20, 30, (50, 3)), rng.uniform(60, 70, (50, 3))])
    )
    with server.feed(path) as feed:
        feed.recv(5)
        families = text_string_to_metric_families(server.http.get("/metrics").text)
    values = {
        s.name: s.value
        for f in families
        for s in f.samples
        if s.labels.get("stream") in ("alarming", None)
    }
    expected = {
        "audit_alarm": 1,
        "lag_samples": 0,
        "subscribers": 1,
        "samples_total": 300,
        "confidence": 0.95,
    }
    assert {name: values[f"onda_{name}"] for name in expected} == expected
    assert values["onda_certificate"] == result["certificate"]
    assert values["onda_solve_seconds_count"] >= 2
    until(
        lambda: any(json.loads(line)["event"] == "alarm_raised" for line in server.log.splitlines())
    )


GIVEN = {"cost": {"kind": "mean_cvar"}, "forecast": {"kind": "given"}}
WITH_STOCK = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "dimension": 2,
    "inventory": {"lead_time": 1},
}


def _route_of_a_shop(server, path):
    own = server.create(WITH_STOCK | {"columns": ["rye", "bun"]})
    server.http.post(f"{own}/samples", json={"sample": [1, 2], "time": "2025-03-01"})
    (line,) = server.http.post(f"{own}/orders", json={"order": [1, 0]}).json()["items"]
    return own + path.removeprefix("/streams/{name}").format(id=line["id"])


def test_the_openapi_examples_work_and_schemathesis_finds_no_5xx(start, tmp_path):
    server = start(max_wait=0.2)
    for path, operations in server.http.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            for media_type, body in operation.get("requestBody", {}).get("content", {}).items():
                example = body["example"]
                content = example if isinstance(example, str) else json.dumps(example)
                url = server.url + path.replace("{name}", "default")
                if path.endswith("/forecast"):  # which the default spec does not take
                    url = server.url + server.create(GIVEN) + "/forecast"
                if path.endswith(("/stock", "/orders", "/items", "/orders/{id}")):
                    url = server.url + _route_of_a_shop(server, path)
                elif method == "patch":  # a row can be replaced only once
                    server.post(own := server.create({"cost": GIVEN["cost"]}), [[0.1, 0.2]])
                    url = f"{server.url}{own}/samples"
                assert httpx.request(
                    method, url, content=content, headers={"Content-Type": media_type}
                ).is_success
    command = [
        sys.executable,
        "-c",
        "import gc; gc.set_threshold(200_000); import schemathesis.cli as c; c.schemathesis()",
        "run",
        f"{server.url}/openapi.json",
        "--seed=1",
        "--max-examples=15",
        r"--exclude-path-regex=^/streams/\{name\}/",  # the same routes stand at the root
    ]
    checks = "--checks=not_a_server_error,response_schema_conformance"
    # Deleting comes last, or the other routes would have no stream left to work on.
    for methods in ("--exclude-method=DELETE", "--include-method=DELETE"):
        run = subprocess.run(
            [*command, checks, methods, "--phases=examples,coverage,fuzzing"],
            cwd=tmp_path,
            # Each of its requests searches the whole environment for a proxy.
            env={k: v for k, v in os.environ.items() if k in ("HOME", "PATH", "LD_LIBRARY_PATH")},
            capture_output=True,
            text=True,
        )
        assert run.returncode == 0, run.stdout[-3000:]
    assert "Traceback" not in server.log


def test_a_flood_of_unknown_features_is_refused_before_it_is_unpacked(server):
    path = server.create({"dimension": 1, "cost": {"kind": "mean_cvar"}})
    features = [{f"k{k}": 1} for k in range(3000)]
    lines = [{"samples": [[1]], "features": {f"k{k}": [1]}} for k in range(3000)]
    bodies = (
        json.dumps({"samples": [[1]] * 3000, "features": features}),
        "\n".join(map(json.dumps, lines)),
    )
    for body in bodies:
        answer = server.http.post(f"{path}/samples", content=body)
        assert (answer.status_code, "3,000 different features" in answer.text) == (422, True)


@pytest.mark.parametrize(
    ("path", "allowed"),
    [
        ("/samples", "GET, HEAD, POST, PATCH, DELETE"),
        ("/streams/default", "GET, HEAD, PUT, DELETE"),
        ("/streams/default/replay", "GET, HEAD, POST"),
        ("/stock", "PUT"),
    ],
)
def test_a_wrong_method_is_told_all_the_right_ones(server, path, allowed):
    answer = server.http.request("OPTIONS", path)
    assert (answer.status_code, answer.headers["Allow"]) == (405, allowed)
