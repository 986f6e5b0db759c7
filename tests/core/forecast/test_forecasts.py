"""Forecasts, and the ball that they centre."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.examples import example_spec
from app.examples.simulate import simulate
from onda_core import Assimilator, SampleError
from onda_core.loop import Loop
from tests import oracle
from tests.instances import PAIRS, random_instance

RNG = np.random.default_rng
SHOP = example_spec("bakery") | {"dimension": 3}
WEEK = np.array([10.0, 20, 30, 40, 50, 60, 70])
KINDS = ({"kind": "seasonal", "period": 4}, {"kind": "volatility"}, {"kind": "given"})


def solved(spec, samples, **beside):
    onda = Assimilator.from_spec(spec)
    onda.add(samples, **beside)
    return onda.solve()


@pytest.mark.parametrize("forecast", KINDS, ids=lambda table: table["kind"])
@pytest.mark.parametrize(("kind", "transport"), PAIRS)
def test_the_certificate_is_that_of_the_shifted_atoms(kind, transport, forecast):
    spec, _ = random_instance(kind, 5, transport, support=False, constrained=True)
    rng, m = RNG(1), spec["dimension"]
    samples = np.abs(rng.normal(size=(36, m)) + np.arange(36)[:, None] % 4)
    spec |= {"forecast": forecast, "window": 15, "support": {"lower": 0.0}}
    spec["radius"] = {"kind": "fixed", "value": 0.1}
    onda, errors = Assimilator.from_spec(spec), []
    for row in [*samples, None]:
        if forecast["kind"] == "given":
            onda.expect(rng.uniform(0, 3, m), rng.uniform(0.5, 2, m))
        if onda.n > 20:
            result = onda.solve()
            mean, scale = map(np.array, (result.forecast["mean"], result.forecast["scale"]))
            errors += [] if row is None else [(row - mean) / scale]
        if row is not None:
            onda.add(row)
    atoms = np.maximum(mean + scale * np.array(errors), 0.0)
    assert result.status == "optimal"
    assert result.certificate == pytest.approx(oracle.solve(spec, atoms, 0.1), rel=2e-6, abs=1e-7)


def test_volatility_is_the_weighted_mean_square(returns):
    result = solved(example_spec("stocks") | {"dimension": 20}, returns[:700])
    expected = (returns[:700] ** 2).ewm(alpha=0.06).mean().iloc[-1] ** 0.5
    assert result.forecast == {"mean": [0.0] * 20, "scale": pytest.approx(expected.tolist(), 1e-9)}
    assert (result.guarantee, result.confidence) == ("average", 0.95)


@settings(max_examples=20)
@given(st.integers(0, 10_000), st.sampled_from(["bakery", "stocks"]))
def test_forecasts_depend_on_the_log_alone(seed, name):
    rng, spec = RNG(seed), example_spec(name) | {"dimension": 3, "reserve": None, "window": 130}
    samples, onda = simulate(name, rng, 260), Assimilator.from_spec(spec)
    for start, stop in pairwise([0, *np.unique(rng.integers(1, 260, 12)), 260]):
        onda.add(samples[start:stop])
        result = onda.solve()
    expected = solved(spec, samples)
    assert result.forecast == expected.forecast
    assert result.certificate == pytest.approx(expected.certificate, rel=1e-6)


@pytest.mark.parametrize("name", ["bakery", "stocks"])
def test_a_snapshot_keeps_the_forecast(name):
    spec, samples = (
        example_spec(name) | {"dimension": 3, "window": 150},
        simulate(name, RNG(0), 4000),
    )
    first, second = Loop.from_spec(spec), Loop.from_spec(spec)
    first.add(samples[:3990])
    assert second.restore(first.snapshot(b""), b"")
    second.add(samples[3990:])
    result, expected = second.solve(), solved(spec, samples)
    assert result.forecast == expected.forecast
    assert result.certificate == pytest.approx(expected.certificate)


@pytest.mark.parametrize("closed", [[], [6], [5, 6]])
def test_missing_and_closed_days_do_not_shift_the_season(closed):
    days = pd.date_range("2025-01-06", "2025-07-04")  # to a Friday
    days = days[~days.day_of_week.isin(closed)].delete([30, 31, 77])
    sales = pd.Series(WEEK[days.day_of_week] + RNG(0).normal(0, 0.5, len(days)), days)
    forecast = solved(SHOP | {"dimension": 1}, sales).forecast
    time, mean = ("2025-07-07", 10) if 5 in closed else ("2025-07-05", 60)
    assert (forecast["time"], forecast["mean"]) == (time, [pytest.approx(mean, abs=1)])


def test_months_are_a_season_too():
    months = pd.date_range("2015-01-31", periods=73, freq="ME")
    sales = pd.Series(10.0 * months.month + RNG(0).normal(0, 0.5, 73), months)
    forecast = solved(
        SHOP | {"dimension": 1, "forecast": {"kind": "seasonal", "period": 12}}, sales
    ).forecast
    assert (forecast["time"], forecast["mean"]) == ("2021-02-28", [pytest.approx(20, abs=1.5)])


def test_zeros_a_late_item_and_a_sudden_change_of_level():
    means = np.tile(WEEK, 43)[:, None] * [0, 1, 1]
    means[:245, 1], means[-28:, 2] = 0, 3 * means[-28:, 2]
    result = solved(SHOP, RNG(0).poisson(means))
    assert result.status == "optimal"
    assert result.forecast["mean"] == pytest.approx([0, 10, 30], rel=0.25)
    assert result.decision == pytest.approx([0, 13, 36], rel=0.3, abs=1e-6)


def test_given_forecasts_are_needed_and_a_new_one_changes_the_order():
    spec, rng = SHOP | {"forecast": {"kind": "given"}}, RNG(0)
    means = rng.uniform(50, 150, (100, 3))
    errors, onda = rng.normal(size=(100, 3)), Assimilator.from_spec(spec)
    with pytest.raises(SampleError, match="row 1 has no forecast"):
        onda.add(means + errors)
    onda.add(means + errors, forecasts=means)
    assert (onda.solve().status, "no forecast for the next" in onda.solve().message) == (
        "waiting",
        True,
    )
    for level, scale in ((100, 1), (500, 3)):
        onda.expect([level] * 3, scale)
        assert onda.solve().decision == pytest.approx(level + scale * np.sort(errors, axis=0)[79])
    onda.add([500, 500, 500])
    with pytest.raises(SampleError, match="has no forecast"):
        onda.add([500, 500, 500])
    with pytest.raises(SampleError, match=r'only under forecast\.kind = "given"'):
        Assimilator.from_spec(SHOP).expect([1, 2, 3])


def dependence_notes(samples):
    loop = Loop.from_spec(
        {
            "dimension": samples.shape[1],
            "cost": SHOP["cost"],
            "radius": {"kind": "fixed", "value": 0},
        }
    )
    loop.add(samples)
    return [note for note in loop.solve().notes if "independent" in note]


def test_samples_that_are_plainly_dependent_get_a_note_that_names_the_key(returns):
    drifting = RNG(0).normal(size=(300, 2)) + np.linspace(0, 5, 300)[:, None]
    assert dependence_notes(simulate("bakery", RNG(0), 200))[0].endswith(
        '"seasonal" with period = 7'
    )
    assert dependence_notes(drifting)[0].endswith('forecast.kind = "seasonal"')
    assert dependence_notes(returns.to_numpy()[-1500:])[0].endswith('"volatility"')


def test_independent_samples_seldom_get_that_note():
    rng = RNG(0)
    draws = (
        rng.standard_cauchy,
        lambda size: rng.poisson(0.3, size),
        lambda size: rng.lognormal(0, 1, size),
    )
    sizes = [(rng.integers(60, 1500), rng.integers(1, 25)) for _ in range(100)]
    assert sum(bool(dependence_notes(draw(size))) for draw in draws for size in sizes) <= 3


@pytest.mark.parametrize(("means", "noise"), [(np.full(7, 900.0), 30), (WEEK + 500, 1)])
def test_the_large_first_errors_do_not_make_later_ones_look_small(means, noise):
    """A normal error costs 1.4 of its standard deviation at best."""
    demand = RNG(0).normal(np.tile(means, 30)[:, None], noise, (210, 100))
    result = solved(SHOP | {"dimension": 100}, demand)
    assert result.empirical_cost / 100 == pytest.approx(1.45 * noise, rel=0.06)


def on(days, count):
    return pd.bdate_range("2024-01-01", periods=count, freq="C", weekmask=days)


HOURS = pd.date_range("2024-01-01", periods=2000, freq="h")
CALENDARS = {
    "three days a week": (on("Mon Wed Fri", 150), 3),
    "two days a week": (on("Tue Fri", 150), 2),
    "a fortnight of business days": (pd.bdate_range("2024-01-01", periods=200), 10),
    "business days, no season": (pd.bdate_range("2024-01-01", periods=100), 1),
    "every four weeks": (pd.date_range("2000-01-03", periods=150, freq="28D"), 13),
    "every thirteen weeks": (pd.date_range("2000-01-03", periods=80, freq="91D"), 4),
    "quarters": (pd.date_range("2000-01-01", periods=80, freq="QS"), 4),
    "hours": (HOURS[:300], 24),
    "office hours": (HOURS[(HOURS.hour >= 9) & (HOURS.hour < 17) & (HOURS.day_of_week < 5)], 8),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_time_and_its_phase_on_other_calendars(name):
    times, period = CALENDARS[name]
    means = 50.0 + 10 * (np.arange(len(times)) % period)
    sales = pd.Series(means + RNG(0).normal(0, 0.5, len(times)), times)
    onda = Assimilator.from_spec(
        SHOP | {"dimension": 1, "forecast": {"kind": "seasonal", "period": period}}
    )
    for n in range(len(times) - 45, len(times)):
        onda.add(sales[onda.n : n])
        forecast = onda.solve().forecast
        assert (pd.Timestamp(forecast["time"]).tz_localize(None), forecast["mean"][0]) == (
            times[n],
            pytest.approx(means[n], abs=2),
        )


def test_a_long_closure_closes_no_weekday_and_order_comes_from_the_times():
    days = pd.date_range("2025-01-06", periods=200).delete(slice(150, 197))
    sales = pd.Series(WEEK[days.day_of_week] + RNG(0).normal(0, 0.5, len(days)), days)
    result, backward = (solved(SHOP | {"dimension": 1}, s) for s in (sales, sales[::-1]))
    assert (result.forecast["time"], result.forecast["mean"]) == (
        "2025-07-25",
        [pytest.approx(50, abs=1)],
    )
    assert (backward.forecast, backward.notes) == (
        result.forecast,
        ["the times were out of order, so the rows were sorted"],
    )
    assert "out of order" in solved(SHOP | {"dimension": 1, "forecast": {}}, sales[::-1]).notes[0]


def test_dated_forecasts_are_matched_by_their_dates():
    means = pd.DataFrame(RNG(0).uniform(50, 99, (81, 3)), pd.date_range("2025-01-06", periods=81))
    onda = Assimilator.from_spec(SHOP | {"forecast": {"kind": "given"}})
    with pytest.raises(SampleError, match="there is none for 2025-01-06"):
        onda.add(means[:80] + 1, forecasts=means[1:])
    onda.add(means[:80] + 1, forecasts=means[::-1])
    onda.expect([5, 5, 5])
    assert onda.solve().decision == pytest.approx([6, 6, 6])
