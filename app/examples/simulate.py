"""Simulated samples for the examples."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice

import numpy as np

from onda_core.arrays import Matrix, Vector


@dataclass(frozen=True)
class Mixture:
    """A mixture of Gaussians with independent coordinates; one row per component."""

    weights: Vector
    means: Matrix
    variances: Matrix

    def draw(self, rng: np.random.Generator, count: int) -> Matrix:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        return rng.normal(self.means[chosen], np.sqrt(self.variances[chosen]))

    @property
    def mean(self) -> Vector:
        return self.weights @ self.means

    @property
    def second_moment(self) -> Matrix:
        """The expected outer product E ξξ' of a sample with itself."""
        return (self.means.T * self.weights) @ self.means + np.diag(self.weights @ self.variances)


STUDY_1 = Mixture(
    np.array([0.25, 0.5, 0.25]),
    np.array([[2.0, -4, 3], [-3, 5, 0], [0, 0, -6]]),
    np.array([[1.0, 3, 2], [2, 2, 2], [1, 1, 1]]),
)
STUDY_2 = Mixture(
    np.full(3, 1 / 3), np.random.default_rng(0).uniform(-10, 10, (3, 10)), np.ones((3, 10))
)


def seasonal_demand(rng: np.random.Generator) -> Iterator[tuple[Vector, Vector]]:
    """Endless days of three items, each with its true mean: a busy weekend, a level that drifts."""
    level, usual = np.zeros(3), np.array([120.0, 45.0, 18.0])
    for weekday in cycle([0.75, 0.8, 0.85, 0.9, 1.1, 1.6, 1.0]):
        level = 0.99 * level + rng.normal(0, 0.02, 3)
        mean = usual * weekday * np.exp(level)
        yield rng.poisson(mean * rng.gamma(50, 1 / 50, 3)).astype(float), mean


def simulate(example: str, rng: np.random.Generator, count: int) -> Matrix:
    """Samples that suit the named example. Only the bakery's are not independent."""
    match example:
        case "bakery":
            return np.array([sales for sales, _ in islice(seasonal_demand(rng), count)])
        case "study1":
            return STUDY_1.draw(rng, count)
        case "study2":
            return STUDY_2.draw(rng, count)
        case "newsvendor":
            return rng.lognormal(np.log([60, 90, 40]), [0.3, 0.25, 0.4], (count, 3)).round()
        case "mean-cvar" | "stocks":
            market = rng.standard_t(6, (count, 1)) * [0.006, -0.001, 0.001]
            return market + rng.normal([0.0006, 0.0002, 0.0003], [0.005, 0.005, 0.008], (count, 3))
    return rng.normal([0.02, 0.01], [0.05, 0.02], (count, 2))
