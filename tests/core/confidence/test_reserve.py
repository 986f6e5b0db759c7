"""The reserve's inequality, which assumes nothing of the data."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from onda_core import Assimilator

SPEC = {"dimension": 1, "cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}}
BATCHES = st.lists(st.lists(st.floats(0, 1e6), min_size=1, max_size=9), min_size=2, max_size=25)


def cost_of(result, demand):
    return max(result.decision[0] - demand, 4 * (demand - result.decision[0]))


@given(BATCHES, st.integers(1, 12), st.sampled_from(["none", "seasonal"]))
def test_over_any_stretch_costs_exceed_promises_by_at_most_the_horizon_times_the_reserve(
    batches, horizon, forecast
):
    onda = Assimilator.from_spec(
        SPEC | {"reserve": {"horizon": horizon}, "forecast": {"kind": forecast}}
    )
    result, worst_stretch = None, 0.0
    for batch in batches:
        # A promise answers for one horizon, or for the one sample that was forecast.
        for demand in batch[: horizon if forecast == "none" else 1] if result else ():
            worst_stretch = max(0.0, worst_stretch + cost_of(result, demand) - result.certificate)
        onda.add(np.array(batch)[:, None])
        result = onda.solve()
        assert worst_stretch <= horizon * result.reserve * (1 + 1e-9) + 1e-6


def test_the_reserve_follows_its_formula_and_changes_only_the_certificate():
    plain, kept = Assimilator.from_spec(SPEC), Assimilator.from_spec(SPEC | {"reserve": {}})
    reserve, result = 0.0, None
    for demand in np.random.default_rng(0).lognormal(np.linspace(0, 2, 200)):
        if result:
            reserve = max(0.0, reserve + (cost_of(result, demand) - result.certificate) / 50)
        for onda in (plain, kept):
            onda.add([demand])
        base, result = plain.solve(), kept.solve()
        assert (result.reserve, result.certificate) == pytest.approx(
            (reserve, base.certificate + reserve)
        )
        assert (result.decision, result.optimality_gap) == (base.decision, base.optimality_gap)
    assert reserve > 0


def test_an_upload_of_history_does_not_inflate_the_reserve():
    onda, demand = Assimilator.from_spec(SPEC | {"reserve": {}}), np.full((5000, 1), 100.0)
    onda.add([1.0])
    first = onda.solve()
    onda.add(demand)
    assert onda.solve().reserve == pytest.approx(cost_of(first, 100.0) - first.certificate)
