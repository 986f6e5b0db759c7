"""Times, prices, withdrawals and changes of columns, on either store."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from app.examples import example_spec
from onda_client import Client
from onda_core import Assimilator

pytestmark = pytest.mark.xdist_group("contract")
CVAR = {"cost": {"kind": "mean_cvar"}}
SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
BOWL = example_spec("study1") | {"radius": {}, "confidence": {}}
SPECS = [
    CVAR | {"transport": {"kind": "mahalanobis"}},
    CVAR | {"samples": {"prices": True}, "window": 70},
    SHOP | {"window": 80},
    SHOP | {"compression": {"kind": "cover", "omega": 0.3}},
    BOWL | {"compression": {"kind": "centroid", "max_atoms": 10}},
]


def withdraw(node, path, **which):
    response = node.http.delete(f"{path}/samples", params=which | {"wait": 60})
    assert response.status_code == 200, response.text
    return response.json()


def client_of(node, spec):
    return Client(node.url, node.create(spec).rpartition("/")[2])


def fresh(spec, rows):
    onda = Assimilator.from_spec(spec | {"dimension": rows.shape[1]})
    onda.add(rows)
    return onda.solve()


STEP = st.tuples(st.sampled_from(["post", "withdraw"]), st.floats(0, 1), st.integers(1, 60))


@settings(max_examples=3, suppress_health_check=[HealthCheck.too_slow])
@given(st.lists(st.lists(STEP, min_size=2, max_size=6), min_size=2, max_size=3))
def test_any_mix_of_posts_withdrawals_and_restarts_equals_a_fresh_stream(node, lives):
    """Each example runs every spec, so that they share its restarts."""
    rng, paths = np.random.default_rng(0), [node.create(spec) for spec in SPECS]
    log, gone = np.zeros((0, 3)), set()
    for life, steps in enumerate([[("post", 0, 70), *lives[0]], *lives[1:]]):
        if life:
            node.kill()
            node.start()
        for action, where, size in steps:
            if action == "post":
                log = np.vstack([log, rng.lognormal(0, 0.3, (size, 3))])
                assert all(node.post(path, log[-size:]).is_success for path in paths)
            else:
                first = 2 + int(where * (len(log) - 3))
                last = min(first + size // 4, len(log) - 1)
                gone.update(range(first, last + 1))
                for path in paths:
                    node.http.delete(
                        f"{path}/samples?rows={first + 1}-{last + 1}"
                    ).raise_for_status()
    survivors = np.delete(log, sorted(gone), 0)
    for spec, path in zip(SPECS, paths, strict=True):
        result, expected = node.settled(path, len(log)), fresh(spec, survivors)
        assert (result["retracted"], result["n_used"]) == (len(gone), expected.n_used)
        assert result["certificate"] == pytest.approx(expected.certificate, rel=1e-6)
        assert result["decision"] == pytest.approx(expected.decision, abs=1e-4)
        assert (node.samples(path) == survivors).all()
        node.http.delete(path)


def test_a_typo_is_named_withdrawn_and_forgotten_by_the_audit(node, returns):
    days, (dirty, clean) = returns.to_numpy()[:300, :4], (node.create(CVAR) for _ in range(2))
    for start in range(0, 300, 50):
        if start == 200:
            answer = node.post(dirty, [[0, -187.5, 0, 0]], params={"wait": 60}).json()
            assert "rows=201" in answer["notes"][0]
            assert "rows=201" in answer["result"]["notes"][0]
        spoilt, expected = (node.certify(path, days[start : start + 50]) for path in (dirty, clean))
    assert spoilt["certificate"] > 10 * expected["certificate"]
    for _ in range(2):
        answer = withdraw(node, dirty, rows=201)
        result = answer["result"]
        assert (answer["retracted"], result["retracted"], result["n"], result["n_used"]) == (
            1,
            1,
            301,
            300,
        )
        assert result["certificate"] == pytest.approx(expected["certificate"])
        assert result["audit"] == pytest.approx(expected["audit"])
        assert not any("wild" in note for note in result["notes"])


def test_withdrawing_everything_and_what_is_not_there(node):
    path = node.create(SHOP)
    node.http.post(
        f"{path}/samples", json={"samples": [[1], [2]], "times": ["2025-03-04", "2025-03-05"]}
    )
    for query in (
        "rows=3",
        "rows=0",
        "rows=2-1",
        "time=2025-03-06",
        "time=soon",
        "",
        "rows=1&time=2025-03-04",
    ):
        assert node.http.delete(f"{path}/samples?{query}").status_code == 422
    assert withdraw(node, path, time="2025-03-05")["result"]["as_of"] == "2025-03-04"
    result = withdraw(node, path, rows="1-2")["result"]
    assert (result["status"], result["n"], result["certificate"]) == ("waiting", 2, None)
    assert node.certify(path, [[7]])["decision"] == [7]


@pytest.mark.parametrize(
    ("repeats", "counts", "exported"),
    [
        ("keep", (6, 6), [1, 2, 3, 20, 30, 40]),
        ("skip", (4, 4), [1, 2, 3, 40]),
        ("replace", (6, 4), [1, 20, 30, 40]),
    ],
)
def test_times_that_repeat(node, repeats, counts, exported):
    days = pd.date_range("2025-03-03", periods=4)
    with client_of(node, SHOP | {"samples": {"repeats": repeats}}) as client:
        client.send(pd.DataFrame({"tea": [1, 2, 3]}, days[:3]))
        for _ in range(2):
            answer = client.send(pd.DataFrame({"tea": [20, 30, 40]}, days[1:]), wait=60, key="once")
            assert (answer["result"]["n"], answer["result"]["n_used"]) == counts
        frame = pd.read_csv(io.StringIO(client.export(times=True)))
        assert (frame["tea"].tolist(), frame["time"].iloc[-1]) == (exported, "2025-03-06")
        assert client.export(last=2).split() == ["tea", *(f"{v}.0" for v in exported[-2:])]
        assert "2025-03-03" in client.send([5], times="2025-03-03")["notes"][0]


def test_a_live_feed_of_prices_across_a_restart(node, prices, returns):
    with client_of(node, CVAR | {"samples": {"prices": True}}) as client:
        assert client.send(prices.iloc[0], wait=60)["result"]["status"] == "waiting"
        client.send(prices[1:110])
        node.kill()
        node.start()
        for _ in range(2):
            result = client.send(prices[110:112], wait=60, key="once")["result"]
    assert result["certificate"] == pytest.approx(fresh(CVAR, returns[:111]).certificate)
    assert (result["n_used"], result["as_of"]) == (111, str(prices.index[111].date()))


def test_columns_are_dropped_reordered_added_and_renamed(node):
    path = node.create(SHOP | {"columns": ["bread", "milk", "eggs"]})
    node.certify(path, [[1, 10, 100], [2, 20, 200], [9, 90, 900]])
    withdraw(node, path, rows=3)

    def put(*columns, **past):
        return node.http.put(path, json=SHOP | {"columns": columns, "samples": {"past": past}})

    assert put("eggs", "bread").json()["notes"] == ["dropped milk"]
    assert node.certify(path, [[300, 3]])["decision"] == pytest.approx([300, 3])
    refused = put("eggs", "bread", "rye")
    assert (refused.status_code, "samples.past" in refused.text) == (409, True)
    assert put("rye", "eggs", "bread", rye=[4, 5]).status_code == 409
    assert put("rye", "eggs", "bread", "buns", "tea", rye=[4, 5, 6], buns="bread", tea=0).is_success
    node.certify(path, [[7, 400, 4, 8, 1]])
    assert "renamed to 'caviar'" in put("rye", "caviar", "bread", "buns", "tea").json()["notes"][0]
    expected = [[4, 100, 1, 1, 0], [5, 200, 2, 2, 0], [6, 300, 3, 3, 0], [7, 400, 4, 8, 1]]
    assert node.samples(path).tolist() == expected
    assert node.settled(path, 5)["decision"] == pytest.approx(
        fresh(SHOP, np.array(expected)).decision
    )
