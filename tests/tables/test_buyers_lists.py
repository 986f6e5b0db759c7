"""Lists of open orders and of items, and a stock list's skipped, repeated and reserved lines."""

import pytest

from app.tables.items import read_item_list, with_items
from app.tables.options import ReadOptions
from app.tables.orders import read_order_list
from app.tables.stock import read_stock_list
from onda_core import Assimilator, Inventory, SampleError
from tests.tables.test_lists import THURSDAY

NAMES = ["tea", "jam"]
SPEC = {
    "columns": NAMES,
    "cost": {"kind": "newsvendor", "holding": [1, 2], "shortage": 4},
    "inventory": {"lead_time": 2},
    "supplier": {"Mill": {}, "7": {}},
}


def orders_in(text):
    return read_order_list(text.encode(), ReadOptions(), NAMES, None, THURSDAY)


def items_in(text):
    return read_item_list(text.encode(), ReadOptions(), NAMES, SPEC)


@pytest.mark.parametrize(
    ("text", "on_hand", "note"),
    [
        ("item,on hand\ntea,3\njams,9\njam,4\n", [3, 4], "skipped 'jams', which has no sales; for"),
        ("item,shelf,place\ntea,3,a\njam,4,a\nTea,5,b\n", [8, 4], "added up the lines of 'tea'"),
        ("Item,Actual Qty,Reserved Qty\ntea,30,30\njam,15,\n", [0, 15], "less 'Reserved Qty'"),
        ("item,on hand,committed,allocated\ntea,9,1,2\njam,1,5,0\n", [6, 0], "more is reserved"),
        ("item,available,committed\ntea,9,1\njam,1,5\n", [9, 1], "read 'available' as on hand"),
    ],
)
def test_a_stock_list_skips_adds_up_and_takes_off(text, on_hand, note):
    stock, notes = read_stock_list(text.encode(), ReadOptions(), NAMES, None, Inventory())
    assert stock == {"on_hand": on_hand, "arriving": []}
    assert any(note in own for own in notes)


@pytest.mark.parametrize(
    "text",
    [
        "Reference,Item,Ordering Date,Receipt Date,Quantity\nP1,tea,2025-07-01,2025-07-25,30\n"
        "P2,jam,,2025-09-26,12\n",
        "item;qty;date\ntea;30,0;25.07.2025\njam;12;26.09.2025\nold;5;01.01.2020\n",
        "PO no,item,ordered,received,price,ETA\n1,tea,40,10,2,7/25/2025\n1,jam,12,,3,9/26/2025\n"
        "2,jam,5,5,3,7/1/2025\n",
        "item,quantity,open qty,due\ntea,99,30,2025-07-25\njam,99,12,2025-09-26\n",
    ],
)
def test_a_list_of_orders_gives_what_is_still_to_come(text):
    assert orders_in(text)[0] == [
        {"item": "tea", "quantity": 30, "due": "2025-07-25"},
        {"item": "jam", "quantity": 12, "due": "2025-09-26"},
    ]


def test_an_order_may_have_counts_of_samples_or_no_dates():
    assert orders_in("item,quantity,due\ntea,3,5\n")[0][0]["due"] == 5
    assert orders_in("item,order\ntea,3\njam,0\n")[0] == [
        {"item": "tea", "quantity": 3, "due": None}
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("item,qty,due\ntea,3,2025-07-25\njam,3,2025-07-24\n", "row 3.*2025-07-24 is in the past"),
        ("item,qty,due\ntea,3,08/09/2025\n", "the day or the month first"),
        ("item,qty,due\ntea,3,2025-07-25\njam,3,\n", "row 3.*write the due date"),
        ("item,qty,order date\ntea,3,2025-07-25\n", "when an order was placed"),
        ("item,a,b\ntea,3,4\n", "any of 'a', 'b' could be the quantity"),
        ("item,qty\ntea,-3\n", "row 2.*from 0 up"),
    ],
)
def test_a_wrong_list_of_orders_is_refused(text, cause):
    with pytest.raises(SampleError, match=cause):
        orders_in(text)


def test_an_item_list_goes_into_the_spec():
    terms, notes = items_in(
        "Name;SKU;Vendor;Unit cost;holding;Lead time;Pack size;MOQ;shelf_life;fill_rate;like\n"
        "A;TEA;mill;2,5;;3;6;12;;;\nB;jam;7;;0,5;;;;9;0,9;\nC;mate;;4;;;;;;;tea\nD;gone;Mill;1;;;;;;;\n"
    )
    spec = with_items(SPEC, NAMES, terms)
    assert spec["columns"] == ["tea", "jam", "mate"]
    assert spec["samples"] == {"past": {"mate": "tea"}}
    assert spec["cost"]["holding"] == {"tea": 1, "jam": 0.5, "mate": 1}
    assert spec["decision"] == {"step": {"tea": 6}, "min_holding": {"tea": 12}}
    assert spec["inventory"] == {
        "lead_time": {"*": 2, "tea": 3},
        "supplier": {"tea": "Mill", "jam": "7"},
        "price": {"tea": 2.5, "mate": 4},
        "fill_rate": {"jam": 0.9},
        "shelf_life": {"jam": 9},
    }
    assert "passed over 'Name'" in notes[-2]
    assert notes[-1] == "skipped 'gone', which has no sales"
    assert Assimilator.from_spec(spec).dimension == 3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("item,supplier\ntea,Mil\n", "row 2.*no supplier 'Mil'; did you mean 'Mill'"),
        ("item,fill_rate\ntea,95\n", "between 0 and 1"),
        ("item,lead_time\ntea,1.5\n", "a whole number of samples"),
        ("item,pack\ntea,6\ntea,12\n", "'tea' has another pack on row 2"),
        ("item,like,pack\ntea,,1\nmate,coffee,1\n", "no item 'coffee'"),
        ("item,colour\ntea,green\n", "needs some of the columns"),
    ],
)
def test_a_wrong_item_list_is_refused(text, cause):
    with pytest.raises(SampleError, match=cause):
        items_in(text)
