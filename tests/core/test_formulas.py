"""Formulas as text, and what limits publish."""

import re
from itertools import islice

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.reports.replay import walk_forward
from benchmarks import limits as benchmark
from onda_core import Assimilator, Decision, FixedRadius, Formula, Limit, SpecError
from onda_core.layout.sheet import Sheet
from onda_core.loop import Loop

RNG = np.random.default_rng(0)
DEMAND, RETURNS = (
    RNG.gamma(4, [2, 5, 9], (200, 3)),
    RNG.normal([0.02, 0.1, 0.3], [0.1, 1, 2], (400, 3)),
)
FIXED = {"radius": {"kind": "fixed", "value": 0.3}}
FILL = {"name": "fill", "formula": "sum(pos(sample - x)) - 0.05*sum(sample)", "at_most": 0}
NEWSVENDOR = {"kind": "newsvendor", "holding": [1, 2, 1], "shortage": 2}
LOSS = "-sum(x*sample)"


def spec_of(formula, **tables):
    return {
        "columns": ["a", "b", "oat milk"],
        "cost": {"kind": "formula", "formula": formula},
    } | tables


def solved(spec, rows):
    onda = Assimilator.from_spec({"dimension": rows.shape[1]} | spec)
    onda.add(rows)
    return onda, onda.solve()


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-a*u + 2*(v - 1)/4", lambda u, v, a, b, c: -a * u + (v - 1) / 2),
        ('abs(u - "oat milk") - min(v, B, 3)', lambda u, v, a, b, c: abs(u - c) - min(v, b, 3)),
        (
            "pos(pos(a - u) + pos(b - v) - 1)",
            lambda u, v, a, b, c: max(max(a - u, 0) + max(b - v, 0) - 1, 0),
        ),
        (
            "max(k*sample - u) + sum(x)*max(2, 3)",
            lambda u, v, a, b, c: max(a, 2 * b, 0) - u + 3 * (u + v),
        ),
        ("(u + 1)*(a - b) - -v + sum(own*x)", lambda u, v, a, b, c: (u + 1) * (a - b) + v + 7 * v),
    ],
)
def test_a_formula_is_worth_what_it_says(formula, value):
    constants = {"k": {"a": 1, "b": 2, "*": 0}, "own": {"v": 7, "u": 0}}
    cost = Loop.from_spec(
        spec_of(formula, decision={"names": ["u", "v"]}, constants=constants)
    ).cost
    for x in RNG.normal(size=(4, 2)):
        expected = [value(*x, *row) for row in RETURNS[:20]]
        assert cost.value(x, RETURNS[:20]) == pytest.approx(expected)
        step = cost.value(x, RETURNS[:20] + np.array([0, 1e-7, 0])) - cost.value(x, RETURNS[:20])
        assert cost.sample_gradient(x, RETURNS[:20])[:, 1] == pytest.approx(step / 1e-7, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("u - 3*max(u, a)", r"'max\(u, a\)' is not convex in the decision"),
        ("u + min(a, 5)", r"'min\(a, 5\)' is not convex in the sample"),
        ("abs(pos(u))", r"'abs\(pos\(u\)\)' is not convex"),
        ("u + 2*a*b", r"'2\*a\*b' is a product of two columns"),
        ("a*pos(u - b)", "a product of two columns"),
        ("u*(v + 1)", "a product of two entries of the decision"),
        ("a*pos(u)", "move that inside it"),
        ("u/a", "'u/a' divides by no number"),
        ("u/(2 - 2)", "divides by zero"),
        ('u + "oat mlik"', "no name 'oat mlik'; did you mean 'oat milk'"),
        ("maxx(u, a)", "no function 'maxx'; did you mean 'max'"),
        ("pos(u, a)", "has 2 arguments"),
        ("u**2", "has a power"),
        ("u <= 3", "at_most"),
        ("2 u", r"\* must be written out"),
        ("max(u, a", "expected a closing bracket, not its end"),
        ("x - 1", "has 2 entries; add them up"),
        ("sum(x*sample)", "joins 2 entries with 3"),
        ("a + b", "does not depend on the decision"),
        ("1e300*1e300*u", "too large"),
        ("__import__('os').system('true')", "no function"),
        ("(" * 40 + "u" + ")" * 40, "nested more than 30"),
        ("u+" * 10_001, "the limit is 20,000"),
        ("pos(" + "+".join(["abs(u - a)"] * 60) + ")", "limit of 256 pieces"),
    ],
    ids=lambda text: text[:20],
)
def test_anything_else_is_refused_with_its_text_and_the_reason(formula, cause):
    with pytest.raises(SpecError, match=cause):
        Assimilator.from_spec(spec_of(formula, decision={"names": ["u", "v"]}))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"limit": [{"formula": "sum(x)", "at_least": 4}]}, "negate the formula and the bound"),
        ({"limit": FILL}, r"\[\[limit\]\]"),
        ({"constants": {"fee": "5%"}}, "constants.fee: input should be a valid number"),
        ({"decision": {"names": ["b", "a", "oat milk"]}}, "in another order"),
    ],
)
def test_a_slip_in_the_tables_is_explained(tables, cause):
    with pytest.raises(SpecError, match=cause):
        Assimilator.from_spec(spec_of(LOSS, **tables))


