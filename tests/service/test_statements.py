"""Forecasts, the reserve, positions and names, on either store."""

import numpy as np
import pandas as pd
import pytest

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_client import Client, ClientError
from onda_core import Assimilator

pytestmark = pytest.mark.xdist_group("statements")
ITEMS = ["rolls", "loaves", "cakes"]
BAKERY = example_spec("bakery")
SALES = pd.DataFrame(
    simulate("bakery", np.random.default_rng(0), 140),
    pd.date_range("2025-01-06", periods=140),
    ITEMS,
)
FUND = {
    "cost": {"kind": "mean_cvar"},
    "decision": {"upper": {"AAPL": 0.1}, "constraints": ["AMD + BAC >= 0.3"]},
    "trading": {"cost": 0.01},
}


def client_of(node, spec):
    return Client(node.url, node.create(spec).rpartition("/")[2])


def test_the_reserve_a_forecast_and_a_position_survive_a_kill(node, returns):
    days, means = returns.iloc[:200, :4], SALES.shift(7).fillna(50)
    specs = BAKERY, BAKERY | {"forecast": {"kind": "given"}}, FUND
    shop, given, fund = clients = [client_of(node, spec) for spec in specs]
    own = [
        Assimilator.from_spec(s | {"dimension": m}) for s, m in zip(specs, (3, 3, 4), strict=True)
    ]
    for rows in (SALES[:130], SALES[130:131] * 3, SALES[131:132]):
        shop.send(rows, wait=30)
        own[0].add(rows)
        own[0].solve()
    given.send(SALES, forecasts=means[ITEMS[::-1]])
    own[1].add(SALES, forecasts=means)
    fund.send(days[:-1])
    own[2].add(days[:-1])
    for forecaster, trader in ((given, fund), own[1:]):
        forecaster.expect({"cakes": 20, "rolls": 100, "loaves": 40}, 2)
        trader.hold({"BAC": 0.5, "BBY": 0.5})
    assert given.get(wait=30)["decision"] == pytest.approx(own[1].solve().decision)
    assert fund.get(wait=30)["trade"] == pytest.approx(own[2].solve().trade, abs=1e-7)

    node.kill()
    node.start()
    for client, onda, rows in zip(
        clients, own, (SALES[132:133], [[99, 41, 25]], days[-1:]), strict=True
    ):
        onda.add(rows)
        client.send(rows)
        if client is given:
            onda.expect([90, 30, 10])
            client.expect([90, 30, 10])
        result, expected = client.get(min_n=onda.n, wait=30), onda.solve()
        assert result["certificate"] == pytest.approx(expected.certificate)
        assert (result["reserve"], result["forecast"]) == (
            pytest.approx(expected.reserve),
            expected.forecast,
        )
    assert shop.get()["reserve"] > 0
    assert shop.get()["forecast"]["time"] == "2025-05-19"


def test_a_withdrawal_leaves_the_forecast_and_the_reserve_as_they_would_have_been(node):
    clean, marred = client_of(node, BAKERY), client_of(node, BAKERY)
    for k in range(130, 140):
        for client in (clean, marred):
            client.send(SALES[:131] if k == 130 else SALES[k : k + 1] * (1 + (k == 137)), wait=30)
        if k == 133:
            assert marred.send([1e5, 1, 1], wait=30)["result"]["reserve"] > 1000
    result, expected = marred.retract(135, wait=30)["result"], clean.get()
    assert result["forecast"] == expected["forecast"]
    assert [result["reserve"], result["certificate"]] == pytest.approx(
        [expected["reserve"], expected["certificate"]]
    )


def test_what_cannot_be_used_is_refused_and_nothing_is_stored(node):
    given, fund = client_of(node, BAKERY | {"forecast": {"kind": "given"}}), client_of(node, FUND)
    for call, message in (
        (lambda: given.send([[1, 2]]), "row 1 has no forecast"),
        (lambda: given.expect([1, 2], 0), "scale must be above 0"),
        (lambda: fund.expect([1, 2]), "only under forecast.kind"),
        (lambda: fund.hold([1, 0, 0]), "does not know its columns"),
        (lambda: fund.send([[0.1, 0.2, 0.3]]), "goes by name, but the columns have none"),
        (lambda: fund.send({"APPL": 0.1, "AMD": 0.2, "BAC": 0.3}), "did you mean 'APPL'"),
    ):
        with pytest.raises(ClientError, match=message):
            call()
    assert fund.send({"AAPL": 0.1, "AMD": 0.2, "BAC": 0.3})["n_received"] == 1
    for position, message in (
        ({"AMDD": 1}, "did you mean 'AMD'"),
        ([1], "expected 3"),
        (["a"] * 3, "numbers"),
    ):
        with pytest.raises(ClientError, match=message):
            fund.hold(position)
    assert (given.describe()["n_received"], fund.get(min_n=1, wait=30)["trade"]) == (0, None)


