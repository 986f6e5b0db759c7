"""A buyer's orders over HTTP and by the commands: exactly once, by date, and on condition."""

import io
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from onda_client import Client, ClientError
from onda_core import Assimilator
from tests.servers import Server, onda

pytestmark = pytest.mark.xdist_group("statements")
ITEMS, DAYS = ["rye", "=bun"], pd.date_range("2025-01-06", periods=160)
DEMAND = pd.DataFrame(np.random.default_rng(0).poisson([6, 22], (160, 2)), DAYS, ITEMS)
SPEC = {
    "columns": ITEMS,
    "cost": {"kind": "newsvendor", "holding": 0.1, "shortage": 4},
    "inventory": {"lead_time": 2},
    "decision": {"step": 1},
}
WEEKLY = SPEC | {
    "inventory": {"lead_time": 2, "supplier": "mill", "shelf_life": 20, "waste": 1},
    "supplier": {"mill": {"delivery_days": ["Wed"], "fee": 5, "late": [0.8, 0.2]}},
    "samples": {"sales": True},
}


def shop_on(node, spec=SPEC, rows=140):
    path = node.create(spec)
    shop = Client(node.url, path.rpartition("/")[2])
    shop.send(DEMAND[:rows])
    return shop, path


def stock_of(shop, item=1):
    inventory = shop.get(min_n=shop.describe()["n_received"], wait=30)["inventory"]
    return [row[item] for row in (inventory["on_hand"], *inventory["arriving"])]


def without_ids(lines):
    return [{key: value for key, value in line.items() if key != "id"} for line in lines]


def test_a_cell_that_is_corrected_after_an_order_corrects_the_stock(node):
    shop, path = shop_on(node)
    shop.stock([0, 60], [[0, 20], [0, 0]])
    shop.send([6, 220], times=[DAYS[140]])
    shop.place({"=bun": 30})
    node.http.patch(
        f"{path}/samples", json={"row": 141, "column": 1, "value": 22}
    ).raise_for_status()
    assert stock_of(shop) == [58, 0, 0, 30]
    complete = f"time,rye,=bun\n{DAYS[140].date()},6,25\n"
    node.http.post(f"{path}/samples?merge=true", content=complete).raise_for_status()
    assert stock_of(shop) == [55, 0, 0, 30]


def test_withdrawing_the_newest_day_moves_no_delivery(node):
    shop, _ = shop_on(node)
    shop.stock([0, 60], [[0, 0], [0, 20]])
    (line,) = shop.place({"=bun": 30})["items"]
    shop.retract(140)
    assert stock_of(shop) == [60, 0, 0, 20]
    assert "has been withdrawn" in " ".join(shop.get()["notes"])
    assert shop.orders() == [line]
    shop.send(DEMAND[139:140])  # whose sales the count has seen
    assert stock_of(shop) == [60, 0, 20, 30]


def test_a_count_after_a_mistyped_year_is_not_dated_by_it(node):
    shop, _ = shop_on(node)
    shop.send([6, 22], times=["2026-05-26"], stock={"on_hand": [0, 60]})
    shop.retract(141)
    shop.send([6, 10], times=[DAYS[141]])
    assert stock_of(shop)[0] == 50
    assert any("count is taken to be of" in note for note in shop.get()["notes"])


def test_an_order_is_recorded_once(node):
    shop, path = shop_on(node)
    first = shop.place(key="monday")["items"]
    assert shop.place(key="monday")["items"] == first == shop.orders()
    with pytest.raises(ClientError, match="already used for another order"):
        shop.place([1, 1], key="monday")

    shop, path = shop_on(node, WEEKLY)
    with ThreadPoolExecutor(4) as pool:  # as when several people press the button
        answers = list(pool.map(lambda _: node.http.post(f"{path}/orders").json(), range(4)))
    assert sorted(len(answer["items"]) for answer in answers) == [0, 0, 0, 2]


