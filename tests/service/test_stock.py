"""Stock: by every way in, through a restart and a failover, and in a replay."""

import json

import numpy as np
import pandas as pd
import pytest

from app.reports.replay import walk_forward
from app.tables.options import ReadOptions
from app.tables.stock import read_stock_list
from onda_client import Client, ClientError
from onda_core import Assimilator, Inventory
from onda_core.layout.sheet import Sheet
from tests.servers import Server, onda, until

pytestmark = pytest.mark.xdist_group("statements")
ITEMS, DAYS = ["rye", "=bun"], pd.date_range("2025-01-06", periods=130)
DEMAND = pd.DataFrame(np.random.default_rng(0).poisson([6, 25], (130, 2)), DAYS, ITEMS)
SPEC = {
    "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
    "forecast": {"kind": "seasonal", "period": 7},
    "inventory": {"lead_time": 2},
    "samples": {"sales": True},
    "decision": {"step": 1},
    "reserve": {"horizon": 10},
}
STOCK = {"on_hand": [3, 10], "arriving": [[5, 20], [6, 22]]}


def in_python(rows=DEMAND[:100]):
    own = Assimilator.from_spec(SPEC | {"dimension": 2})
    own.add(rows, stock=STOCK)
    return own


def assert_same(document, own):
    expected = own.solve().to_dict()
    for key in ("decision", "inventory", "sold_out", "audit", "certificate", "reserve"):
        assert document[key] == expected[key], key


def client_of(node, spec=SPEC):
    return Client(node.url, node.create(spec).rpartition("/")[2])


def trade(shop, own, days):
    """Follow the orders, and tell both only the sales."""
    for day in days:
        result = own.solve()
        first, second = result.inventory["arriving"]
        there = np.add(result.inventory["on_hand"], first)
        sales = np.minimum(DEMAND[day : day + 1], there)
        stock = {"on_hand": there - sales.iloc[0], "arriving": [second, result.decision]}
        own.add(sales, stock=stock)
        assert_same(shop.send(sales, stock=stock, wait=30)["result"], own)


def test_stock_and_open_promises_survive_a_kill(node):
    shop, own = client_of(node), in_python()
    shop.send(DEMAND[:100])
    shop.stock({"rye": 300}, wait=30)
    assert_same(shop.stock(**STOCK, wait=30)["result"], own)
    trade(shop, own, range(100, 104))
    node.stop()
    node.start()
    trade(shop, own, range(104, 107))
    assert own.solve().audit.scored == 5
    shop.stock([1, 2])
    node.kill()
    node.start()
    assert shop.get(min_n=107, wait=30)["inventory"]["on_hand"] == [1, 2]


def test_open_promises_survive_a_failover(cluster, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("first"), store=cluster.url) as first:
        shop, own = client_of(first), in_python()
        shop.send(DEMAND[:100], stock=STOCK, wait=30)
        trade(shop, own, range(100, 102))
        name = shop.describe()["name"]
    with Server(tmp_path_factory.mktemp("second"), store=cluster.url) as second:
        trade(Client(second.url, name), own, range(102, 105))
    assert own.solve().audit.scored == 3


def test_stock_beside_samples_is_stored_with_them_or_not_at_all(node):
    shop = client_of(node)
    with pytest.raises(ClientError, match="'rye' is negative") as refusal:
        shop.send(DEMAND[:100], stock={"on_hand": {"rye": -1}})
    assert (refusal.value.status, shop.describe()["columns"]) == (422, None)
    for _ in range(2):
        answer = shop.send(DEMAND[:100], stock=STOCK, key="k", wait=30)
    assert_same(answer["result"], in_python())
    with pytest.raises(ClientError, match="already used"):
        shop.send(DEMAND[:100], stock={"on_hand": [0, 0]}, key="k")
    with pytest.raises(ClientError, match="no column 'ry'"):
        shop.stock({"ry": 1})
    assert_same(shop.retract(50, wait=30)["result"], in_python(DEMAND[:100].drop(DAYS[49])))
    with pytest.raises(ClientError, match="needs an \\[inventory\\]"):
        client_of(node, {"cost": SPEC["cost"], "dimension": 2}).stock([1, 2])


