"""Stock lists and lists of positions."""

import numpy as np
import pytest

from app.tables.options import ReadOptions
from app.tables.position import read_position_list
from app.tables.stock import read_stock_list
from onda_core import Inventory, SampleError
from onda_core.intake.batch import NO_ROWS, Batch
from onda_core.intake.times import read_times


def samples_until(last, step=1):
    days = np.datetime64(last) - step * np.arange(30)[::-1]
    return Batch(np.zeros((30, 0)), read_times(days, 30))


THURSDAY = samples_until("2025-07-24")


def stock_in(text, lead_time=2, latest=THURSDAY):
    inventory = Inventory(lead_time=lead_time)
    return read_stock_list(text.encode(), ReadOptions(), ["tea", "jam"], None, inventory, latest)[0]


@pytest.mark.parametrize(
    "text",
    [
        "item,on hand,arriving 1,arriving 2\ntea,3,5,0\njam,4,,7\n",
        "item,shelf,Fri,Saturday\ntea,3,5,0\njam,4,0,7\n",
        "item,shelf,t+0,t+1,notes,reserved\ntea,3,5,0,,0\njam,4,0,7,,0\n",
        "item,shelf,2025-07-26,2025-07-25\ntea,3,0,5\njam,4,7,0\n",
        "item,unsold,arriving 2025-07-25,due 2025-07-26\ntea,3,5,0\njam,4,0,7\n",
        "item,stock to date,in transit to date,due 2\ntea,3,5,0\njam,4,0,7\n",
        "item,available for sales,w1,w2,MHD\ntea,3,5,0,01.01.2027\njam,4,0,7,01.01.2027\n",
        "item;shelf;25.07.2025;26.07.2025\ntea;3;5;0\njam;4;0;7\n",
        "item,on_hand,open_qty,due_date\ntea,3,5,2025-07-25\njam,4,7,2025-07-26 09:30\n",
        "item,on_hand,on order,ETA\ntea,3,5,20250725\njam,4,7,20250726\n",
        "item,date,on_hand,due 1,due 2,RRP\ntea,2025-07-24,3,5,0,$4\njam,2025-07-24,4,0,7,$2\n",
    ],
)
def test_a_column_arrives_when_its_header_or_its_date_says(text):
    assert stock_in(text) == {"on_hand": [3, 4], "arriving": [[5, 0], [0, 7]]}


def test_a_date_within_a_week_is_in_time_only_for_the_week_after():
    text = "item,on hand,open,due\ntea,3,5,2025-07-28\njam,4,7,2025-07-30\n"
    stock = stock_in(text, latest=samples_until("2025-07-21", step=7))
    assert stock["arriving"] == [[5, 0], [0, 7]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("item,on_hand,sales orders\ntea,30,30\n", "'sales orders' is no delivery"),
        ("item,reserved\ntea,30\n", "put what is on hand first"),
        ("item,on_hand,warehouse 1\ntea,30,30\n", "nothing says that the column 'warehouse 1'"),
        ("item,on_hand,open_qty\ntea,0,500\n", "nothing says that the column 'open_qty'"),
        ("item,on_hand,open_qty,due_date\ntea,0,500,2025-09-10\n", "are due on 2025-09-10"),
        ("item,on_hand,on order,date\ntea,0,500,2025-09-10\n", "are due on 2025-09-10"),
        ("item,on_hand,on order,due\ntea,0,500,2025-07-24\n", "are due on 2025-07-24"),
        ("item,on_hand,on order,due date\ntea,0,500,\n", "have no date"),
        ("item,on_hand,2025-09-10\ntea,0,500\n", "'2025-09-10' are due on"),
        ("item,on_hand,due in 6 weeks\ntea,0,500\n", "'due in 6 weeks' stands where"),
        ("item,on_hand,due in 1 week\ntea,0,500\n", "'due in 1 week' stands where"),
        ("item,on hand,due 2026-01-15\ntea,5,500\n", "are due on 2026-01-15"),
        ("item,on hand,due 1 Sep\ntea,5,500\n", "nothing says"),
        ("item,on hand,arriving in October\ntea,5,500\n", "nothing says"),
        ("item,on hand,order point\ntea,5,500\n", "nothing says"),
        ("item,on hand,last delivery\ntea,5,500\n", "nothing says"),
        ("item,on hand,to order\ntea,5,500\n", "nothing says"),
        ("item,on hand,on order,DueDate\ntea,5,500,2025-09-10\n", "are due on 2025-09-10"),
        ("item,on hand,on order,Liefertermin\ntea,5,500,10.09.2025\n", "are due on 2025-09-10"),
        ("item,on hand,on order,due\ntea,5,500,in 6 weeks\n", "have no date"),
        ("item,on_hand,Tue\ntea,0,500\n", "coming sample 1, of 2025-07-25"),
    ],
)
def test_any_other_column_is_refused_by_name(text, cause):
    with pytest.raises(SampleError, match=cause):
        stock_in(text, lead_time=1)


def test_weeks_in_the_header_of_a_daily_stream_get_a_note():
    listed, inventory = b"item,shelf,Week 1\ntea,0,5\n", Inventory(lead_time=1)
    _, notes = read_stock_list(listed, ReadOptions(), ["tea"], None, inventory, THURSDAY)
    assert "'Week 1' was taken for coming sample 1, of 2025-07-25" in notes[0]


def test_a_date_needs_samples_with_times():
    with pytest.raises(SampleError, match="no sample before them has a time"):
        stock_in("item,on_hand,2025-07-25\ntea,0,5\n", 1, NO_ROWS)


@pytest.mark.parametrize(
    "text",
    [
        'Symbol,Quantity,Price,Market Value\nA,10,$900.00,"$9,000.00"\nB,100,$10.00,"$1,000.00"\n',
        "Symbol;Shares;Value\nA;10;9.000,00 €\nB;100;1.000,00 €\n",
        "Symbol,Shares,Value\nA,5,£4000\nB,100,£1000\nA,5,£5000\n",
        "A,4000\nB,1000\nA,5000\n",
        "A\t$4000\nB\t$1000\na\t$5000\n",
        "A,B,A\n4000,1000,5000\n",
    ],
)
def test_a_position_is_the_worth_of_each_name(text):
    assert read_position_list(text.encode(), ReadOptions()) == {"A": 9000, "B": 1000}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Symbol,Shares,Value\nA,10,9000 kr\nB,100,1000 kr\n", "column 3 .*'9000 kr'"),
        ("Symbol,Shares,Mkt Val\nA,10,US$9000\nB,100,US$1000\n", "'Mkt Val' looks like money"),
        ("Symbol,Shares,Total\nA,10,9000 kr\nB,100,1000 kr\n", "'Total' looks like money"),
        ("Symbol,Shares,Total\nA,10,$9000\nB,100,$1000\n", "call the one that counts value"),
    ],
)
def test_shares_never_stand_in_for_money_that_cannot_be_read(text, cause):
    with pytest.raises(SampleError, match=cause):
        read_position_list(text.encode(), ReadOptions())
