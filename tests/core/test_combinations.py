"""Features that meet in one model, whichever way the spec spells it."""

import numpy as np
import pandas as pd
import pytest

from onda_core import Assimilator, SpecError
from onda_core.spec.capabilities import REFUSALS
from tests import formulas

ITEMS, DAYS = ["rye", "bun", "tart"], pd.date_range("2025-01-06", periods=140)
DEMAND = np.random.default_rng(0).poisson([4, 30, 9], (140, 3)) * 1.0
BUILT_IN = {"kind": "newsvendor", "holding": [1, 2, 1], "shortage": 4}
IN_WORDS = {"kind": "formula", "formula": "sum(max(h*(x - sample), 4*(sample - x)))"}
SHOP = {"columns": ITEMS, "cost": BUILT_IN, "constants": {"h": [1, 2, 1]}}
STOCK = {"on_hand": [2, 20, 0], "arriving": [[3, 25, 8], [0, 30, 9]]}
BOX = {"lower": 0, "upper": 60}
CURVED = {"cost": {"kind": "portfolio"}}


def solved(tables, stock=None, sold_out=None):
    onda = Assimilator.from_spec(SHOP | tables)
    onda.add(DEMAND, DAYS, stock=stock, sold_out=sold_out)
    return onda.solve()


@pytest.mark.parametrize("transport", ["l1", "l2", "linf", "mahalanobis"])
@pytest.mark.parametrize("forecast", [{}, {"kind": "pooled", "period": 7}])
@pytest.mark.parametrize("has_stock", [False, True])
def test_a_newsvendor_is_the_same_in_words(transport, forecast, has_stock):
    tables = {"transport": {"kind": transport}, "forecast": forecast}
    tables |= {"inventory": {"lead_time": 2}} if has_stock else {}
    given = {"stock": STOCK if has_stock else None, "sold_out": DEMAND > [7, 38, 99]}
    built_in, in_words = (solved(tables | {"cost": cost}, **given) for cost in (BUILT_IN, IN_WORDS))
    assert (built_in.status, built_in.guarantee) == ("optimal", "assumed")
    assert (in_words.status, in_words.guarantee) == ("optimal", "assumed")
    assert in_words.decision == pytest.approx(built_in.decision, abs=1e-6)
    assert in_words.certificate == pytest.approx(built_in.certificate, rel=1e-6)


def test_a_newsvendor_in_two_parts_takes_stock_too():
    parts = {"kind": "formula", "formula": "sum(h*pos(x - sample) + 4*pos(sample - x))"}
    stocked = {"inventory": {"lead_time": 2}, "samples": {"sales": True}}
    assert solved(stocked | {"cost": parts}, STOCK).to_dict() == solved(stocked, STOCK).to_dict()


def test_the_built_in_newsvendor_under_l2_agrees_with_cvxpy():
    tables = {"transport": {"kind": "l2"}, "radius": {"kind": "fixed", "value": 0.7}, "limit": []}
    tables["decision"] = {"names": ["a", "b", "c"], "lower": 0.0, "upper": 99.0, "budget": 30.0}
    terms = [[np.zeros((4, 4))]]
    for i, holding in enumerate(BUILT_IN["holding"]):
        short = np.zeros((4, 4))
        short[3, i], short[i, 3] = 1, -1
        terms.append([-holding * short, 4 * short])
    expected = formulas.solve(SHOP | tables, DEMAND, [terms])
    assert solved(tables).certificate == pytest.approx(expected, rel=1e-7)


def test_the_transport_changes_neither_an_order_nor_its_calibrated_certificate():
    stocked = {"inventory": {"lead_time": 2}}
    plain, round_ = (solved(stocked | {"transport": {"kind": k}}, STOCK) for k in ("l1", "l2"))
    assert round_.decision == pytest.approx(plain.decision, abs=1e-6)
    assert round_.certificate == pytest.approx(plain.certificate)


def test_a_limit_on_an_order_against_stock_acts_as_the_same_rule():
    stocked = {"inventory": {"lead_time": 2}}
    rule = solved(stocked | {"decision": {"constraints": ["sum(x) <= 25"]}}, STOCK)
    limit = solved(stocked | {"limit": [{"formula": "sum(x)", "at_most": 25}]}, STOCK)
    assert solved(stocked, STOCK).decision.sum() > 29
    assert (limit.status, limit.limits[0]["bound"]) == ("optimal", pytest.approx(25))
    assert limit.limits[0]["price"] > 0
    assert limit.certificate == pytest.approx(rule.certificate, rel=1e-2)  # ties between items


