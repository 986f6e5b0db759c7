"""Budgets, gross limits, trading and whole numbers, against CVXPY, enumeration and skfolio."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import onda_core
from onda_core import Assimilator, DecisionError, SolverError, SpecError
from onda_core.solvers.piecewise.solver import Aggregation
from tests import oracle
from tests.instances import PAIRS, random_instance

pytestmark = pytest.mark.slow

PIECEWISE = [
    pair for pair in PAIRS if pair[0] in ("mean_cvar", "newsvendor", "max_affine", "hinge")
]
FIXED = {"radius": {"kind": "fixed", "value": 1e-3}}
STOCKS = {"dimension": 20, "cost": {"kind": "mean_cvar"}}


def started(spec, samples, position=None):
    onda = Assimilator.from_spec(spec)
    onda.add(samples)
    if position is not None:
        onda.hold(position)
    return onda


def close(value):
    return pytest.approx(value, rel=2e-6, abs=1e-7)


def boxed(kind, seed, transport):
    spec, samples = random_instance(kind, seed, transport, constrained=False, largest=15)
    spec["decision"] = {"lower": -1.0 * (kind not in ("newsvendor", "portfolio")), "upper": 2.0}
    size = oracle.decision_size(spec["cost"], spec["dimension"])
    return spec, samples, size, np.random.default_rng(seed)


def assert_every_step_is_true(spec, samples, position=None):
    radius = spec["radius"]["value"]
    updates = list(started(spec, samples, position).steps())
    best, result = oracle.solve(spec, samples, radius, position=position), updates[-1]
    assert (result.status, result.certificate) == ("optimal", close(best))
    some = updates[0], updates[len(updates) // 2], result
    worsts = oracle.worst_cases(spec, samples, radius, [u.decision for u in some], position)
    for update, worst in zip(some, worsts, strict=True):
        assert update.certificate >= worst - 1e-7 * (1 + abs(worst))
    for update in updates:
        if update.optimality_gap is not None:
            assert update.certificate - update.optimality_gap <= best + 1e-6 * (1 + abs(best))
    return updates


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "transport"), PAIRS)
def test_a_budget_and_a_gross_limit(kind, transport, seed):
    spec, samples, _, _ = boxed(kind, seed, transport)
    budget = [0.0, 0.6, 1.0][seed] or 0.3 * (spec["decision"]["lower"] == 0)
    spec["decision"] |= {"budget": budget, "gross": 1.3}
    for update in assert_every_step_is_true(spec, samples):
        assert update.decision.sum() == pytest.approx(budget, abs=1e-8)
        assert np.abs(update.decision).sum() <= 1.3 + 1e-8


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("kind", "transport"), PIECEWISE)
def test_trading_from_a_position_that_may_lie_outside(kind, transport, seed):
    spec, samples, size, rng = boxed(kind, seed, transport)
    position = rng.dirichlet(np.ones(size)) + np.eye(size)[0] * [0, 0.1, 2.1, 0][seed]
    spec["trading"] = {"cost": rng.uniform(0, 1, size), "periods": 2}
    spec["trading"] |= {"max_turnover": 0.25} if seed % 2 else {}
    spec["decision"] |= {"gross": 1.5} if seed == 3 else {}
    for update in assert_every_step_is_true(spec, samples, position):
        assert update.trade == pytest.approx(update.decision - position, abs=1e-7)
        assert np.abs(update.trade).sum() <= spec["trading"].get("max_turnover", np.inf) + 1e-8


RULES = (
    {"step": 0.25},
    {"max_holdings": 2},
    {"min_holding": 0.4},
    {"step": 0.1, "max_holdings": 3, "min_holding": 0.25, "gross": 2.0},
)


def assert_obeys(rules, x):
    held = np.abs(x[x != 0])
    assert len(held) <= rules.get("max_holdings", len(x))
    assert (held >= rules.get("min_holding", 0)).all()
    if "step" in rules:
        assert (x == np.round(x / rules["step"]) * rules["step"]).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(
    ("kind", "transport"), [p for p in PIECEWISE if p[1] in (None, "l1", "linf")]
)
def test_whole_numbers_match_highs(kind, transport, seed):
    spec, samples, size, rng = boxed(kind, seed, transport)
    spec["decision"] |= RULES[seed % 4]
    position = rng.dirichlet(np.ones(size)) if seed > 4 else None
    spec["trading"] = {"cost": 0.1}
    for update in assert_every_step_is_true(spec, samples, position):
        assert_obeys(RULES[seed % 4], update.decision)


@pytest.mark.parametrize("transport", ["l1", "l2", "linf", "mahalanobis"])
@pytest.mark.parametrize("forecast", ["none", "volatility"])
def test_whole_numbers_match_enumeration(transport, forecast, returns):
    spec = (
        STOCKS
        | FIXED
        | {"dimension": 4, "transport": {"kind": transport}, "forecast": {"kind": forecast}}
    )
    days, rules = returns.to_numpy()[:150, :4], {"step": 0.2, "max_holdings": 3}
    free, result = started(spec, days), started(spec | {"decision": rules}, days).solve()
    books = [
        np.array(b) / 5 for b in itertools.product(range(6), repeat=4) if sum(b) == 5 and 0 in b
    ]
    assert result.status == "optimal"
    assert result.certificate == close(min(free.evaluate(book).certificate for book in books))


def test_few_holdings_under_the_1_norm_match_every_subset(returns):
    days, spec = returns.to_numpy()[:300, :8], STOCKS | FIXED | {"support": {"lower": -1}}
    result = started(spec | {"dimension": 8, "decision": {"max_holdings": 3}}, days).solve()
    subsets = itertools.combinations(range(8), 3)
    values = [started(spec | {"dimension": 3}, days[:, s]).solve().certificate for s in subsets]
    assert (result.status, result.certificate) == ("optimal", close(min(values)))


def test_a_search_that_is_cut_short_says_so_with_a_true_gap(returns):
    days, spec = returns.to_numpy()[:300], STOCKS | FIXED | {"decision": {"max_holdings": 4}}
    short = started(spec | {"solver": {"max_iterations": 1}}, days).solve()
    best = started(spec, days).solve()
    assert (short.status, best.status, np.count_nonzero(short.decision)) == (
        "stopped",
        "optimal",
        4,
    )
    assert short.certificate - short.optimality_gap <= best.certificate <= short.certificate + 1e-12


@pytest.mark.parametrize("rows", [1, 2])
def test_a_large_shop_orders_whole_trays_near_its_lower_bound(rows):
    rng = np.random.default_rng(0)
    demand, uses = rng.lognormal(4, 0.4, (200, 600)), rng.uniform(1, 3, (rows, 600))
    limits = {"A_ub": uses, "b_ub": 50 * uses.sum(axis=1)}
    spec = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": rng.uniform(2, 6, 600)}}
    result = started(spec | FIXED | {"decision": limits | {"step": 12}}, demand).solve()
    free = started(spec | FIXED | {"decision": limits}, demand)
    assert_obeys({"step": 12}, result.decision)
    assert (uses @ result.decision <= limits["b_ub"]).all()
    assert result.optimality_gap <= 1e-3 * result.certificate
    assert result.certificate == close(free.evaluate(result.decision).certificate)


def test_trading_costs_match_skfolio(returns):
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    days, position = returns.iloc[-500:], np.full(20, 0.05)
    peer = MeanRisk(
        ObjectiveFunction.MAXIMIZE_UTILITY, RiskMeasure.CVAR, risk_aversion=1.0,
        transaction_costs=0.001, previous_weights=position,
    ).fit(days)  # fmt: skip
    # It takes the cost off every return, so it counts in the mean and again in the CVaR.
    spec = STOCKS | {"radius": {"kind": "fixed", "value": 0}, "trading": {"cost": 0.002}}
    result = started(spec, days, position).solve()
    assert result.certificate == pytest.approx(-peer.problem_values_["objective"], rel=1e-5)
    assert result.decision == pytest.approx(peer.weights_, abs=1e-3)


@pytest.mark.parametrize("transport", ["l1", "mahalanobis"])
def test_with_a_cost_most_days_bring_no_trade_and_the_audit_pays_for_the_rest(
    transport, returns, monkeypatch
):
    days = returns.to_numpy()[:1100]
    spec = STOCKS | {"transport": {"kind": transport}, "trading": {"cost": 0.01, "periods": 5}}
    onda, quiet, costs = started(spec, days[:1000], np.eye(20)[0]), 0, []
    result = onda.solve()
    monkeypatch.setattr(Aggregation, "steps", lambda *_: pytest.fail("it handed over"))
    for row in days[1000:]:
        loss, threshold = -row @ result.decision, result.auxiliary["threshold"]
        costs.append(
            loss + threshold + max(loss - threshold, 0) / 0.05 + 0.002 * np.abs(result.trade).sum()
        )
        onda.add(row)
        onda.hold(position := result.decision)
        result = onda.solve()
        quiet += not result.trade.any()
    assert quiet > 70
    assert result.audit.realised == pytest.approx(np.mean(costs))
    assert result.certificate == close(started(spec, days, position).solve().certificate)


@settings(max_examples=30)
@given(st.sampled_from(PIECEWISE), st.integers(0, 10_000), st.integers(1, 30))
def test_interrupted_searches_and_moving_positions_end_like_a_fresh_solve(pair, seed, patience):
    spec, samples, size, rng = boxed(pair[0], seed, pair[1])
    spec["decision"] |= RULES[seed % 3] if seed % 2 else {}
    spec["trading"] = {"cost": 0.2}
    onda = Assimilator.from_spec(spec)
    for row in samples[:6]:
        onda.add(row)
        onda.hold(position := rng.dirichlet(np.ones(size)).round(1))
        list(itertools.islice(onda.steps(), patience))
    assert onda.solve().certificate == close(
        started(spec, samples[:6], position).solve().certificate
    )


def test_a_position_too_far_outside_is_reported_and_can_be_mended(returns):
    spec = STOCKS | FIXED | {"decision": {"upper": 0.25}, "trading": {"max_turnover": 0.5}}
    onda = started(spec, returns[:100])
    assert onda.solve().trade is None
    onda.hold({"AAPL": 1})
    result = onda.solve()
    assert (result.status, result.decision) == ("failed", None)
    assert "max_turnover = 0.5 cannot" in result.message
    assert "at least 1.5;" in result.message
    onda.hold({"AAPL": 0.4, "amd": 0.2, "XOM": 0.2, "KO": 0.2})
    assert np.abs(onda.solve().trade).sum() == pytest.approx(0.5)


def test_a_decision_of_ones_own_must_obey_the_rules(returns):
    onda = started(
        STOCKS | {"dimension": 3, "decision": {"step": 0.1, "max_holdings": 2}},
        returns.iloc[:200, :3],
    )
    assert onda.evaluate([0.3, 0.7, 0]).certificate >= onda.solve().certificate * 0.9
    for book, cause in (([0.25, 0.75, 0], "decision.step"), ([0.1, 0.2, 0.7], "max_holdings")):
        with pytest.raises(DecisionError, match=cause):
            onda.evaluate(book)


@pytest.mark.parametrize("transport", ["l1", "mahalanobis"])
def test_a_market_neutral_book_may_be_empty(transport, returns):
    spec = STOCKS | {
        "transport": {"kind": transport},
        "decision": {"budget": 0, "lower": -1, "gross": 2},
    }
    onda = started(spec, returns[:300])
    result = onda.solve()
    assert onda.evaluate(np.full(20, 1e-15)).certificate == pytest.approx(0, abs=1e-8)
    assert (result.status, result.certificate) == ("optimal", pytest.approx(0, abs=1e-8))


def test_gross_works_for_a_cost_of_ones_own_and_the_rest_is_refused_by_name():
    from tests.servers import ROOT

    cost = {"kind": "python", "factory": f"{ROOT}/docs/examples/exponential.py:Exponential"}
    samples, spec = np.random.default_rng(0).normal(2, 1, (30, 10)), {"cost": cost} | FIXED
    free = started(spec, samples).solve().decision
    gross, signs = 0.999 * np.abs(free).sum(), np.sign(free)
    result = started(spec | {"decision": {"gross": gross}}, samples).solve()
    same = started(spec | {"decision": {"A_ub": [signs], "b_ub": [gross]}}, samples).solve()
    assert result.certificate == pytest.approx(same.certificate, rel=1e-5)
    for tables, key in (({"trading": {}}, "trading"), ({"decision": {"step": 1}}, "decision.step")):
        with pytest.raises(SpecError, match=f"{key} is for the costs"):
            Assimilator.from_spec(spec | tables)


@pytest.mark.parametrize("seed", range(6))
def test_a_newsvendor_with_few_holdings_and_a_budget_matches_highs(seed):
    spec, samples, size, rng = boxed("newsvendor", seed, None)
    limit = {"A_ub": [rng.uniform(0.5, 2, size)], "b_ub": [1.2], "max_holdings": 2}
    spec["decision"] |= limit | {"step": 0.1 * (seed % 2)}
    assert_every_step_is_true(spec, samples)


def test_a_bound_may_equal_the_least_holding_on_a_decimal_step():
    days = np.random.default_rng(0).normal(0.001, 0.02, (300, 4)) * [1, 1.5, 2, 3]
    rules = {"step": 0.1, "min_holding": 0.3, "lower": [-0.3, 0, 0, 0], "upper": [0.3, 1, 1, 1]}
    assert_every_step_is_true(STOCKS | FIXED | {"dimension": 4, "decision": rules}, days)


def test_few_holdings_can_bound_what_is_otherwise_unbounded():
    spec = STOCKS | {"dimension": 2, "radius": {"kind": "fixed", "value": 0}}
    spec["decision"] = {"lower": -np.inf, "max_holdings": 1}
    result = started(spec, [[0.02, 0.01], [0, -0.01]]).solve()
    assert (result.status, result.decision.tolist()) == ("optimal", [1, 0])


def test_neither_a_frozen_nor_a_given_decision_escapes_the_turnover_limit(returns):
    spec = STOCKS | FIXED | {"dimension": 4, "solver": {"target_margin": 10}}
    onda = started(spec | {"trading": {"max_turnover": 0.1}}, returns.iloc[:300, :4], [0.25] * 4)
    assert onda.solve().status == "final"
    onda.hold([0, 0, 0, 1])
    assert np.abs(onda.solve().trade).sum() == pytest.approx(0.1)
    onda.hold([0] * 4)
    with pytest.raises(SolverError, match="max_turnover"):
        onda.evaluate([0.25] * 4)


@pytest.mark.parametrize(
    ("items", "steps", "budget"),
    [(2000, [1], 10_003), (600, [6, 4, 7], 10_001), (30, [12, 50, 35], 997), (300, [0.5, 3], 77.5)],
)
def test_a_budget_that_plain_rounding_misses_is_met_whatever_the_clock(items, steps, budget):
    step = np.resize(steps, items)
    onda = Assimilator.from_spec(
        {
            "dimension": items,
            "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4},
            "decision": {"step": step, "budget": budget},
            "radius": {"kind": "fixed", "value": 0},
        }
    )
    onda.add(np.full((1, items), 5.0))
    decision = next(onda.steps()).decision
    assert (decision.sum(), (decision % step).any()) == (budget, False)


def test_no_solver_is_given_a_time_limit():
    sources = Path(onda_core.__file__).parent.rglob("*.py")
    assert not [path.name for path in sources if "time_limit" in path.read_text()]