def test_names_that_look_like_numbers_stay_names():
    limit = {"name": "95", "formula": "sum(x)", "at_most": "2"}
    spec = spec_of("abs('007' - a)", decision={"names": ["007"]}, limit=[limit])
    result = solved(spec | FIXED, DEMAND)[1]
    assert (result.columns, result.limits[0]["name"]) == (["007"], "95")
    assert result.decision == pytest.approx([2])


def test_a_huge_expansion_is_refused_before_it_is_made():
    with pytest.raises(SpecError, match="more than 1,000,000 coefficients"):
        Assimilator(Formula("sum(x)*sum(sample)", 5000))


WORDS = [
    "a",
    "b",
    "u",
    "x",
    "sample",
    "2",
    "0",
    "1e99",
    "+",
    "-",
    "*",
    "/",
    "(",
    ")",
    ",",
    '"',
    "é",
]
WORDS += ["max(", "min(", "abs(", "pos(", "sum(", " "]
TREES = st.recursive(
    st.sampled_from(["u", "a", "b", "2*u", "2", "0", "sum(sample)"]),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(["({}+{})", "({}-{})", "{}*{}", "max({},{})", "min({},{})"]),
        parts,
        parts,
    ),
    max_leaves=8,
)


def test_any_text_is_refused_or_is_the_convex_cost_that_python_computes():
    accepted = []

    @settings(max_examples=300)
    @given(
        TREES | st.text(max_size=30) | st.lists(st.sampled_from(WORDS), max_size=14).map("".join)
    )
    def check(text):
        try:
            cost = Loop.from_spec(spec_of(text, decision={"names": ["u"]})).cost
        except SpecError:
            return
        accepted.append(text)
        low, middle, high = (cost.value(np.array([u]), RETURNS[:5]) for u in (-1.0, 0.5, 2.0))
        assert (2 * middle <= low + high + 1e-9 * (np.abs(low) + np.abs(high))).all()
        if re.fullmatch(r"(?:[abu20()+*,-]|max|min|sum\(sample\))+", text) and "00" not in text:
            sample = RETURNS[0]
            names = {"a": sample[0], "b": sample[1], "u": 0.5, "sample": sample}
            assert middle[0] == pytest.approx(eval(text, names), abs=1e-12)

    check()
    assert len(accepted) >= 20, accepted


@pytest.mark.parametrize(
    "formula",
    ["sum(max(h*(x - sample), 2*(sample - x)))", "sum(h*pos(x - sample)) + 2*sum(pos(sample - x))"],
)
@pytest.mark.parametrize(
    "tables",
    [
        {},
        {"support": {"lower": 0, "upper": 150}, "radius": {"kind": "bounded"}},
        {"forecast": {"kind": "seasonal"}},
    ],
)
def test_a_formula_that_is_a_newsvendor_gives_its_answer(formula, tables):
    own = solved(spec_of(formula, constants={"h": [1, 2, 1]}, **tables), DEMAND)[1]
    expected = solved({"cost": NEWSVENDOR} | tables, DEMAND)[1]
    assert own.status == "optimal"
    assert own.certificate == pytest.approx(expected.certificate, rel=1e-7)
    assert own.decision == pytest.approx(expected.decision, rel=1e-6)


