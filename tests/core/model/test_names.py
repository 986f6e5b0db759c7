"""Tables and rules by name."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onda_core import Assimilator, Decision, Newsvendor, SampleError, SpecError
from onda_core.model.rules import rules_in
from onda_core.spec.parse import parse_spec

COLUMNS = ["bread", "oat milk", "BRK.B"]
DEMAND = pd.DataFrame(np.random.default_rng(0).lognormal(4, 0.4, (80, 3)), columns=COLUMNS)
BY_NAME = {
    "cost": {"kind": "newsvendor", "holding": {"Bread": 2, "*": 1}, "shortage": {"*": 4}},
    "support": {"lower": {"*": 0}, "upper": {"bread": 500}},
    "transport": {"scale": {"oat milk": 3}},
    "decision": {
        "upper": {"BRK": {"B": 45}},
        "step": {"bread": 12},
        "constraints": ["1.5*bread + 2*'oat milk' <= 170", "bread >= BRK.B / 2"],
    },
    "radius": {"kind": "fixed", "value": 2},
    "trading": {"cost": {"bread": 0.5}},
}
BY_PLACE = {
    "cost": {"kind": "newsvendor", "holding": [2, 1, 1], "shortage": 4},
    "support": {"lower": 0, "upper": [500, None, None]},
    "transport": {"scale": [1, 3, 1]},
    "decision": {
        "upper": [None, None, 45],
        "step": [12, 0, 0],
        "A_ub": [[1.5, 2, 0], [-1, 0, 0.5]],
        "b_ub": [170, 0],
    },
    "radius": {"kind": "fixed", "value": 2},
    "trading": {"cost": [0.5, 0, 0]},
}


def solved(spec, frame, position=None):
    onda = Assimilator.from_spec(spec)
    onda.add(frame)
    if position:
        onda.hold(position)
    return onda.solve()


@pytest.mark.parametrize("shape", [{"dimension": 3}, {"columns": COLUMNS[::-1]}])
def test_names_mean_the_same_in_any_order_and_may_come_with_the_data(shape):
    stored = parse_spec(BY_NAME | shape).to_dict()
    result, expected = (
        solved(stored, DEMAND.iloc[:, ::-1], {"bread": 30}),
        solved(BY_PLACE, DEMAND, [30, 0, 0]),
    )
    assert result.columns == COLUMNS[::-1]
    assert result.decision[::-1] == pytest.approx(expected.decision)
    assert result.certificate == pytest.approx(expected.certificate)


def test_objects_take_names_too_and_wait_for_labels():
    cost = Newsvendor(3, holding=1, shortage=pd.Series([4, 4, 9], COLUMNS[::-1]))
    onda = Assimilator(cost, decision=Decision(upper={"oat milk": 7}))
    assert (onda.n, onda.solve().status) == (0, "waiting")
    with pytest.raises(SampleError, match=r"cost\.shortage goes by name"):
        onda.add(DEMAND.to_numpy())
    onda.add(DEMAND)
    assert onda.solve().decision[:2].tolist() == [np.sort(DEMAND["bread"])[71], 7]


def test_a_column_that_is_not_named_keeps_the_costs_own_lower_bound():
    spec = {"columns": COLUMNS, "cost": {"kind": "mean_cvar"}, "decision": {"lower": {"bread": -1}}}
    assert (
        solved(spec | {"radius": {"kind": "fixed", "value": 0}}, DEMAND * [1, 1, -1]).decision[2]
        == 0
    )


def test_the_terms_of_a_quadratic_go_by_name():
    cost = {"kind": "quadratic", "A": np.eye(3), "B": -np.eye(3)}
    named = solved({"cost": cost | {"a": {"bread": 9}, "c": {"BRK.B": 2}}}, DEMAND)
    assert named == solved({"cost": cost | {"a": [9, 0, 0], "c": [0, 0, 2]}}, DEMAND)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"decision": {"upper": {"braed": 1}}},
            "decision.upper: there is no column 'braed'; did you mean 'bread'",
        ),
        ({"decision": {"upper": {"bread": 1, "BREAD": 2}}}, "names a column twice"),
        (
            {"cost": {"kind": "newsvendor", "holding": {"bread": 1}, "shortage": 1}},
            "no value for 'oat milk'",
        ),
        ({"decision": {"constraints": ["bred <= 1"]}}, "in 'bred <= 1'; did you mean 'bread'"),
        ({"decision": {"constraints": ["oat milk <= 1"]}}, "goes in quotes"),
        ({"decision": {"constraints": ["bread * bread <= 1"]}}, "not linear"),
        ({"decision": {"constraints": ["bread < 1"]}}, "expected <=, >= or ==, not '<'"),
        ({"decision": {"constraints": ["400123 <= 5"]}}, "a name that is a number goes in quotes"),
        ({"decision": {"constraints": ["bread / 0 <= 5"]}}, "divides by zero"),
        ({"decision": {"constraints": ["(" * 999 + "bread"]}}, "nested more than 30 deep"),
        ({"decision": {"constraints": ["__import__('os').getcwd() <= 1"]}}, "cannot read"),
        (
            {"decision": {"constraints": ["bread + BRK.B >= 9", "'oat milk' <= 1"], "upper": 4}},
            "no x meets 'bread + BRK.B >= 9' and decision.upper (bread, BRK.B)",
        ),
        ({"decision": {"step": 5, "lower": {"bread": 1}, "upper": 4}}, "no value of bread"),
        (
            {"decision": {"step": 5, "budget": 12}},
            "decision.step and the bounds and decision.budget",
        ),
        ({"decision": {"gross": 1, "budget": 2}}, "decision.budget and decision.gross"),
        ({"cost": {"kind": "mean_cvar"}, "decision": {"budget": 0}}, "needs short sales"),
    ],
)
def test_a_mistake_is_reported_in_the_users_own_words(tables, message):
    with pytest.raises(SpecError) as refusal:
        Assimilator.from_spec({"columns": COLUMNS, "cost": BY_PLACE["cost"]} | tables)
    assert message in str(refusal.value)


def test_a_rule_may_have_brackets_two_sides_and_two_comparisons():
    text = '-1 <= 2*(a - b/4) + 3 == 7*c - "3M" - 3M*2e1'
    rules = rules_in([text], 4, ["a", "b", "c", "3M"], {})
    first, second = ((rule.factors.tolist(), rule.lower, rule.upper) for rule in rules)
    assert first == ([-2, 0.5, 0, 0], -np.inf, 4)
    assert second == ([2, -0.5, -7, 21], -3, -3)


@given(st.text("ab1. e+-*/()<=>'", max_size=14))
def test_any_text_is_a_rule_or_a_clear_refusal(text):
    try:
        outcome = list(rules_in([text], 2, ["a", "b"], {}))
    except SpecError as error:
        outcome = "cannot read" in str(error) or "there is no column" in str(error)
    assert outcome