def test_the_service_replays_the_shop(node):
    shop = client_of(node)
    shop.send(DEMAND, wait=30)
    path = f"/streams/{shop.describe()['name']}/replay"
    node.http.post(path)
    result = until(lambda: node.http.get(path).json()["result"])
    assert 0.8 < result["robust"]["fill_rate"] < 1
    assert result["best_cover"]["mean_stock"] > 0


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DEMAND.to_csv("sales.csv", index_label="day")
    (tmp_path / "shop.json").write_text(json.dumps(SPEC))
    (tmp_path / "stock.csv").write_text(
        "Text;Item;Shelf;Week 1;Week 2\nA roll;=bun;10,0;20;22\nA loaf;RYE;3;5;6\n"
    )
    return tmp_path


def test_a_replay_ignores_the_stock_that_follows_the_files_rows(tmp_path):
    body = {"samples": [[k % 5, 2, 3] for k in range(9)], "stock": {"on_hand": [1, 2, 3]}}
    code, out, _ = onda("replay", "newsvendor", "-", "--json", stdin=json.dumps(body).encode())
    assert (code, json.loads(out)["scored"]) == (0, 8)


def test_the_commands_give_a_purchase_order(files, node):
    rye, bun = in_python(DEMAND).solve().decision
    expected = f"item,order\nrye,{rye:.0f}\n'=bun,{bun:.0f}\n"
    beside = "sales.csv", "--stock", "stock.csv", "--csv"
    assert onda("solve", "shop.json", *beside)[1] == expected
    name = node.create(SPEC).rpartition("/")[2]
    assert onda("send", *beside, "--url", node.url, "--stream", name)[1] == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("item,shelf\nbagel,2\n", "row 2: there is no item 'bagel'"),
        ("item,shelf,due\nrye,1,2\n", "has 2 columns of numbers"),
        ("item,shelf,w1,w2,Preis\nrye,1,2,3,2.5\n", "has 4 columns of numbers, and nothing says"),
        ("item,shelf,week 2,week 1\nrye,1,2,3\n", "soonest first"),
        ("item,on order\nrye,1\n", "put what is on hand first"),
        ("item,shelf\nrye,-1\n", "'rye' is negative"),
        ("item,shelf\nrye,1\n=bun,1o\n", "row 3, column 2"),
    ],
)
def test_a_wrong_stock_list_is_refused(files, text, cause):
    (files / "stock.csv").write_text(text)
    assert cause in onda("solve", "shop.json", "sales.csv", "--stock", "stock.csv")[2]


@pytest.mark.parametrize(
    "text",
    [
        "item,in transit,on hand\nrye,5,3\n=bun,20,n/a\n",
        "item,Unit_Price,qty,next,pack size\nrye,2.5,3,5,6\n=bun,1,,20,6\n",
        "item,qty,next\nrye,3E+00,5E+00\n=bun,,2E+01\n",
    ],
)
def test_a_stock_list_is_read_by_its_headers(text):
    stock, notes = read_stock_list(
        text.encode(), ReadOptions(), ITEMS, None, Inventory(lead_time=1)
    )
    assert stock == {"on_hand": [3, 0], "arriving": [[5, 20]]}
    assert "no number for =bun" in notes[-1]


def test_deliveries_are_dated_from_the_streams_last_sample(files, node):
    """The last two samples are a Tuesday's and a Wednesday's, and Thursdays are closed."""
    open_days = DEMAND[:129][DAYS[:129].day_of_week != 3]
    shop = client_of(node)
    shop.send(open_days[:-1])
    path = f"/streams/{shop.describe()['name']}"
    listed = "item,on hand,open qty,due\nrye,3,5,2025-05-16\n=bun,10,20,2025-05-17\n"
    answer = node.http.put(f"{path}/stock?dry_run=true", content=listed).json()
    assert answer["stock"]["arriving"] == [[0, 0], [5, 0], [0, 20]]

    open_days[-1:].to_csv("evening.csv", index_label="day")
    (files / "stock.csv").write_text(listed)
    where = "--url", node.url, "--stream", path.rpartition("/")[2]
    sent = json.loads(onda("send", "evening.csv", "--stock", "stock.csv", "--json", *where)[1])
    assert sent["result"]["inventory"]["arriving"] == [[5, 0], [0, 20]]


