"""What the service promises, on either store."""

import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from websockets.exceptions import ConnectionClosed

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator
from tests import oracle
from tests.servers import Server

pytestmark = pytest.mark.xdist_group("contract")
STUDY_1, NEWSVENDOR = example_spec("study1"), example_spec("newsvendor")


@pytest.fixture(scope="module", params=["sqlite", "nats"])
def node(request, tmp_path_factory):
    store = request.getfixturevalue("cluster").url if request.param == "nats" else "onda.db"
    with Server(tmp_path_factory.mktemp("contract"), store=store) as running:
        yield running


def draw(name, count):
    return simulate(name, np.random.default_rng(0), count)


def test_from_waiting_to_the_worked_example(node):
    path = node.create(STUDY_1)
    waiting = node.http.get(f"{path}/certificate").json()
    assert (waiting["status"], waiting["n"], waiting["certificate"]) == ("waiting", 0, None)
    assert node.http.get(f"{path}/worst-case").status_code == 409
    first, second = (node.certify(path, [row]) for row in ([2, -4, 3], [-3, 5, 0]))
    assert second.keys() == waiting.keys()
    assert waiting["seq"] < first["seq"] < second["seq"]
    assert (second["status"], second["n"], second["n_received"]) == ("optimal", 2, 2)
    assert (second["certificate"], second["audit"]["promised"]) == pytest.approx(
        (-24.4423, -22.5709), rel=3e-6
    )
    assert node.http.get(f"{path}/history").json() == {"items": [first, second]}
    assert node.http.get(f"{path}/history", params={"after": first["seq"]}).json() == {
        "items": [second]
    }
    assert node.http.get(f"{path}/history", params={"limit": 1}).json() == {"items": [first]}
    assert node.http.get(f"{path}/certificate?min_n=3&wait=0.1").json() == second


def test_real_returns_with_a_listener(node, returns):
    spec, days = example_spec("portfolio") | {"dimension": 20}, returns.to_numpy()[:2000]
    path, seen = node.create(spec), []
    with node.feed(path, max_queue=None) as feed:
        for batch in np.split(days, 200):
            assert node.post(path, batch).status_code == 202
        while not seen or (seen[-1]["n"], seen[-1]["status"]) != (2000, "optimal"):
            seen.append(json.loads(feed.recv(30)))
    assert len(seen) > 3
    assert (np.diff([entry["seq"] for entry in seen]) > 0).all()
    assert seen[-1]["certificate"] == pytest.approx(
        oracle.solve(spec, days, seen[-1]["radius"], tight=False), rel=1e-6
    )
    assert (node.samples(path) == days).all()


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        ('{"samples": [[1, 2, 3], [1, 2]]}', 422, "row 2: expected 3 values, got 2"),
        ('{"samples": [[1, 2, 3], [1, NaN, 3]]}', 422, "row 2, column 2 (milk): NaN"),
        ('{"sample": [1, 2, 1e999]}', 422, "row 1, column 3 (eggs): Infinity"),
        ('{"sample": [1, "NaN", 3]}', 422, "got text 'NaN'"),
        ('{"sample": [1, 2, -3]}', 422, "outside the support"),
        ('{"sample": {"bread": 1, "milk": 2}}', 422, "'eggs' is missing"),
        ('{"samples": []}', 422, "empty"),
        ("", 422, "empty"),
        ('{"sample": [1, 2', 400, "invalid JSON at line 1"),
        ("bread,milk,eggs\n1,2,3\n4,,6\n", 422, "row 3, column 2 (milk): the value is missing"),
    ],
)
def test_a_bad_batch_stores_nothing(node, body, status, cause):
    path = node.create(NEWSVENDOR)
    response = node.http.post(f"{path}/samples", content=body)
    assert (response.status_code, response.headers["content-type"]) == (
        status,
        "application/problem+json",
    )
    assert cause in response.json()["detail"]
    assert node.post(path, [[1, 2, 3]]).json() == {"accepted": 1, "n_received": 1}


def test_a_batch_of_megabytes_is_stored_whole_and_exactly(node):
    path, samples = node.create(STUDY_1 | {"compression": {}}), draw("study1", 150_000)
    node.post(path, samples[:5])
    result = node.certify(path, samples[5:])
    assert (result["n"], result["atoms"]) == (150_000, 2000)
    assert (node.samples(path) == samples).all()
    newest = node.http.get(f"{path}/samples?last=2").text.splitlines()[1:]
    assert [list(map(float, line.split(","))) for line in newest] == samples[-2:].tolist()


def test_a_key_counts_once_even_concurrently(node):
    path = node.create(STUDY_1)

    def send(key, row=(1, 2, 3)):
        return node.post(path, [row], headers={"Idempotency-Key": key})

    with ThreadPoolExecutor(8) as pool:
        answers = [response.json() for response in pool.map(send, "ab" * 12)]
    assert {answer["n_received"] for answer in answers} == {1, 2}
    assert answers == answers[:2] * 12
    assert send("a", (9, 9, 9)).status_code == 422
    assert len(node.samples(path)) == 2