@pytest.mark.parametrize("kind", ["bounded", "concentration"])
def test_with_no_lead_time_stock_takes_a_radius_that_is_a_formula(kind):
    tables = {"radius": {"kind": kind}, "support": BOX}
    plain, stocked = solved(tables), solved(tables | {"inventory": {}}, {"on_hand": [2, 20, 0]})
    assert (stocked.radius, stocked.guarantee) == (plain.radius, plain.guarantee)
    assert stocked.certificate == pytest.approx(stocked.empirical_cost + 4 * stocked.radius)
    assert any("not held inside the support" in note for note in stocked.notes)


REFUSED = [
    CURVED | {"limit": [{"formula": "sum(x)", "at_most": 1}]},
    CURVED | {"trading": {"cost": 1}},
    CURVED | {"decision": {"step": 0.1}},
    {"limit": [{"formula": "sum(x)", "at_most": 1}], "solver": {"target_margin": 1}},
    CURVED | {"transport": {"kind": "linf"}},
    {"solver": {"method": "reference"}},
    CURVED | {"solver": {"method": "reference"}, "transport": {"kind": "l2"}},
    CURVED | {"solver": {"method": "reference"}, "support": BOX},
    {"samples": {"sales": True}},
    {"inventory": {}, "cost": {"kind": "formula", "formula": "abs(sum(x - sample))"}},
    {"supplier": {"mill": {}}},
    {"inventory": {}, "limit": [{"formula": "sum(pos(sample - x))", "at_most": 1}]},
    {"inventory": {}, "trading": {"cost": 1}},
    {"inventory": {}, "samples": {"prices": True}},
    {"inventory": {}, "forecast": {"kind": "volatility"}},
    {"inventory": {}, "solver": {"target_margin": 1}},
    {"inventory": {}, "compression": {"kind": "cover", "omega": 1}},
    {"inventory": {"lead_time": 1}, "radius": {"kind": "concentration"}},
]


OF_A_SPEC = [
    row for row in REFUSALS if not row.what.endswith(("needs a piecewise cost", "[inventory]"))
]
"""The others need dynamics from outside the library."""


@pytest.mark.parametrize(("tables", "refusal"), list(zip(REFUSED, OF_A_SPEC, strict=True)))
def test_each_refusal_gives_its_reason(tables, refusal):
    with pytest.raises(SpecError) as raised:
        Assimilator.from_spec(SHOP | tables)
    assert str(raised.value).endswith(refusal.why)


@pytest.mark.parametrize(
    ("rule", "row", "side"),
    [
        ("sum(x) <= room", [1, 1, 1], 25),
        ("sum(h*x) + bun <= 2*room", [1, 3, 1], 50),
        ("sum(size*x) <= room", [1, 0.5, 1], 25),
        ("bun <= 0.4*sum(x)", [-0.4, 0.6, -0.4], 0),
        ("rye + tart <= 5", [1, 0, 1], 5),  # the item, and not the constant of that name
    ],
)
def test_a_rule_may_use_constants_and_sums(rule, row, side):
    constants = {"h": [1, 2, 1], "room": 25, "size": {"bun": 0.5, "*": 1}, "tart": 7}
    in_words = solved({"decision": {"constraints": [rule]}, "constants": constants})
    as_a_row = solved({"decision": {"A_ub": [row], "b_ub": [side]}})
    assert in_words.decision == pytest.approx(as_a_row.decision)
    assert in_words.decision @ row == pytest.approx(side)


def test_a_rule_on_the_sum_needs_no_names_but_a_column_may_be_called_x():
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    for rule, samples, total in [
        ("sum(x) <= 9", DEMAND[:, :2], 9),
        ("x <= 1", pd.DataFrame({"x": [5.0] * 9, "y": [7.0] * 9}), 8),
    ]:
        spec = {"dimension": 2, "cost": cost, "decision": {"constraints": [rule]}}
        onda = Assimilator.from_spec(spec)
        onda.add(samples)
        assert onda.solve().decision.sum() == pytest.approx(total)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("x <= 5", "has 3 entries; add them up"),
        ("max(rye, bun) <= 5", r"goes in a \[\[limit\]\] table"),
        ("sum(h) <= 5", "names no column"),
        ("sum(sample) <= 5", "no column 'sample'"),
    ],
)
def test_a_rule_that_is_not_one_linear_row_is_refused(rule, cause):
    with pytest.raises(SpecError, match=cause):
        solved({"decision": {"constraints": [rule]}})
