"""The examples of formulas and limits run, and keep their limits."""

import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest

from onda_core import Assimilator

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def test_the_wind_farm_bids_up_to_its_limit(capsys):
    runpy.run_path(str(EXAMPLES / "wind.py"))
    wind = np.array(capsys.readouterr().out.split()[1:], float)
    onda = Assimilator.from_spec(tomllib.loads((EXAMPLES / "wind.toml").read_text()))
    onda.add(wind[:, None])
    result = onda.solve()
    (bid,), (limit,) = result.decision, result.limits
    assert (result.status, limit["bound"]) == ("optimal", pytest.approx(4))
    assert limit["empirical"] == pytest.approx(bid - np.sort(wind)[:73].mean())
    assert result.empirical_cost == pytest.approx(
        np.maximum(12 * (bid - wind), 5 * (wind - bid)).mean()
    )


@pytest.mark.parametrize(("name", "most"), [("tracking", 0.003), ("fill_rate", 100)])
def test_an_example_on_real_data_meets_its_limit(name, most):
    result = runpy.run_path(str(EXAMPLES / f"{name}.py"))["result"]
    (limit,) = result.limits
    assert (result.status, result.confidence) == ("optimal", 0.95)
    assert limit["empirical"] < limit["bound"] <= limit["at_most"]
    assert result.empirical_cost < result.certificate < most
