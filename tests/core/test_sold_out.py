"""Sales are not demand: a shop that follows its orders and reports what sold out."""

import numpy as np
import pytest
from scipy import integrate, stats

from onda_core import Assimilator, SampleError
from onda_core.forecast.sold_out import SoldOut

KINDS = ["none", "seasonal", "pooled", "given"]
DEMAND = np.random.default_rng(0).gamma(16, 100 / 16, (420, 2)).round()


def opened(kind, shortage):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": shortage}
    return Assimilator.from_spec(
        {"dimension": 2, "cost": cost, "forecast": {"kind": kind}, "window": 200}
    )


def run(kind, shortage, told):
    """The true cost and the promise, a day, and the last result."""
    onda, costs, promises = opened(kind, shortage), [], []
    onda.add(DEMAND[:120], forecasts=np.full((120, 2), 100.0) if kind == "given" else None)
    for demand in DEMAND[120:]:
        if kind == "given":
            onda.expect([100, 100])
        result = onda.solve()
        order = result.decision
        costs.append(np.maximum(order - demand, shortage * (demand - order)).sum())
        promises.append(result.certificate)
        seen = demand if told == "demand" else np.minimum(demand, order)
        onda.add(seen, sold_out=demand >= order if told == "flags" else None)
    return np.mean(costs), np.mean(promises), result


@pytest.mark.parametrize("kind", KINDS)
def test_sales_with_flags_cost_about_what_demand_does_and_the_promise_holds(kind):
    cost, promise, result = run(kind, 4, "flags")
    assert cost < 1.05 * run(kind, 4, "demand")[0]
    assert promise > cost
    assert result.guarantee == "assumed"
    assert "logistic tail" in result.message
    assert result.sold_out == pytest.approx(0.2, abs=0.08)


def test_sales_without_flags_get_a_note_that_says_what_to_send():
    assert "Send sold_out" in " ".join(run("seasonal", 1, "sales")[2].notes)
    assert not run("seasonal", 1, "demand")[2].notes


def test_the_expected_demand_is_the_mean_of_the_logistic_tail():
    forecast = np.array([[100.0], [2 * np.log(2) * 10]])  # a logistic scale of 10
    found = SoldOut(1, None, 0).demand(np.array([110.5]), np.array([True]), forecast, True)
    law = stats.logistic(100, 10)
    above = integrate.quad(lambda d: d * law.pdf(d), 110.5, 1000)[0] / law.sf(110.5)
    assert found.expected[0] == pytest.approx(above)
    assert found.drawn[0] >= 110.5


def test_flags_that_are_all_false_change_nothing():
    plain, flagged = opened("seasonal", 4), opened("seasonal", 4)
    plain.add(DEMAND)
    flagged.add(DEMAND, sold_out=np.zeros(DEMAND.shape, bool))
    assert flagged.solve().certificate == plain.solve().certificate
    assert flagged.solve().guarantee == plain.solve().guarantee


@pytest.mark.parametrize(
    ("flags", "cause"), [([[True]], "has the shape"), ([[2, 0], [0, 0]], "true or false")]
)
def test_wrong_flags_are_refused(flags, cause):
    with pytest.raises(SampleError, match=cause):
        opened("none", 4).add(DEMAND[:2], sold_out=flags)


def test_flags_are_refused_for_returns():
    onda = Assimilator.from_spec({"dimension": 2, "cost": {"kind": "mean_cvar"}})
    with pytest.raises(SampleError, match="for a cost on demand"):
        onda.add([0.1, 0.2], sold_out=[True, False])


@pytest.mark.parametrize("kind", ["seasonal", "pooled"])
def test_a_shop_that_always_stocked_half_climbs_to_its_demand_within_sixty_days(kind):
    onda, past = opened(kind, 4), DEMAND[:300]
    onda.add(np.ceil(past / 2), sold_out=np.ones(past.shape, bool))
    assert onda.solve().decision.max() < 300  # it has not run away on its own draws
    for demand in DEMAND[300:360]:
        order = onda.solve().decision
        onda.add(np.minimum(demand, order), sold_out=demand >= order)
    assert onda.solve().decision == pytest.approx(
        stats.gamma(16, scale=100 / 16).ppf(0.8), rel=0.15
    )