SHARED = "sum(abs(x - sample)) + 3*pos(a + b - sum(x)/2)"


@pytest.mark.parametrize(
    "tables",
    [
        {"window": 50},
        {"forecast": {"kind": "pooled", "period": 7}},
        {"transport": {"kind": "mahalanobis"}},
        {"transport": {"scale": "auto"}, "support": {"lower": 0}},
        {"compression": {"kind": "cover", "omega": 2}},
        {"decision": {"step": 1, "constraints": ["a + b <= 40"]}},
        {"trading": {"cost": 0.4, "max_turnover": 90}},
    ],
    ids=lambda tables: next(iter(tables)),
)
@pytest.mark.parametrize("limits", [[], [FILL | {"formula": FILL["formula"].replace("05", "2")}]])
def test_it_works_with_the_other_tables_whatever_the_batching(tables, limits):
    spec = spec_of(SHARED, limit=limits, **tables)
    (onda, _), (whole, _) = solved(spec, DEMAND[:97]), solved(spec, DEMAND[:100])
    for each in (onda, whole):
        each.hold([5, 20, 30])
    for row in DEMAND[97:100]:
        onda.add(row)
        result = onda.solve()
    assert result.status == "optimal"
    # Here the first radii leave several best decisions, and the next depend on which is found.
    has_a_tie = limits and "forecast" in tables
    expected = whole.solve().certificate
    assert result.certificate == pytest.approx(expected, rel=5e-3 if has_a_tie else 1e-6)
    assert onda.evaluate(result.decision).empirical_cost == pytest.approx(result.empirical_cost)
    assert all(limit["bound"] <= 0 for limit in result.limits)
    assert onda.worst_case()[1].sum() == pytest.approx(1)


@pytest.mark.parametrize("transport", ["l1", "l2"])
def test_the_worst_case_comes_up_to_the_certificate_where_that_is_exact(transport):
    onda, result = solved(spec_of(SHARED, transport={"kind": transport}, **FIXED), DEMAND)
    atoms, weights = onda.worst_case()
    cost = weights @ Loop.from_spec(spec_of(SHARED)).cost.value(result.decision, atoms)
    assert result.empirical_cost + 0.3 < cost <= result.certificate * (1 + 1e-9)
    assert (cost == pytest.approx(result.certificate)) == (transport == "l1")
    assert (result.certificate_gap == 0) == (transport == "l1")


def test_a_limit_on_a_built_in_cost_agrees_with_its_formula_and_has_its_price():
    def certificate(at_most):
        return solved({"cost": NEWSVENDOR, "limit": [FILL | {"at_most": at_most}]} | FIXED, DEMAND)[
            1
        ]

    result, looser = certificate(0), certificate(1e-6)
    (limit,) = result.limits
    unmet = (DEMAND - result.decision).clip(0).sum(axis=1) - 0.05 * DEMAND.sum(axis=1)
    assert limit["empirical"] == pytest.approx(unmet.mean())
    assert limit["bound"] == pytest.approx(unmet.mean() + 0.95 * 0.3, abs=1e-9)
    assert limit["price"] == pytest.approx(
        (result.certificate - looser.certificate) / 1e-6, rel=1e-3
    )
    assert certificate(100).limits[0]["price"] == 0

    capped = {"limit": [{"formula": LOSS, "tail": 0.05, "at_most": 9}]} | FIXED
    own = solved({"cost": {"kind": "mean_cvar"}} | capped, RETURNS)[1]
    plain = solved({"cost": {"kind": "mean_cvar"}} | FIXED, RETURNS)[1]
    assert own.certificate == pytest.approx(plain.certificate, rel=1e-8)


def portfolio(at_most, **tables):
    limit = {"name": "risk", "formula": LOSS, "tail": 0.1, "at_most": at_most}
    return spec_of(LOSS, limit=[limit], decision={"lower": 0, "budget": 1}) | tables


