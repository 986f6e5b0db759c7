"""The pooled forecast: what it finds, and that it is a function of the log alone."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onda_core import Assimilator, SampleError
from onda_core.estimators import RobustNewsvendor
from onda_core.intake.batch import Batch
from onda_core.intake.fields import with_user_fields
from onda_core.loop import Loop
from onda_core.snapshot import pack

pytestmark = pytest.mark.slow

COST = {"kind": "newsvendor", "holding": 1, "shortage": 4}


def spec(width=3, **forecast):
    return {"dimension": width, "cost": COST, "forecast": {"kind": "pooled", **forecast}}


def days(count, start="2022-01-03", step="D"):
    return pd.date_range(start, periods=count, freq=step)


def shop(count=240, seed=0):
    """Promotions double the demand, and rain takes a third of it."""
    rng = np.random.default_rng(seed)
    promotion, sky = rng.random(count) < 0.2, rng.choice(["sun", "rain", "cloud"], count)
    week = np.array([1, 1, 1, 1, 1.3, 1.8, 0.6])[np.arange(count) % 7]
    mean = (week * (1 + promotion) * np.where(sky == "rain", 2 / 3, 1))[:, None] * [40, 90, 200]
    return rng.poisson(mean).astype(float), {"promotion": promotion * 1.0, "sky": sky}


def forecast_of(onda):
    return np.array(onda.solve().forecast["mean"])


@pytest.mark.parametrize(
    ("promotion", "sky", "factor"), [(0, "sun", 1), (1, "sun", 2), (0, "rain", 2 / 3)]
)
def test_features_of_numbers_and_of_words_move_the_forecast_by_their_effect(promotion, sky, factor):
    demand, features = shop(350)
    onda = Assimilator.from_spec(spec(period=7, features=list(features)))
    onda.add(demand, features=features)
    onda.expect(features={"promotion": [promotion], "sky": [sky]})
    assert forecast_of(onda) == pytest.approx(factor * np.array([40, 90, 200]), rel=0.13)


def test_a_yearly_peak_is_found_from_two_earlier_years():
    dates = pd.date_range("2022-01-01", "2024-12-19")
    peak = np.where((dates.month == 12) & (dates.day >= 18) & (dates.day <= 24), 300, 100)
    demand = np.random.default_rng(1).poisson(peak[:, None] * np.ones(3)).astype(float)
    onda = Assimilator.from_spec(spec(period=[7, 365.25]))
    onda.add(demand[:-2], dates[:-2])
    assert forecast_of(onda).min() > 200  # on the peak's first day


def test_hourly_data_shows_both_its_day_and_its_week():
    hours = days(24 * 7 * 9, step="h")
    mean = np.asarray(
        (100 + 40 * np.sin(hours.hour / 24 * 2 * np.pi)) * np.where(hours.day_of_week > 4, 0.5, 1)
    )
    load = mean + np.random.default_rng(2).normal(0, 2, len(hours))
    onda, start, errors = Assimilator.from_spec(spec(1, period=[24, 168])), 0, []
    for stop in range(24 * 7 * 8, len(hours), 6):
        onda.add(load[start:stop, None], hours[start:stop])
        errors.append(forecast_of(onda)[0] - mean[start := stop])
    assert np.abs(errors).max() < 8


def test_a_holiday_is_learnt_from_earlier_ones():
    import holidays

    dates = pd.date_range("2022-01-01", "2024-10-02")
    is_free = np.array([day in holidays.country_holidays("DE") for day in dates.date])
    demand = np.random.default_rng(3).poisson(np.where(is_free, 30, 100)[:, None] * np.ones(3))
    onda = Assimilator.from_spec(spec(period=7, holidays="DE"))
    onda.add(demand, dates)
    assert forecast_of(onda).max() < 55  # for the 3rd of October


def test_items_that_start_late_stop_or_hardly_sell_are_followed():
    rng = np.random.default_rng(4)
    demand = rng.poisson([50, 50, 0.1, 1e6], (300, 4)).astype(float)
    demand[:240, 0], demand[240:, 1] = 0, 0
    onda = Assimilator.from_spec(spec(4, period=7))
    onda.add(demand)
    late, stopped, rare, large = forecast_of(onda)
    assert (late, large) == (pytest.approx(50, rel=0.25), pytest.approx(1e6, rel=0.01))
    assert stopped < 2
    assert rare < 0.5


def logged(count=240):
    demand, features = shop(count)
    given = {"times": days(count), "features": features, "sold_out": demand % 9 == 0}
    return with_user_fields(Batch(demand), given, None)


def loop_of(*batches):
    loop = Loop.from_spec(spec(period=[7, 30.5], features=["promotion", "sky"], holidays="DE-BY"))
    for batch in batches:
        loop.take(batch)
    return loop


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 139), min_size=1, max_size=4, unique=True))
def test_batching_changes_nothing(cuts):
    log, edges = logged(140), [0, *sorted(cuts), 140]
    parts = [log.select(slice(a, b)) for a, b in pairwise(edges)]
    whole, in_parts = loop_of(log).solve(), loop_of(*parts).solve()
    assert in_parts.forecast == whole.forecast
    assert in_parts.certificate == pytest.approx(whole.certificate, rel=1e-9)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from([1, 7, 52, [2, 9.5]]), st.sampled_from([1e-12, 0.05, 30, 1e12]),
    st.sampled_from([0, 0.3, 1]), st.sampled_from([0, -1]), st.integers(0, 99),
)  # fmt: skip
def test_every_forecast_and_certificate_is_finite(period, size, share, shift, seed):
    rng = np.random.default_rng(seed)
    demand = size * (rng.poisson([0, 0.2, 5], (70, 3)) + shift)
    features = {"a": rng.choice([0, 1, np.nan], 70), "b": size * rng.normal(size=(70, 3))}
    onda = Assimilator.from_spec(spec(period=period, features=["a", "b"]))
    onda.add(demand, sold_out=rng.random((70, 3)) < share, features=features)
    result = onda.solve()
    assert np.isfinite([result.certificate, *result.forecast["mean"], *result.decision]).all()


def test_a_row_changes_no_forecast_before_its_own_next_one():
    log = logged(150)
    changed = log._replace(rows=log.rows + 500 * (np.arange(150) == 120)[:, None])
    models = [loop_of().forecast.model for _ in "ab"]
    seen = [model.add(batch) for model, batch in zip(models, (log, changed), strict=True)]
    late = len(seen[0]) - 29
    assert np.array_equal(seen[0][:late], seen[1][:late], equal_nan=True)
    assert not np.array_equal(seen[0][late], seen[1][late])


def test_a_restart_from_a_snapshot_changes_nothing():
    log = logged()
    restarted = loop_of()
    first = loop_of(log.select(slice(170)))
    stages = first.samples, first.forecast, first.atoms, first.radius  # too small for snapshot()
    assert restarted.restore(pack({k: v for s in stages for k, v in s.state().items()}, b""), b"")
    restarted.take(log.select(slice(170, None)))
    result, expected = restarted.solve(), loop_of(log).solve()
    assert (result.forecast, result.sold_out) == (expected.forecast, expected.sold_out)
    assert result.certificate == pytest.approx(expected.certificate, rel=1e-9)


@pytest.mark.parametrize(
    ("features", "cause"),
    [
        ({"promotoin": [0, 1]}, "'promotoin' is not among forecast.features"),
        ({"promotion": [0, 1, 1]}, "expected 2 values"),
        ({"promotion": [0, "much"]}, "row 2 has 'much', which is not a number"),
        ({"promotion": [0, np.inf]}, "row 2 has inf"),
    ],
)
def test_a_wrong_feature_is_refused_by_name_and_nothing_is_kept(features, cause):
    onda = Assimilator.from_spec(spec(features=["promotion"]))
    with pytest.raises(SampleError, match=cause):
        onda.add(np.ones((2, 3)), features=features)
    assert onda.solve().n == 0


def test_features_that_are_missing_or_constant_get_a_note():
    onda = Assimilator.from_spec(spec(features=["promotion", "sky"]))
    onda.add(shop(60)[0], features={"promotion": np.zeros(60)})
    message = " ".join(onda.solve().notes)
    assert "'promotion' has been constant" in message
    assert "'sky' is missing for 60 of 60" in message


@pytest.mark.parametrize(
    ("promotion", "sky", "noted"),
    [(1, "sun", 0), (1, "snu", 1), (20, "sun", 1), ("yes", "sun", 1), (0, 3, 1)],
)
def test_a_coming_value_unlike_any_so_far_gets_a_note(promotion, sky, noted):
    onda, (demand, features) = Assimilator.from_spec(spec(features=["promotion", "sky"])), shop(60)
    onda.add(demand, features=features)
    onda.expect(features={"promotion": [promotion], "sky": [sky]})
    assert " ".join(onda.solve().notes).count("unlike any so far") == noted


def test_the_estimator_takes_its_features_from_x():
    demand, features = shop(350)
    X = pd.DataFrame(features, days(350))
    model = RobustNewsvendor(period=7, features=list(features))
    model.fit(X, pd.DataFrame(demand, X.index))
    coming = pd.DataFrame({"promotion": [0, 1], "sky": "sun"}, days(352)[350:])
    assert model.predict(coming) == pytest.approx(np.outer([1, 2], [40, 90, 200]), rel=0.13)
