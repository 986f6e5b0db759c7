"""The audit's false alarms on steady streams, and its delay after a shift."""

import argparse

import numpy as np
from scipy.optimize import brentq

from benchmarks.common import table
from onda_core import Assimilator, Certificate
from onda_core.arrays import Matrix
from onda_core.spec.parse import parse_spec
from tests.truths import HARDER, LISTED, Truth, mean_cvar

PROBLEMS = {
    "Study 1": LISTED["Study 1, data × 1"],
    "Study 2": LISTED["Study 2, data × 1"],
    **{name: truth for name, truth in LISTED.items() if not name.startswith("Study")},
    "Mean-CVaR, Gaussian, tail 0.05": mean_cvar(None, 0.05, 1.0),
    "Mean-CVaR, t(5), tail 0.05": HARDER["Mean-CVaR, t(5), tail 0.05"],
}
BATCH = 10


def shifted(truth: Truth, result: Certificate, rng: np.random.Generator) -> Matrix:
    """100 samples, rescaled so that the true cost is one standard deviation above the bound.

    For mean-CVaR only the volatility grows, which is the hard case: most days look as before.
    """
    cost, large = parse_spec(truth.spec).build()["cost"], truth.draw(rng, 20_000)
    x = np.append(result.decision, list(result.auxiliary.values()))
    centre = large.mean(axis=0) if result.auxiliary else 0.0
    target = result.certificate + cost.value(x, large).std()

    def miss(factor: float) -> float:
        return cost.value(x, centre + factor * (large - centre)).mean() - target

    factor = brentq(miss, 1, 0 if truth.spec["cost"]["kind"] == "quadratic" else 20, xtol=1e-3)
    return centre + factor * (truth.draw(rng, 100) - centre)


def first_alarm(onda: Assimilator, samples: Matrix) -> tuple[float, Certificate]:
    first = np.inf
    for end in range(BATCH, len(samples) + 1, BATCH):
        onda.add(samples[end - BATCH : end])
        result = onda.solve()
        first = min(first, end if result.audit.alarm else np.inf)
    return first, result


def measure(name: str, streams: int) -> list[object]:
    truth, false, delays = PROBLEMS[name], 0, []
    for stream in range(streams):
        rng = np.random.default_rng([7, stream])
        onda = Assimilator.from_spec(truth.with_settings())
        first, result = first_alarm(onda, truth.draw(rng, 2000))
        false += first < np.inf
        if not result.audit.alarm:
            delays.append(first_alarm(onda, shifted(truth, result, rng))[0])
    caught = f"{100 * np.isfinite(delays).mean():.1f}%"
    return [name, f"{100 * false / streams:.1f}%", caught, f"{np.median(delays):.0f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=200)
    parser.add_argument("--only", default="", help="problems whose name contains this")
    options = parser.parse_args()
    header = ["Problem", "False alarms", "Shifts caught within 100", "Median delay"]
    table(header, (measure(name, options.streams) for name in PROBLEMS if options.only in name))
