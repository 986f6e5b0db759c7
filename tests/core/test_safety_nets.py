"""Trial orders, the note on simple rules, and what is not called wild."""

import json

import numpy as np
import pytest

from onda_core import Assimilator
from onda_core.loop import Loop

COST = {"kind": "newsvendor", "holding": 1, "shortage": 4}
SHOP = {"columns": ["tea", "jam", "figs"], "cost": COST}
DEMAND = np.random.default_rng(0).poisson([30, 8, 20], (400, 3)).astype(float)
TILL = SHOP | {"inventory": {"lead_time": 1}, "samples": {"sales": True}}


def notes_with(words, result):
    return [note for note in result.notes if words in note]


@pytest.mark.parametrize("kind", ["none", "seasonal", "pooled"])
def test_a_new_item_gets_a_trial_and_then_finds_its_demand(kind):
    onda = Assimilator.from_spec(TILL | {"forecast": {"kind": kind}, "window": 60})
    onda.add(DEMAND[:100] * [1, 1, 0])
    on_hand, arriving, sold = np.array([30.0, 8, 0]), np.zeros(3), []
    for day, demand in enumerate(DEMAND[100:190]):
        onda.stock(on_hand, [arriving])
        result = onda.solve()
        assert len(notes_with("trial order is included for 'figs'", result)) == (day == 0)
        sold.append(np.minimum(demand, on_hand + arriving))
        on_hand, arriving = on_hand + arriving - sold[-1], result.decision
        onda.add(sold[-1])
    assert np.mean(sold[-10:], axis=0)[2] > 14


@pytest.mark.parametrize(
    ("decision", "trial"), [({}, 14), ({"step": 12}, 24), ({"upper": {"figs": 0, "*": 999}}, 0)]
)
def test_a_trial_is_a_slow_items_sales_within_the_rules(decision, trial):
    onda = Assimilator.from_spec(TILL | {"decision": decision})
    onda.add(np.tile([30, 8, 0], (70, 1)))  # whose lower quartile is 13.5
    result = onda.solve()
    assert result.decision[2] == trial
    assert bool(notes_with("trial", result)) == bool(trial)


def test_an_item_that_did_not_sell_on_trial_is_not_tried_again():
    onda = Assimilator.from_spec(TILL)
    onda.add(DEMAND[:100] * [1, 1, 0])
    onda.stock([999, 999, 5])
    onda.add(DEMAND[100:107] * [1, 1, 0])
    onda.stock([0, 0, 0])
    assert onda.solve().decision[2] == 0


def follow(spec, rows, first=300):
    """The loop after its daily orders, and the number of days with a note on a simple rule."""
    loop, noted = Loop.from_spec(spec), 0
    loop.add(rows[:first])
    for row in rows[first:]:
        if "inventory" in spec:
            loop.restock(np.array([[0, 0, 0], [30.0, 8, 20]]))
        noted += bool(notes_with("simple rule", loop.solve()))
        loop.add(row)
    return loop, noted


@pytest.mark.parametrize("tables", [{}, {"inventory": {"lead_time": 1}}])
def test_a_note_names_the_items_for_which_a_simple_rule_has_done_better(tables):
    rows = DEMAND[:350].copy()
    rows[300:, 1] += 40  # which a stream without a forecast is slow to follow
    loop, _ = follow(SHOP | tables, rows)
    (note,) = notes_with("simple rule", loop.solve())
    assert "most of that is for 'jam'." in note
    restarted = Loop.from_spec(SHOP | tables)
    restarted.add(rows)
    restarted.resume(json.loads(json.dumps(loop.progress())))
    assert notes_with("simple rule", restarted.solve()) == [note]


@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"forecast": {"kind": "pooled", "period": 7}},
        {"inventory": {"lead_time": 1}},
        {"decision": {"constraints": ["tea + jam + figs <= 30"]}},
        {"decision": {"upper": 10}},
        {"decision": {"step": 25}},
    ],
)
def test_sound_orders_get_no_such_note_even_after_a_huge_sale(tables):
    rows = DEMAND.copy()
    rows[350, 0] = 3000
    assert follow(SHOP | tables, rows)[1] == 0


PROMOTED = SHOP | {"forecast": {"kind": "pooled", "period": 7, "features": ["offer"]}}


@pytest.mark.parametrize(("usual", "special"), [(0, 1), (5.0, 2.5), ("none", "half price")])
@pytest.mark.parametrize("is_told_before", [False, True])
def test_a_declared_promotion_is_not_wild_but_a_typo_on_that_day_is(usual, special, is_told_before):
    for offer, sold, is_wild in (
        (special, 300, False),
        (usual, 300, True),
        (special, 30_000, True),
    ):
        onda = Assimilator.from_spec(PROMOTED)
        onda.add(DEMAND[:100], features={"offer": [usual] * 100})
        if is_told_before:
            onda.expect(features={"offer": [offer]})
        onda.add([[sold, 8, 20]], features=None if is_told_before else {"offer": [offer]})
        assert bool(notes_with("wild", onda.solve())) == is_wild


def test_a_spike_is_not_wild_in_a_market_that_has_many():
    rng = np.random.default_rng(0)
    prices = rng.normal(50, 5, (3000, 1))
    prices[100::300] = rng.uniform(1000, 5000, (10, 1))
    for count, typo, expected in ((400, None, 1), (3000, None, 0), (3000, 900_000, 1)):
        onda = Assimilator.from_spec({"dimension": 1, "cost": COST})
        onda.add(np.append(prices[:count], typo or 50)[:, None])
        assert len(notes_with("is wild", onda.solve())) == expected


@pytest.mark.parametrize(("tail", "factor"), [("light", "1.2 times"), ("heavy", "2 times")])
def test_the_allowance_for_hidden_demand_goes_by_the_tail_of_the_history(tail, factor):
    rows = DEMAND.copy()
    if tail == "heavy":
        rows[np.random.default_rng(1).random(rows.shape) < 0.04] *= 4
    onda = Assimilator.from_spec(SHOP | {"forecast": {"kind": "seasonal"}})
    onda.add(rows)
    onda.add([30, 8, 20], sold_out=[True, False, False])
    assert factor in json.dumps(onda.solve().to_dict())
