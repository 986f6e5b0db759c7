"""Orders after an ordinary event, against the best order for the true Poisson demand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from onda_core import Assimilator
from onda_core.loop import Loop

WEEK = np.array([1.0, 0.8, 0.9, 1.0, 1.2, 1.4, 0.7])
KINDS = pytest.mark.parametrize("kind", ["seasonal", "pooled"])


def shop(kind, items, period=7, **tables):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    return {"dimension": items, "cost": cost, "forecast": {"kind": kind, "period": period}} | tables


def weekly_means(days=300, items=6):
    return np.resize(WEEK, days)[:, None] * np.geomspace(15, 60, items)


def true_cost(order, mean):
    demand = np.arange(3 * mean.max() + 30)[:, None]
    costs = np.maximum(order - demand, 4 * (demand - order))
    return (stats.poisson.pmf(demand, mean) * costs).sum()


def walk(spec, means, scored, demand=None):
    """The last orders' expected cost over the least possible, and their promise over that cost."""
    demand = np.random.default_rng(0).poisson(means) if demand is None else demand
    onda, totals = Assimilator.from_spec(spec), np.zeros(3)
    for day in range(len(means) - scored, len(means)):
        onda.add(demand[onda.n : day])
        result, best = onda.solve(), np.nan_to_num(stats.poisson.ppf(0.8, means[day]))
        costs = [true_cost(order, means[day]) for order in (result.decision, best)]
        totals += [*costs, result.certificate]
    return totals[0] / totals[1], totals[2] / totals[0]


@KINDS
@pytest.mark.parametrize("has_a_refund", [False, True])
def test_an_item_that_has_ended_is_not_ordered(kind, has_a_refund):
    means = weekly_means()
    means[-20:, 1:] = 0
    onda = Assimilator.from_spec(shop(kind, 6))
    sales = np.random.default_rng(0).poisson(means)
    sales[100] = -2 if has_a_refund else sales[100]
    onda.add(sales)
    result = onda.solve()
    assert result.forecast["mean"][1:] == [0] * 5
    assert result.decision[1:].max() < 0.2 < 8 < result.decision[0]


@KINDS
@pytest.mark.parametrize("closed", [3, 14, 60])
def test_orders_are_back_the_day_after_a_shop_reopens(kind, closed):
    means = weekly_means()
    means[-15 - closed : -15] = 0
    assert walk(shop(kind, 6), means, 14)[0] < 1.3


@KINDS
@pytest.mark.parametrize("factor", [0.2, 3, 40])
def test_a_new_level_is_followed_within_two_weeks(kind, factor):
    means = weekly_means() / max(1, factor / 3)
    means[-28:] *= factor
    assert walk(shop(kind, 6), means, 14)[0] < 1.45


@KINDS
@pytest.mark.parametrize(("size", "most"), [(3, 1.25), (200, 1.15)])
def test_nights_with_nothing_do_not_spoil_the_days(kind, size, most):
    hours = np.arange(24 * 30)
    means = np.sin(np.pi * (hours % 24 - 6) / 12).clip(0).round(9)[:, None] * np.full(4, size)
    cost, promise = walk(shop(kind, 4, 24), means, 48)
    assert cost < most  # the best order for a small count is a whole number, and these are not
    assert 0.9 < promise < most + 0.35


def test_a_sharp_yearly_peak_is_expected_in_its_second_year():
    weeks = np.arange(116)
    season = 1 + 6 * np.exp(-(((weeks % 52 - 47) / 2) ** 2))
    means = season[:, None] * np.geomspace(20, 100, 30)
    demand = np.random.default_rng(0).poisson(means)
    onda = Assimilator.from_spec(shop("pooled", 30, 52))
    for week in (70, 99, 104):
        onda.add(demand[onda.n : week])
        assert np.sum(onda.solve().forecast["mean"]) == pytest.approx(means[week].sum(), rel=0.15)


def test_a_lone_sale_among_slow_movers_is_not_taken_for_a_launch():
    demand = 10.0 * (np.random.default_rng(0).random((40, 300)) < 0.02)
    demand[:, 0] = 10.0 * (np.arange(40) == 39)
    onda = Assimilator.from_spec(shop("pooled", 300, 1))
    onda.add(demand)
    assert onda.solve().forecast["mean"][0] < 3


