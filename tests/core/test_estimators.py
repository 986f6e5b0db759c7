"""The estimators, inside scikit-learn's and skfolio's own tools."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from skfolio import RiskMeasure
from skfolio.model_selection import WalkForward, cross_val_predict, online_predict
from skfolio.optimization import MeanRisk, ObjectiveFunction
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.utils.estimator_checks import check_estimator

from app.examples.simulate import simulate
from onda_core import Assimilator, SolverError
from onda_core.estimators import RobustNewsvendor, RobustPortfolio

pytestmark = pytest.mark.slow

SALES = pd.DataFrame(
    simulate("bakery", np.random.default_rng(0), 350),
    pd.date_range("2025-01-06", periods=350),
    ["rolls", "loaves", "cakes"],
)


def weights_of(prediction):
    return np.array([portfolio.weights for portfolio in prediction])


@pytest.mark.parametrize("costs", [0.0, 0.002])
def test_walking_forward_in_batches_and_online_gives_the_librarys_weights(costs, returns):
    days = returns.iloc[:500, :6]
    model = RobustPortfolio(max_weights=0.4, transaction_costs=costs, conventions="onda")
    folds = WalkForward(test_size=50, train_size=300, expand_train=True)
    batches = weights_of(cross_val_predict(model, days, cv=folds))
    online = weights_of(online_predict(model, days, warmup_size=300, test_size=50))
    assert online == pytest.approx(batches, abs=1e-6)
    spec = {"cost": {"kind": "mean_cvar"}, "transport": {"kind": "mahalanobis"}, "dimension": 6}
    onda = Assimilator.from_spec(spec | {"decision": {"upper": 0.4}, "trading": {"cost": costs}})
    onda.add(days[:450])
    onda.hold(batches[-2])
    assert batches[-1] == pytest.approx(onda.solve().decision, abs=1e-6)


HELD = [0.4, 0.3, 0.1, 0.1, 0.05, 0.05]


@pytest.mark.parametrize(
    "given",
    [
        {"max_turnover": 0.03, "previous_weights": HELD},
        {"max_turnover": 0.2},
        {"transaction_costs": 0.001, "previous_weights": HELD},
        {"transaction_costs": [0.004, 0, 0, 0.004, 0, 0.001]},
        {"budget": None, "min_weights": 0.02, "max_weights": 0.5},
    ],
)
def test_skfolios_conventions_give_skfolios_weights_and_the_default_warns(given, returns):
    days = returns.iloc[:300, :6]
    peer = MeanRisk(ObjectiveFunction.MAXIMIZE_UTILITY, RiskMeasure.CVAR, risk_aversion=2, **given)
    model = RobustPortfolio(radius=0, risk_aversion=2, **given)
    with pytest.warns(UserWarning, match=f"differs from skfolio: {next(iter(given))}"):
        released = model.fit(days).weights_
    weights = model.set_params(conventions="skfolio").fit(days).weights_
    assert weights == pytest.approx(peer.fit(days).weights_, abs=2e-4)
    assert np.abs(weights - released).max() > 1e-3


def test_assets_may_come_and_go(returns):
    days, held = returns.iloc[:330, :5], {"AAPL": 0.5, "GONE": 0.5}
    given = {"previous_weights": held, "transaction_costs": {"GONE": 1}, "window": 300}
    model = RobustPortfolio(conventions="onda", **given).fit(days[:300])
    later = days[300:].assign(AMD=np.nan, NEW=0.01).drop(columns="BAC")
    weights = dict(zip(later.columns, model.partial_fit(later).weights_, strict=True))
    rest = RobustPortfolio(window=300).fit(days.drop(columns=["AMD", "BAC"]))
    assert (weights.pop("AMD"), weights.pop("NEW")) == (0, 0)
    assert list(weights.values()) == pytest.approx(rest.weights_, abs=1e-6)


def test_a_failed_partial_fit_falls_back_and_leaves_no_certificate(returns):
    days, given = returns.iloc[:310, :3], {"max_turnover": 0.1, "max_weights": 0.5}
    model = RobustPortfolio(previous_weights=[0.4, 0.3, 0.3], conventions="onda", **given)
    assert model.fit(days[:300]).certificate_.status == "optimal"
    model.set_params(previous_weights=[1, 0, 0], fallback="previous_weights")
    assert (model.partial_fit(days[300:305]).weights_.tolist(), model.certificate_) == (
        [1, 0, 0],
        None,
    )
    with pytest.raises(SolverError, match="max_turnover"):
        model.set_params(fallback=None).partial_fit(days[305:])


@pytest.mark.parametrize("start", ["2024-11-04", "2025-06-02"])
def test_a_change_of_the_clocks_does_not_shift_the_days_ahead(start):
    days = pd.date_range(start, periods=154, tz="Europe/Berlin")
    sales = pd.DataFrame(
        {"rolls": np.where(days.day_of_week == 5, 90.0, 30) + np.arange(154) % 3}, days
    )
    orders = RobustNewsvendor(period=7).fit(sales[:140]).predict(sales[140:])
    assert (orders[:, 0] > 60).tolist() == (days[140:].day_of_week == 5).tolist()


def test_a_fitted_portfolio_takes_names_and_survives_pickling(returns):
    spec = {"decision": {"max_holdings": 3}, "reserve": {}}
    model = RobustPortfolio(max_weights={"GE": 0.1}, constraints=["AAPL >= 0.2"], spec=spec)
    model.fit(returns.iloc[:300, :6])
    copy = pickle.loads(pickle.dumps(model))
    for fitted in (model, copy):
        fitted.partial_fit(returns.iloc[300:310, :6])
    assert (model.weights_[0] >= 0.2 - 1e-9, np.count_nonzero(model.weights_) <= 3) == (True, True)
    assert copy.certificate_.certificate == pytest.approx(model.certificate_.certificate)
    assert copy.certificate_.audit.scored == 10


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_the_newsvendor_passes_scikit_learns_checks():
    results = check_estimator(RobustNewsvendor(), on_fail=None)
    assert len(results) > 30
    assert not [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"]


def test_it_orders_the_quantile_and_follows_the_week_ahead():
    assert (RobustNewsvendor(1, 4).fit(SALES).predict() == np.sort(SALES, axis=0)[279]).all()
    model = RobustNewsvendor(1, 4, period=7).fit(SALES)
    orders = model.predict(SALES[:14])
    assert orders[0] == pytest.approx(model.order_)
    assert (orders[:7].argmax(axis=0) == 5).all()  # Saturday
    assert orders[7:] == pytest.approx(orders[:7])
    later = SALES[:5].set_axis(pd.date_range("2025-12-25", periods=5))
    assert model.predict(later) == pytest.approx(orders[3:8], rel=0.02)  # less the fading
    search = GridSearchCV(model, {"period": [None, 7]}, cv=TimeSeriesSplit(3, test_size=14))
    assert search.fit(SALES).best_params_ == {"period": 7}


def test_it_turns_another_models_forecasts_into_orders():
    rng = np.random.default_rng(0)
    forecasts, errors = rng.uniform(50, 150, (100, 1)), rng.normal(size=100)
    model = RobustNewsvendor(1, 4, forecast="given").fit(forecasts, forecasts[:, 0] + errors)
    assert model.predict([[70], [300]]) == pytest.approx([70, 300] + np.sort(errors)[79])


def test_forecasts_are_matched_with_demand_by_name():
    means = (SALES - 2)[SALES.columns[::-1]]
    model = RobustNewsvendor(forecast="given").fit(means, SALES)
    assert model.predict(means[:2]) == pytest.approx(SALES[:2].to_numpy())


def test_the_core_does_without_either_package():
    script = """import sys