def test_a_limit_that_cannot_be_met_is_named_with_its_tightest_value():
    onda = Assimilator.from_spec(portfolio(0.1, **FIXED))
    onda.add(RETURNS)
    *_, result = documents = list(onda.steps())
    assert all(document.decision is None for document in documents)
    assert result.status == "failed"
    assert "the limit 'risk' cannot be met" in result.message
    tightest = float(result.message.split()[-1])
    assert solved(portfolio(tightest, **FIXED), RETURNS)[1].status == "optimal"
    assert solved(portfolio(tightest * 0.9999, **FIXED), RETURNS)[1].status == "failed"


def test_under_calibration_the_tightest_value_is_near_what_can_be_met():
    def result(at_most):
        limit = [{"formula": "sum(pos(sample - x))", "at_most": at_most}]
        spec = spec_of("sum(pos(x - sample))", limit=limit, decision={"lower": 0, "upper": 50})
        return solved(spec, DEMAND)[1]

    tightest = float(result(0.1).message.split()[-1])
    assert result(0.9 * tightest).decision is None
    assert result(1.1 * tightest).limits[0]["bound"] <= 1.1 * tightest


def test_a_limit_that_takes_a_column_for_an_order_is_told_so():
    spec = {"columns": list("abc"), "cost": NEWSVENDOR, "limit": [{"formula": "a", "at_most": 1}]}
    assert "a column's name stands for the sample" in solved(spec, DEMAND)[1].message


def test_limits_that_conflict_are_named_together():
    limits = [FILL, {"name": "waste", "formula": "sum(pos(x - sample))", "at_most": 5}]
    result = solved({"cost": NEWSVENDOR, "limit": limits} | FIXED, DEMAND)[1]
    assert "'waste' cannot be met together with 'fill'" in result.message


def test_a_replay_counts_the_rows_on_which_the_limits_could_not_be_met():
    limit, rows = [{"formula": "a - x", "at_most": 0}], np.repeat([1.0, 99.0], 10)[:, None]
    spec = spec_of("x", columns=["a"], limit=limit, decision={"upper": 5}) | FIXED
    run = walk_forward(spec, Sheet(rows, ["a"]), 1, lambda *_: None)
    assert "9 rows had no decision that met the limits, and are not scored" in run.remarks()


def test_evaluating_a_decision_that_breaks_a_limit_says_so():
    result = solved(portfolio(1.0), RETURNS)[0].evaluate({"oat milk": 1, "a": 0, "b": 0})
    assert result.limits[0]["bound"] > 3
    assert (result.status, result.optimality_gap) == ("stopped", None)
    assert "does not meet the limit 'risk'" in result.message


def test_the_alarm_names_the_limit_that_stopped_holding():
    limits = [FILL, {"name": "waste", "formula": "sum(pos(x - sample))", "at_most": 500}]
    spec = spec_of("sum(x)", limit=limits)
    onda, _ = solved(spec, DEMAND)
    onda.add(np.random.default_rng(1).gamma(4, [2, 5, 9], (400, 3)))
    assert not onda.solve().audit.alarm
    onda.add(2 * DEMAND[:40])
    result = onda.solve()
    assert result.audit.alarm
    assert [note for note in result.notes if "alarm" in note] == [result.message]
    assert "'fill'" in result.message


def test_calibration_covers_the_certificate_and_the_limit_together():
    means, spreads, failures = np.linspace(0.02, 0.2, 8), np.linspace(0.4, 2, 8), 0
    for seed in range(15):
        rows = np.random.default_rng(seed).normal(means, spreads, (200, 8))
        result = solved(portfolio(1.2, columns=None), rows)[1]
        cost, risk = benchmark.normal_risks(result.decision, means, spreads)
        assert result.confidence == 0.95
        assert risk > 0.6  # or the limit would be too cautious to matter
        failures += cost > result.certificate or risk > 1.2
    assert failures <= 1


