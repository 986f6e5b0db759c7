"""Features and holidays as numbers that a regression can weigh."""

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Matrix, Vector

MOST_TERMS = 64
MEASURE, LOGARITHM = "~", "^"
"""How the names of a number's two terms begin."""
_MOST_VARIATION = 0.5
"""A positive number whose deviation is within this share of its mean is like a price."""
_FARTHEST_RATIO = 2.0
"""An elasticity is not followed further outside the history than by this factor."""


class Terms:
    """Turns features into numbers. A term gets its place when it is first not 0.

    A flag is a number that is 0 or 1, or a category of a text. Flags also count a sample later, as
    on the day after a holiday, and in pairs. Any other number counts by its distance from usual.
    One that is like a price also counts by its logarithm, whose coefficient is an elasticity.
    """

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self.usual: dict[str, Matrix] = {}
        """The count, the fading mean and the variance of each numeric feature that is no flag."""
        self.ranges: dict[str, Matrix] = {}
        """The least value, the largest value and the long-run mean of each such feature."""
        self.previous: dict[str, Any] = {}

    def of(self, features: Mapping[str, Any]) -> dict[str, Any]:
        flags, terms = self._flags(features), {}
        for name, values in features.items():
            if name in self.usual and values.dtype.kind == "f":
                _, mean, square = self.usual[name]
                with np.errstate(all="ignore"):
                    distance = np.clip((values - mean) / np.sqrt(square), -3, 3)
                terms[MEASURE + name] = np.nan_to_num(distance)
                terms[LOGARITHM + name] = self._logarithm(name, values)
        numeric = [name for name in flags if name in features]
        pairs = {f"{a}&{b}": flags[a] * flags[b] for a, b in combinations(numeric, 2)}
        before = {
            f"{name}<": value * (1 - flags.get(name, 0)) for name, value in self.previous.items()
        }
        return {
            name: value for name, value in (terms | flags | before | pairs).items() if np.any(value)
        }

    def learn(self, features: Mapping[str, Any], terms: dict[str, Any], items: int) -> None:
        for name in terms:
            if len(self.places) < MOST_TERMS:
                self.places.setdefault(name, len(self.places))
        for name, values in features.items():
            if values.dtype.kind != "f" or (
                name not in self.usual and np.isin(values[values == values], (0, 1)).all()
            ):
                continue
            count, mean, square = self.usual.setdefault(name, np.zeros((3, items)))
            count += (is_known := ~np.isnan(values))
            distance = np.where(is_known, values - mean, 0.0)
            mean += distance / np.clip(count, 1, 60)
            square += (distance**2 * (count > 1) - square) * is_known / np.clip(count - 1, 1, 400)
            if name not in self.ranges:
                self.ranges[name] = np.repeat([[np.inf], [-np.inf], [0.0]], items, axis=1)
            least, most, centre = self.ranges[name]
            least[:], most[:] = np.fmin(least, values), np.fmax(most, values)
            centre += np.where(is_known, values - centre, 0.0) / np.clip(count, 1, 2000)
        self.previous = {
            name: value for name, value in self._flags(features).items() if name in features
        }

    def is_new(self, name: str, values: NDArray[Any]) -> bool:
        """Whether it has a word with no place, or a number where there were only flags."""
        if values.dtype.kind == "U":
            return not self._flags({name: values}).keys() <= self.places.keys()
        return name not in self.usual and not np.isin(values[values == values], (0, 1)).all()

    def far_outside(self, name: str, values: NDArray[Any]) -> tuple[float, float, float] | None:
        """Return a value that lies far outside an item's history, with that history's two ends."""
        if name not in self.ranges or values.dtype.kind != "f":
            return None
        least, most, _ = self.ranges[name]
        values, slack = np.broadcast_to(values, least.shape), (most - least) / 4
        is_far = (least <= most) & ((values < least - slack) | (values > most + slack))
        first = int(is_far.argmax())
        return (values[first], least[first], most[first]) if is_far.any() else None

    def _logarithm(self, name: str, values: NDArray[Any]) -> Vector:
        """Return the logarithm of a measure over its mean, or 0 where it is not like a price."""
        (least, most, centre), square = self.ranges[name], self.usual[name][2]
        is_like_a_price = (values > 0) & (centre > 0) & (square < (_MOST_VARIATION * centre) ** 2)
        near = np.clip(values, least / _FARTHEST_RATIO, most * _FARTHEST_RATIO)
        return np.log(np.divide(near, centre, np.ones(len(centre)), where=is_like_a_price))

    def _flags(self, features: Mapping[str, Any]) -> dict[str, Any]:
        flags: dict[str, Any] = {}
        for name, values in features.items():
            if values.dtype.kind == "U":
                flags |= {
                    f"{name}={kind}": 1.0 * (values == kind)
                    for kind in np.unique(values)[:MOST_TERMS]
                    if kind
                }
            elif name not in self.usual:
                flags[name] = 1.0 * (values == 1)
        return {name: value for name, value in flags.items() if value.any()}
