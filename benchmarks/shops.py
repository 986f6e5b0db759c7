"""Simulated shops to which ordinary things happen, at random sizes and dates.

Demand is negative binomial around a known mean, so an order's expected cost is known exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from onda_core.arrays import Indices, Matrix, Vector


class Rhythm(NamedTuple):
    """How often a shop's samples come, and how many there are."""

    every: str
    periods: list[float]
    fewest: int
    most: int
    scored: int


RHYTHMS = {
    "hourly": Rhythm("h", [24, 168], 500, 1000, 48),
    "daily": Rhythm("D", [7, 365.25], 150, 600, 28),
    "weekly": Rhythm("7D", [52], 110, 200, 40),
    "monthly": Rhythm("MS", [12], 60, 110, 24),
}


@dataclass
class Shop:
    """A shop's true mean demand, by sample and item, and what has happened to it."""

    rhythm: str
    mean: Matrix
    shape: float
    """The variance of demand is mean + mean² / shape."""
    events: list[str] = field(default_factory=list)
    recorded: list[tuple[Any, Any]] = field(default_factory=list)
    """Pairs of some cells, and what the history holds there in place of a draw."""

    @property
    def first_scored(self) -> int:
        return len(self.mean) - RHYTHMS[self.rhythm].scored

    def draw(self, rng: np.random.Generator) -> Matrix:
        """Return a history of demand."""
        demand: Matrix = rng.negative_binomial(self.shape, self._success(self.mean)) * 1.0
        for cells, values in self.recorded:
            demand[cells] = values
        return demand

    def expected_cost(self, supply: Vector, sample: int, shortage: float) -> float:
        """Return the expected cost of having this supply for that sample, at a holding of 1."""
        mean, whole = self.mean[sample], np.floor(supply)
        success = self._success(mean)
        left = supply * stats.nbinom.cdf(whole, self.shape, success)
        left -= mean * stats.nbinom.cdf(whole - 1, self.shape + 1, success)
        return float(((1 + shortage) * left + shortage * (mean - supply)).sum())

    def _success(self, mean: Matrix) -> Matrix:
        return self.shape / (self.shape + np.maximum(mean, 1e-9))


def _between(rng: np.random.Generator, least: float, most: float) -> float:
    """Draw a size whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(least), np.log(most))))


def _season(rng: np.random.Generator, count: int, period: int) -> Vector:
    """Return a season's factors: uneven, with one peak, or with phases that have nothing."""
    phases = np.arange(period)
    distance = np.abs(phases - period / 2)
    uneven = rng.uniform(0.7, 1.4, period) if period < 20 else 1 + 0.3 * np.cos(distance / 8)
    peak = 1 + _between(rng, 0.5, 6) * np.exp(-((distance / max(0.6, period / 26)) ** 2))
    closed = np.cos(2 * np.pi * distance / period).clip(0) if period == 24 else phases > 0
    shapes = [uneven, peak, uneven * closed] if period in (7, 24) else [uneven, peak]
    factors = shapes[rng.integers(len(shapes))]
    return factors[(np.arange(count) + rng.integers(period)) % period]


def huge_sale(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    when = min(when, shop.first_scored - 1)
    sale = (shop.mean[:when, items].mean(axis=0) + 1) * _between(rng, 5, 300)
    shop.recorded.append(((when, items), sale.round()))


def closure(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[when : when + round(_between(rng, 2, 20))] = 0


def new_level(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[when:, items] *= _between(rng, 1.5, 8) ** rng.choice([-1, 1])


def trend(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[:, items] *= np.exp(np.linspace(rng.uniform(-3, 2), 0, len(shop.mean)))[:, None]


def discontinued(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[when:, items[items > 0]] = 0  # the first item stays, so that something has a cost


def launch(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[:when, items] = 0


def slow_start(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.mean[:when, items] *= _between(rng, 0.001, 0.05)


def constant_start(shop: Shop, rng: np.random.Generator, when: int, items: Indices) -> None:
    shop.recorded.append(((slice(min(when, shop.first_scored)), items), 1))


EVENTS: list[Callable[[Shop, np.random.Generator, int, Indices], None]] = [
    huge_sale,
    closure,
    new_level,
    trend,
    discontinued,
    launch,
    slow_start,
    constant_start,
]


def random_shop(rng: np.random.Generator) -> Shop:
    """Return a shop of 1 to 1,000 items, with up to three events. Some fall in the scored time."""
    name = str(rng.choice(list(RHYTHMS), p=[0.15, 0.5, 0.2, 0.15]))
    rhythm = RHYTHMS[name]
    count = int(rng.integers(rhythm.fewest, rhythm.most))
    width = int(_between(rng, 1, 1001))
    sizes = _between(rng, 0.5, 300) * rng.lognormal(0, 0.7, width)
    mean = _season(rng, count, int(rhythm.periods[0]))[:, None] * sizes
    shop = Shop(name, mean, shape=_between(rng, 5, 100))
    for _ in range(rng.integers(4)):
        event = EVENTS[rng.integers(len(EVENTS))]
        when = count - round(_between(rng, rhythm.scored / 2, count - 20))
        items = rng.permutation(width)[: int(np.ceil(width * rng.choice([0.1, 0.5, 1])))]
        event(shop, rng, when, items)
        shop.events.append(f"{event.__name__} of {len(items)} at {when - shop.first_scored}")
    return shop
