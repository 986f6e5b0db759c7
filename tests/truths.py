"""Problems whose true expected cost is known in closed form, for coverage studies."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from app.examples import example_spec
from app.examples.simulate import STUDY_1, STUDY_2


@dataclass
class Truth:
    spec: dict
    draw: Callable
    expected_cost: Callable
    """Of a certificate's decision."""

    def with_settings(self, **tables):
        return {k: v for k, v in self.spec.items() if k not in ("radius", "confidence")} | tables


def study(number, scale=1.0):
    spec, mixture = example_spec(f"study{number}"), (STUDY_1, STUDY_2)[number - 1]
    A, C = np.array(spec["cost"]["A"]), np.array(spec["cost"]["C"])
    B = np.array(spec["cost"].get("B", np.zeros((len(A), len(C)))))

    def expected_cost(result):
        x = result.decision
        return (
            x @ A @ x + scale * x @ B @ mixture.mean + scale**2 * (C * mixture.second_moment).sum()
        )

    return Truth(spec, lambda rng, n: scale * mixture.draw(rng, n), expected_cost)


def newsvendor(draw, mean, shortfall, items=1):
    """``shortfall(x)`` is E(ξ - x)₊."""
    cost = {"kind": "newsvendor", "holding": 1.0, "shortage": 4.0}

    def expected_cost(result):
        return float((result.decision - mean + 5 * shortfall(result.decision)).sum())

    spec = {"dimension": items, "cost": cost, "support": {"lower": 0.0}}
    return Truth(spec, lambda rng, n: draw(rng, (n, items)), expected_cost)


def lognormal_newsvendor(sigma=0.5, items=1):
    mean = np.exp(3 + sigma**2 / 2)

    def shortfall(x):
        z = (3 - np.log(np.maximum(x, 1e-300))) / sigma
        return mean * stats.norm.cdf(z + sigma) - x * stats.norm.cdf(z)

    return newsvendor(lambda rng, size: rng.lognormal(3, sigma, size), mean, shortfall, items)


def pareto_newsvendor(shape=3.0):
    def shortfall(x):
        return (1 + x) ** (1 - shape) / (shape - 1)

    return newsvendor(lambda rng, size: rng.pareto(shape, size), 1 / (shape - 1), shortfall)


def lumpy_newsvendor():
    """Exponential demand that is twenty times larger on one day in fifty."""

    def draw(rng, size):
        return rng.exponential(np.where(rng.random(size) < 0.02, 20.0, 1.0))

    return newsvendor(draw, 1.38, lambda x: 0.98 * np.exp(-x) + 0.4 * np.exp(-x / 20))


def mean_cvar(freedom=None, tail=0.2, risk_aversion=10.0):
    """The market of Mohajerin Esfahani and Kuhn (2018), section 7: Gaussian, or multivariate t."""
    index = np.arange(1, 11)
    mean, covariance = 0.03 * index, 0.02**2 + np.diag((0.025 * index) ** 2)
    unit = 1.0 if freedom is None else np.sqrt((freedom - 2) / freedom)

    def draw(rng, n):
        noise = rng.multivariate_normal(np.zeros(10), covariance, n, method="cholesky")
        return mean + unit * noise * (
            np.sqrt(freedom / rng.chisquare(freedom, (n, 1))) if freedom else 1
        )

    def expected_cost(result):
        """With the published threshold, which is never below the decision's true mean-CVaR."""
        x, threshold = result.decision, result.auxiliary["threshold"]
        loss, width = -mean @ x, unit * np.sqrt(x @ covariance @ x)
        z = (threshold - loss) / width
        if freedom is None:
            excess = stats.norm.pdf(z) - z * stats.norm.sf(z)
        else:
            excess = (freedom + z**2) / (freedom - 1) * stats.t.pdf(z, freedom) - z * stats.t.sf(
                z, freedom
            )
        return loss + risk_aversion * (threshold + width * excess / tail)

    cost = {"kind": "mean_cvar", "tail": tail, "risk_aversion": risk_aversion}
    return Truth({"dimension": 10, "cost": cost}, draw, expected_cost)


LISTED = {
    **{f"Study {k}, data × {s:g}": study(k, s) for k in (1, 2) for s in (0.01, 1, 100)},
    "Newsvendor, lognormal": lognormal_newsvendor(),
    "Mean-CVaR, Gaussian": mean_cvar(),
    "Mean-CVaR, t(5)": mean_cvar(5),
}
HARDER = {
    "Mean-CVaR, t(5), tail 0.05": mean_cvar(5, 0.05, 1.0),
    "Newsvendor, lognormal σ = 1": lognormal_newsvendor(1.0),
    "Newsvendor, Pareto(3)": pareto_newsvendor(),
    "Newsvendor, rare large days": lumpy_newsvendor(),
}
HARDER |= {
    f"{name}, `mahalanobis`": replace(
        truth, spec=truth.spec | {"transport": {"kind": "mahalanobis"}}
    )
    for name, truth in (LISTED | HARDER).items()
    if name.startswith(("Mean-CVaR", "Study 2, data × 1")) and "100" not in name
}