def test_a_list_of_open_orders_may_be_sent_again(node):
    shop, path = shop_on(node)
    listed = "item,quantity,due\nrye,5,2025-05-27\nrye,5,2025-05-27\n=bun,7,2025-09-01\n"
    assert len(node.http.post(f"{path}/orders", content=listed).json()["items"]) == 3
    again = node.http.post(f"{path}/orders", content=listed + "rye,5,2025-05-27\n").json()
    assert (len(again["items"]), again["notes"][-1]) == (1, "3 of the lines were recorded already")
    assert stock_of(shop, 0) == [0, 0, 15]


def test_refusals_name_their_cause_and_store_nothing(node):
    shop, path = shop_on(node)
    tag = shop.describe()["etag"]
    for method, route, body, status, cause in (
        ("POST", "orders", {"order": [1, 1], "due": "2025-05-25"}, 422, "in the past"),
        ("POST", "orders", {"orders": [1, 1]}, 422, 'may have "order" and "due"'),
        ("POST", "orders", {"lines": [{"item": "ry", "quantity": 1}]}, 422, "did you mean 'rye'"),
        ("PATCH", "orders/abc-1", {"quantity": 1}, 404, "there is no line 'abc-1'"),
        ("PUT", "items", [{"item": "rye", "supplier": "mill"}], 422, "no supplier 'mill'"),
        ("PUT", "items", {"items": [{"item": "rye", "packs": 1}]}, 422, "did you mean 'pack'"),
        ("GET", "plan?item=ry", None, 422, "did you mean 'rye'"),
    ):
        answer = node.http.request(method, f"{path}/{route}", json=body)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert shop.describe()["etag"] == tag
    assert node.http.get(f"{node.create(SPEC | {'inventory': None})}/orders").status_code == 409


def test_a_change_on_an_outdated_tag_is_refused(node):
    shop, path = shop_on(node)
    tag = node.http.get(f"{path}/certificate").headers["etag"]
    assert tag == node.http.get(path).headers["etag"]
    shop.send(DEMAND[140:141])
    shop.stock([1, 2], if_match=tag)
    for change in (
        lambda: shop.stock([3, 4]),
        shop.place,
        lambda: shop.items([{"item": "rye", "pack": 2}]),
    ):
        tag = shop.describe()["etag"]
        change()
        with pytest.raises(ClientError, match="changed since you read it") as refusal:
            shop.stock([0, 0], if_match=tag)
        assert refusal.value.status == 412
    assert stock_of(shop)[0] == 4
    with pytest.raises(ClientError, match="spec has been changed"):
        shop.create(SPEC, if_match=tag)

    tag = shop.describe()["etag"]
    shop.stock([5, 6])  # which is no change of the spec
    tag = shop.create(SPEC, if_match=tag)["etag"]
    node.http.delete(path)
    with pytest.raises(ClientError, match="has been deleted"):
        shop.create(SPEC, if_match=tag)


def test_orders_follow_a_change_of_columns(node):
    shop, _ = shop_on(node)
    rye, bun = shop.place([5, 7])["items"]
    shop.items(pd.DataFrame({"like": ["rye"], "pack": [6]}, index=["spelt"]))
    assert shop.get(wait=30)["decision"][2] % 6 == 0 < shop.get()["decision"][2]
    shop.create(SPEC | {"columns": ["spelt", "=bun"]})
    assert shop.orders() == [bun]
    with pytest.raises(ClientError, match="there is no line"):
        shop.amend(rye["id"], 1)