@KINDS
def test_a_forecast_a_day_ahead_does_not_follow_this_hours_weather(kind):
    rng, hours = np.random.default_rng(0), np.arange(24 * 80)
    weather = np.zeros(len(hours))
    for hour in hours[1:]:
        weather[hour] = 0.85 * weather[hour - 1] + rng.normal()
    seasonal = 20 + 5 * np.sin(hours * np.pi / 12)
    loop, misses = Loop.from_spec(shop(kind, 1, 24)), []
    for hour in range(24 * 60, 24 * 79, 5):
        loop.add((seasonal + weather)[loop.n : hour, None])
        misses.append(loop.forecast.model.prediction(23).mean[0] - seasonal[hour + 23])
    assert np.sqrt(np.mean(np.square(misses))) < 0.45 * weather.std()


def test_paths_start_at_the_coming_phase_once_there_are_enough():
    """Demand is uniform on even samples and has two values on odd ones, with like mean errors."""
    rng, rows = np.random.default_rng(0), np.empty((1400, 1))
    rows[::2, 0], rows[1::2, 0] = rng.uniform(80, 120, 700), rng.choice([90, 110], 700)
    spec = shop("seasonal", 1, 2, inventory={"lead_time": 1, "leftover": "lost"})
    spec["cost"]["shortage"] = 49
    onda = Assimilator.from_spec(spec)
    onda.add(rows)
    result = onda.solve()  # for an odd sample
    assert result.n_used < 700
    assert result.decision[0] == pytest.approx(110, abs=3)


@pytest.mark.parametrize("days_at_a_price", [1, 14])
@pytest.mark.parametrize(("price", "tolerance"), [(3.0, 0.05), (5.0, 0.12), (2.0, 0.12)])
def test_a_price_acts_by_its_elasticity(days_at_a_price, price, tolerance):
    rng, elasticities = np.random.default_rng(0), np.array([-2.2, -1.0])
    prices = np.resize(rng.permutation([3.0, 4.0, 5.0] * 140).repeat(days_at_a_price), 420)
    spec = shop("pooled", 2)
    spec["forecast"]["features"] = ["price"]
    onda = Assimilator.from_spec(spec)
    onda.add(rng.poisson(200 * (prices[:, None] / 4) ** elasticities), features={"price": prices})
    onda.expect(features={"price": [price]})
    result = onda.solve()
    assert result.forecast["mean"] == pytest.approx(200 * (price / 4) ** elasticities, tolerance)
    assert any("far outside the 3 to 5" in note for note in result.notes) == (price == 2)


@KINDS
def test_orders_climb_out_of_selling_out_when_demand_leaps(kind):
    rng, onda = np.random.default_rng(0), Assimilator.from_spec(shop(kind, 3))
    onda.add(rng.poisson(10, (200, 3)))
    for demand in rng.poisson(60, (21, 3)):
        order = onda.solve().decision.round()
        onda.add(np.minimum(demand, order), sold_out=demand >= order)
    assert onda.solve().decision.min() > 50


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    kind=st.sampled_from(["seasonal", "pooled"]),
    lead_time=st.sampled_from([None, 0, 2, 9]),
    unit=st.sampled_from([1e-6, 1, 1e40]),
)
def test_no_run_of_events_breaks_a_forecast_or_its_batching(seed, kind, lead_time, unit):
    rng, means = np.random.default_rng(seed), weekly_means(160, 4)
    for _ in range(5):
        start = rng.integers(160)
        spell = slice(start, start + rng.choice([1, 4, 30, 160]))
        means[spell, rng.random(4) < 0.6] *= rng.choice([0, 0.01, 0.3, 3, 20])
    rows, dates = unit * rng.poisson(means), pd.date_range("2025-01-06", periods=160)
    tables = {} if lead_time is None else {"inventory": {"lead_time": lead_time}}
    spec = shop(kind, 4, [7, 52] if kind == "pooled" else 7, **tables)
    whole, parts = Assimilator.from_spec(spec), Assimilator.from_spec(spec)
    whole.add(rows, dates)
    for part in np.split(np.arange(160), np.unique(rng.integers(1, 160, 6))):
        parts.add(rows[part], dates[part])
    result = whole.solve()
    assert result.status == "optimal"
    assert (result.decision <= 20 * rows.max(axis=0) + 1 + rows.mean()).all()
    assert parts.solve().decision == pytest.approx(result.decision)
    assert parts.solve().certificate == pytest.approx(result.certificate)