sys.modules["sklearn"] = sys.modules["skfolio"] = None
from onda_core import Assimilator, estimators
estimators.RobustNewsvendor"""
    error = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert error.strip().endswith("install OnDA with the extra sklearn")


def busy_saturdays():
    days = pd.date_range("2024-01-01", periods=308)
    demand = np.random.default_rng(0).poisson(np.where(days.day_of_week == 5, 200, 40))
    return pd.DataFrame({"offer": np.arange(308) % 5 == 0}, days).astype(int), demand


@pytest.mark.parametrize(
    "arguments",
    [
        {"period": 7},
        {"period": (7, 30.5)},
        {"period": np.array([7]), "features": pd.Index(["offer"])},
        {"period": np.int64(7), "features": ("offer",)},
    ],
)
@pytest.mark.parametrize("rows", [slice(301, 308), slice(100, 107), [306, 299, 306, 303, 12]])
def test_each_date_gets_the_order_for_its_own_weekday(arguments, rows):
    X, demand = busy_saturdays()
    model = RobustNewsvendor(1, 4, **arguments).fit(X[:300], demand[:300])
    wanted = X.iloc[rows]
    expected = np.where(wanted.index.day_of_week == 5, 212, 45)
    assert model.predict(wanted) == pytest.approx(expected, rel=0.2)