def evenings(shop, own, days):
    """Place each order, hear that the first delivery is late, and record the sales."""
    for day in days:
        assert without_ids(shop.place()["items"]) == without_ids(own.place())
        if day == 142:
            for theirs, mine in zip(shop.orders(), own.orders(), strict=True):
                shop.amend(theirs["id"], due=1)
                own.amend(mine["id"], due=1)
        inventory = own.solve().inventory
        sales = np.minimum(
            DEMAND[day : day + 1], np.add(inventory["on_hand"], inventory["arriving"][0])
        )
        shop.get(wait=30)
        own.add(sales)
        result, expected = shop.send(sales, wait=30)["result"], own.solve().to_dict()
        for key in ("decision", "inventory", "certificate", "audit", "sold_out"):
            assert result[key] == expected[key], key
    assert shop.plan("rye") == own.plan("rye")


def in_python():
    own = Assimilator.from_spec(WEEKLY)
    own.add(DEMAND[:140], stock={"on_hand": [10, 50]})
    return own


def test_orders_survive_a_failover_and_move_to_another_store(cluster, tmp_path):
    own = in_python()
    with Server(tmp_path, store=cluster.url) as first:
        shop, path = shop_on(first, WEEKLY)
        shop.stock([10, 50])
        evenings(shop, own, range(140, 143))
        far, name = shop.place([1, 0], due=200, key="far")["items"], path.rpartition("/")[2]
        own.place([1, 0], due=200)
        first.kill()
    with Server(tmp_path, store=cluster.url) as second:
        shop = Client(second.url, name)
        assert shop.place([1, 0], due=200, key="far")["items"] == far
        evenings(shop, own, range(143, 146))
    assert onda("migrate", cluster.url, "moved.db", "--stream", name, cwd=tmp_path)[0] == 0
    with Server(tmp_path, store="moved.db") as third:
        shop = Client(third.url, name)
        assert shop.place([1, 0], due=200, key="far")["items"] == far
        evenings(shop, own, range(146, 150))
        recent = third.http.get(f"{path}/samples/recent?last=9").json()
        assert recent["sold_out"][1] == [
            1
        ]  # the buns, on the day on which the delivery did not come
    assert own.solve().audit.scored == 2


def test_the_commands_take_a_buyers_lists(node, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DEMAND[:140].to_csv("sales.csv", index_label="day")
    for name, text in {
        "shop.json": json.dumps({key: own for key, own in WEEKLY.items() if key != "columns"}),
        "items.csv": "item,price,pack,like\nrye,2,6,\nspelt,3,12,rye\n",
        "stock.csv": "item,on hand\nrye,9\n=bun,40\nspelt,2\n",
        "orders.csv": "item,quantity,due\n=bun,50,2025-05-27\n",
    }.items():
        (tmp_path / name).write_text(text)
    lists = "--items", "items.csv", "--stock", "stock.csv", "--orders", "orders.csv"
    code, explained, errors = onda("solve", "shop.json", "sales.csv", *lists, "--csv", "--explain")
    assert code == 0, errors
    plan = pd.read_csv(io.StringIO(explained), index_col="item")
    assert plan.index.tolist() == ["rye", "'=bun", "spelt"]
    assert plan["arriving"].tolist() == [0, 50, 0]
    assert (plan["order"] % [6, 1, 12] == 0).all()
    assert plan["value"].tolist() == (plan["order"] * [2, 1, 3]).tolist()
    assert onda("solve", "shop.json", "sales.csv", *lists, "--csv")[1] == plan["order"].to_csv()
    assert "lasts until" in onda("solve", "shop.json", "sales.csv", *lists, "--explain")[1]

    where = "--spec", "shop.json", "--url", node.url, "--stream", "by-commands"
    assert onda("send", "sales.csv", *where, *lists, "--csv", "--explain")[1] == explained
    DEMAND[140:141].assign(spelt=1).to_csv("evening.csv", index_label="day")
    code, _, errors = onda("send", "evening.csv", *where, *lists[:2], *lists[4:])
    assert (code, "1 of the lines were recorded already" in errors) == (0, True), errors
    report = json.loads(onda("replay", "shop.json", "sales.csv", *lists[:4], "--json")[1])
    assert report["columns"] == [*ITEMS, "spelt"]
    assert report["robust"]["fill_rate"] > 0.9