def test_worst_case_pages_and_evaluate(node):
    path, samples = node.create(NEWSVENDOR), draw("newsvendor", 120)
    result, library = node.certify(path, samples), Assimilator.from_spec(NEWSVENDOR)
    library.add(samples)
    assert result["certificate"] == pytest.approx(library.solve().certificate)
    first = node.http.get(f"{path}/worst-case?limit=100").json()
    rest = node.http.get(f"{path}/worst-case?offset={first['next_offset']}").json()
    assert (first["n"], len(first["atoms"]), rest["next_offset"]) == (120, 100, None)
    assert sum(first["weights"] + rest["weights"]) == pytest.approx(1)
    mine = node.http.post(f"{path}/evaluate", json={"decision": [50, 80, 40]}).json()
    assert mine["certificate"] == pytest.approx(library.evaluate([50, 80, 40]).certificate)
    refused = node.http.post(f"{path}/evaluate", json={"decision": [500, 0, 0]})
    assert (refused.status_code, "A_ub row 1" in refused.text) == (422, True)
    assert node.http.get(f"{path}/certificate").json() == result


def test_replacing_a_spec_keeps_the_samples_if_they_fit(node):
    path, samples = node.create(NEWSVENDOR), draw("newsvendor", 30)
    before = node.certify(path, samples)
    for misfit in ({"support": {"upper": 50}}, {"columns": ["milk", "bread", "ham"]}):
        assert node.http.put(path, json=NEWSVENDOR | misfit).status_code == 409
    assert node.http.put(path, json=example_spec("portfolio")).status_code == 409
    spec = NEWSVENDOR | {"radius": {"kind": "fixed", "value": 2.0}}
    assert node.http.put(path, json=spec).status_code == 200
    after = node.settled(path, 30)
    assert after["seq"] > before["seq"]
    assert after["certificate"] == pytest.approx(oracle.solve(spec, samples, 2))
    assert node.http.get(path).json()["spec"] == spec


def test_delete_closes_feeds_and_a_namesake_starts_empty(node):
    name = f"a.b-{uuid.uuid4().hex}"
    path = node.create(STUDY_1, name)
    node.certify(path, [[1, 2, 3]])
    assert name in [item["name"] for item in node.http.get("/streams").json()["items"]]
    with node.feed(path) as feed:
        feed.recv(5)
        assert node.http.delete(path).status_code == 204
        with pytest.raises(ConnectionClosed, match="4404"):
            feed.recv(5)
    assert (
        node.http.get(f"{path}/certificate").status_code
        == node.http.delete(path).status_code
        == 404
    )
    assert node.certify(node.create(STUDY_1, name), [[0, 0, 0]])["n"] == 1


def test_the_first_header_supplies_the_columns(node):
    path = node.create(
        {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 1}, "support": {"lower": 0}}
    )
    assert node.http.post(f"{path}/samples", content="x,y,z\n1,-2,3").status_code == 422
    node.http.post(f"{path}/samples", content='day,=a,"b,c"\n2024-01-01,1,2')
    node.http.post(f"{path}/samples", content='"B,C";=A\n20;10')
    exported = node.http.get(f"{path}/samples").text
    assert exported == '\'=a,"b,c"\n1.0,2.0\n10.0,20.0\n'
    assert node.http.post(f"{path}/samples", content=exported).json()["n_received"] == 4


def test_an_unbounded_stream_fails_and_recovers(node):
    path = node.create(
        {"cost": {"kind": "quadratic", "B": [[1]]}, "radius": {"kind": "fixed", "value": 0.5}}
    )
    assert "unbounded" in node.certify(path, [[2]])["message"]
    assert node.certify(path, [[-1.5]])["status"] == "optimal"


def test_names_are_not_guessed_at_when_the_stream_has_none(node):
    path = node.create(example_spec("portfolio"))
    node.post(path, [[1, 100]])
    assert node.http.post(f"{path}/samples", json={"sample": {"b": 100, "a": 1}}).status_code == 422
    assert (
        "by position" in node.http.post(f"{path}/samples", content="a,b\n1,100").json()["notes"][0]
    )


def test_a_sample_that_comes_during_a_refit_is_not_left_waiting(node):
    path, n = node.create(NEWSVENDOR), 0
    for size in (500, 600, 1200, 2400):
        node.post(path, draw("newsvendor", size))
        time.sleep(0.005)
        n += size + 1
        assert node.certify(path, [[1, 2, 3]])["n"] == n


def test_queries_that_race_a_deletion_are_answered(node):
    with ThreadPoolExecutor(8) as pool:
        for _ in range(5):
            node.certify(path := node.create(STUDY_1), [[1, 2, 3]])
            queries = [
                pool.submit(node.http.get, f"{path}/worst-case", timeout=20) for _ in range(8)
            ]
            node.http.delete(path)
            assert {query.result().status_code for query in queries} <= {200, 404, 409, 503}