def test_a_cap_that_no_radius_suits_still_gets_a_cautious_decision():
    """Under the 1-norm a portfolio can dodge its margin, by spreading its weights."""
    means, spreads = np.linspace(0.02, 0.2, 8), np.linspace(0.4, 2, 8)
    rows = [np.random.default_rng(seed).normal(means, spreads, (200, 8)) for seed in range(12)]
    results = [solved(portfolio(0.9, columns=None), own)[1] for own in rows]
    assert {result.status for result in results} == {"optimal", "stopped"}
    for result in results:
        assert benchmark.normal_risks(result.decision, means, spreads)[1] <= 0.9
        assert result.limits[0]["empirical"] + 0.1 < result.limits[0]["bound"] <= 0.9


def test_objects_and_names_that_come_with_the_first_rows():
    onda = Assimilator(
        Formula("-price*bid + max(penalty*(bid - wind), 5*(wind - bid))", 2),
        constants={"penalty": 120},
        decision=Decision(names=["bid"], lower=0),
        limit=[Limit(formula="bid - wind", tail=0.1, at_most=4)],
        radius=FixedRadius(value=0.0),
    )
    onda.add(pd.DataFrame({"price": 40.0, "wind": np.arange(100.0)}))
    result = onda.solve()
    assert (result.columns, result.limits[0]["name"]) == (["bid"], "limit 1")
    assert result.decision == pytest.approx([4 + 4.5])


@pytest.mark.parametrize("seed", [1, 6, 10])
def test_against_rsome(seed):
    """Its model is of the distributions themselves, with no Lipschitz constant."""
    from rsome import E, dro, lpg_solver, maxof, norm

    rng, n = np.random.default_rng(seed), 6
    rows = rng.normal(5, 2, (n, 2))
    model = dro.Model(n)
    x, sample, distance, within = model.dvar(2), model.rvar(2), model.rvar(), model.ambiguity()
    for k in range(n):
        within[k].suppset(norm(sample - rows[k], 1) <= distance)
    within.exptset(E(distance) <= 0.3)
    within.probset(model.p == 1 / n)
    first, both = sample[0] - x[0], sample.sum() - x.sum()
    base = x[0] + 1.5 * x[1]
    model.minsup(
        E(maxof(base, base + 2 * first, base + 3 * both, base + 2 * first + 3 * both)), within
    )
    model.st(E(maxof(sample[1] - x[1], 0 * x[1])) <= 0.4, x >= 0)
    model.solve(lpg_solver, display=False)
    spec = {
        "columns": ["a", "b"],
        "cost": {"kind": "formula", "formula": "u + 1.5*v + 2*pos(a - u) + 3*pos(a + b - u - v)"},
        "limit": [{"formula": "pos(b - v)", "at_most": 0.4}],
        "decision": {"names": ["u", "v"], "lower": 0},
    }
    assert solved(spec | FIXED, rows)[1].certificate == pytest.approx(model.get(), rel=1e-6)


def test_the_size_limit_counts_the_cost_and_its_limits_together():
    formula = "pos(sum(x)*sum(sample) - 1)"
    spec = {"dimension": 400, "cost": {"kind": "formula", "formula": formula}}
    limits = [{"formula": formula, "at_most": 1000 + k} for k in range(16)]
    with pytest.raises(
        SpecError, match=r"limit\[0\].formula, with the formulas before it, expands"
    ):
        Assimilator.from_spec(spec | {"limit": limits})


def test_a_long_search_under_a_calibrated_limit_shows_a_valid_decision_early():
    demand = np.random.default_rng(0).poisson(5, (120, 45))
    formula = "sum(abs(x - sample)) + abs(sum(x) - sum(sample))"
    onda = Assimilator.from_spec(
        {
            "dimension": 45,
            "cost": {"kind": "formula", "formula": formula},
            "decision": {"step": 3, "max_holdings": 20},
            "limit": [{"formula": "sum(pos(sample - x))", "at_most": 200}],
        }
    )
    onda.add(demand)
    first = next(result for result in islice(onda.steps(), 400) if result.decision is not None)
    x = first.decision
    assert first.status == "solving"
    assert (x % 3 == 0).all()
    assert np.count_nonzero(x) <= 20
    assert np.maximum(demand - x, 0).sum(axis=1).mean() <= first.limits[0]["bound"] <= 200
    cost = np.abs(x - demand).sum(axis=1) + np.abs(x.sum() - demand.sum(axis=1))
    assert first.certificate == pytest.approx(cost.mean() + 2 * first.radius)