def test_a_replay_runs_the_shop_on_its_own_orders(files):
    report = json.loads(onda("replay", "shop.json", "sales.csv", "--json")[1])
    orders = {step["row"] - 1: step["decision"] for step in report["steps"]}
    left, days = np.zeros(2), []
    for row, order in orders.items():
        surplus = left + order - DEMAND.to_numpy()[row]
        left = surplus.clip(0)
        days.append([np.maximum(surplus, -4 * surplus).sum(), left.sum(), (left - surplus).sum()])
    cost, stock, missed = np.mean(days[-report["scored"] :], axis=0)
    wanted = DEMAND[-report["scored"] :].sum(axis=1).mean()
    assert report["robust"]["realised"] == pytest.approx(cost)
    assert report["robust"]["mean_stock"] == pytest.approx(stock)
    assert report["robust"]["fill_rate"] == pytest.approx(1 - missed / wanted)
    assert report["best_cover"]["realised"] == pytest.approx(cost, rel=0.2)
    assert "recorded sales stood in for demand" in " ".join(report["remarks"])


def test_stock_beside_the_first_samples_goes_by_name(node):
    on_hand, *arriving = (pd.Series(r, ITEMS)[::-1] for r in (STOCK["on_hand"], *STOCK["arriving"]))
    stock = {"on_hand": on_hand, "arriving": arriving}
    assert_same(client_of(node).send(DEMAND[:100], stock=stock, wait=30)["result"], in_python())


def test_the_best_cover_is_found_for_steady_demand_too(files):
    pd.DataFrame({"rye": np.full(40, 1000)}, DAYS[:40]).to_csv(files / "steady.csv")
    report = json.loads(onda("replay", "shop.json", "steady.csv", "--json")[1])
    # The first order is for three periods, and leaves 2000 and then 1000 over.
    assert report["best_cover"]["realised"] == pytest.approx(3000 / report["scored"])


def test_where_leftovers_are_lost_the_cover_rule_does_not_count_on_them():
    demand = np.random.default_rng(0).poisson(40, (400, 1)) * 1.0
    spec = {"cost": SPEC["cost"], "inventory": {"lead_time": 2, "leftover": "lost"}}
    run = walk_forward(spec | {"dimension": 1, "columns": None}, Sheet(demand), 1, lambda *_: None)
    scored = demand[run.compared]
    surplus = np.quantile(scored, 0.8) - scored
    best = np.maximum(surplus, -4 * surplus).mean()
    assert run.summary(run.runs["best_cover"])["realised"] == pytest.approx(best, rel=0.05)


def test_a_formula_that_is_a_newsvendor_takes_stock_and_sold_out_cells(server):
    words = {"kind": "formula", "formula": "sum(max(x - sample, 4*(sample - x)))"}
    costs = {"in-words": words, "built-in": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
    demand, answers = np.random.default_rng(0).poisson(9, (60, 2)), []
    body = {"samples": demand.tolist(), "sold_out": (demand > 12).tolist()}
    for name, cost in costs.items():
        path, spec = f"/streams/{name}", {"cost": cost, "inventory": {"lead_time": 1}}
        server.http.put(path, json=spec).raise_for_status()
        stock = {"on_hand": [3, 4], "arriving": [[5, 6]]}
        server.http.post(f"{path}/samples", json=body | {"stock": stock}).raise_for_status()
        answer = server.http.get(f"{path}/certificate?min_n=60&wait=60").json()
        answers.append([answer[key] for key in ("status", "decision", "certificate", "sold_out")])
        assert server.http.get(path).json()["samples_are"] == "demand"
    assert answers[0] == answers[1]
    assert answers[0][-1] > 0