def test_a_position_follows_its_columns(server):
    spec = {"cost": {"kind": "mean_cvar"}, "trading": {"max_turnover": 0}}
    client = client_of(server, spec | {"columns": ["a", "b", "c"]})
    client.hold([0.7, 0, 0.3])
    client.send(np.eye(3))
    client.create(spec | {"columns": ["c", "a"]})
    assert client.get(min_n=3, wait=30)["decision"] == pytest.approx([0.3, 0.7])


def test_only_a_newsvendor_may_have_ten_thousand_columns(server):
    path = server.create({"cost": BAKERY["cost"]})
    assert server.certify(path, np.ones((3, 10_000)))["decision"] == [1.0] * 10_000
    for spec in (BAKERY | {"dimension": 10_001}, BAKERY | {"dimension": 1001, "trading": {}}):
        assert "the limit is" in server.http.put("/streams/wide", json=spec).json()["detail"]


def test_withdrawing_a_typo_gives_its_forecast_back(node):
    given = client_of(node, BAKERY | {"forecast": {"kind": "given"}})
    given.send(SALES, forecasts=SALES.shift(7).fillna(50))
    before = given.expect([100, 40, 20], wait=30)["result"]
    assert given.send([1e4, 41, 25])["n_received"] == 141
    assert given.retract(141, wait=30)["result"]["decision"] == before["decision"]
    assert given.send([100, 41, 25])["accepted"] == 1


def test_stored_prices_cannot_be_turned_into_returns_by_a_new_spec(server, prices):
    client = client_of(server, {"cost": {"kind": "mean_cvar"}, "samples": {"prices": True}})
    client.send(prices[:5])
    with pytest.raises(ClientError, match="they are prices"):
        client.create({"cost": {"kind": "mean_cvar"}})


def test_a_formula_and_its_limit_come_over_http_and_survive_a_kill(node):
    spec = {
        "cost": {"kind": "formula", "formula": "max(12*(bid - wind), 5*(wind - bid))"},
        "decision": {"names": ["bid"]},
        "limit": [{"name": "short", "formula": "bid - wind", "tail": 0.1, "at_most": 4}],
        "radius": {"kind": "fixed", "value": 0},
    }
    path = node.create(spec)
    assert "did you mean 'wnid'" in node.http.post(f"{path}/samples", content="wnid\n1\n").text
    node.http.post(
        f"{path}/samples", content="\n".join(["wind", *map(str, np.arange(100) * 7 % 100 + 0.5)])
    )
    node.kill()
    node.start()
    document = node.settled(path, 100)
    assert (document["columns"], document["decision"]) == (["bid"], [pytest.approx(9)])
    assert document["limits"][0]["bound"] == pytest.approx(4)


def test_a_position_follows_the_decisions_own_names_and_not_the_columns(server):
    cost = {"kind": "formula", "formula": "sum(abs(x)) + a - b"}
    spec = {"cost": cost, "trading": {"cost": 9}, "radius": {"kind": "fixed", "value": 0}}

    def held_under(columns, names):
        server.http.put(path, json=spec | {"columns": columns, "decision": {"names": names}})
        result = server.settled(path, 1)
        return dict(zip(names, np.subtract(result["decision"], result["trade"]), strict=True))

    path = server.create(spec | {"columns": ["a", "b"], "decision": {"names": ["u", "v"]}})
    server.post(path, [[1, 2]])
    server.http.put(f"{path}/position", json={"position": [3, 4]}).raise_for_status()
    assert held_under(["b", "a"], ["u", "v"]) == {"u": 3, "v": 4}
    assert held_under(["b", "a"], ["w", "v"]) == {"w": 3, "v": 4}
    assert held_under(["b", "a"], ["v", "u", "w"]) == {"v": 4, "u": 0, "w": 3}
