"""What features and holidays add to a forecast."""

from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from onda_core.arrays import Matrix, Vector
from onda_core.forecast.pooled.regression import Regression

MOST_TERMS = 64
_SPREAD_OF_FLAGS, _SPREAD_OF_MEASURES = 0.25, 0.02
"""The prior's, as a share of the level: for a flag that is set, and for one standard deviation."""
_OWN_SHARE, _CATEGORY = 0.1, 0.3
_MATERIAL, _MEMORY = 0.25, 400
"""A feature matters if its effect is this share of the error, over about so many samples."""


class Terms:
    """Turns features into numbers. A term gets its place when it is first not 0.

    A flag is a number that is 0 or 1, or a category of a text. Flags also count a sample later, as
    on the day after a holiday, and in pairs. Any other number counts by its distance from usual.
    """

    def __init__(self) -> None:
        self.places: dict[str, int] = {}
        self.usual: dict[str, Matrix] = {}
        """For each measure, its count, its mean, and the mean square distance from that mean."""
        self.previous: dict[str, Any] = {}

    def of(self, features: dict[str, Any]) -> dict[str, Any]:
        flags, terms = self._flags(features), {}
        for name, values in features.items():
            if name in self.usual and values.dtype.kind == "f":
                _, mean, square = self.usual[name]
                with np.errstate(all="ignore"):
                    distance = np.clip((values - mean) / np.sqrt(square), -3, 3)
                terms[f"~{name}"] = np.nan_to_num(distance)
        numeric = [name for name in flags if name in features]
        pairs = {f"{a}&{b}": flags[a] * flags[b] for a, b in combinations(numeric, 2)}
        before = {
            f"{name}<": value * (1 - flags.get(name, 0)) for name, value in self.previous.items()
        }
        return {
            name: value for name, value in (terms | flags | before | pairs).items() if np.any(value)
        }

    def learn(self, features: dict[str, Any], terms: dict[str, Any], items: int) -> None:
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
        self.previous = {
            name: value for name, value in self._flags(features).items() if name in features
        }

    def is_new(self, name: str, values: NDArray[Any]) -> bool:
        """Whether it has a word with no place, or a number where there were only flags."""
        if values.dtype.kind == "U":
            return not self._flags({name: values}).keys() <= self.places.keys()
        return name not in self.usual and not np.isin(values[values == values], (0, 1)).all()

    def _flags(self, features: dict[str, Any]) -> dict[str, Any]:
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


class Events:
    """A term may scale an item's forecast, or add a share of its level whatever the phase. So a
    holiday can be like a Sunday. Each item has its own filter around the common effect."""

    def __init__(self, items: int) -> None:
        self.terms, self._items = Terms(), items
        self.common = Regression(
            np.zeros(2 * MOST_TERMS), np.full(2 * MOST_TERMS, _SPREAD_OF_FLAGS)
        )
        self.own = np.zeros((2 * MOST_TERMS, items))
        self.own_variance = np.ones((2 * MOST_TERMS, items))
        self.total_effects, self.total_error = np.zeros(MOST_TERMS), np.zeros(1)
        """Fading sums over all items: the size of each term's effect, and of the errors."""

    def inputs(
        self, terms: dict[str, Any], forecast: Vector, level: Vector
    ) -> tuple[list[int], Matrix]:
        """The places of those that are not 0, and their values."""
        known = [name for name in terms if name in self.terms.places]
        places = [2 * self.terms.places[name] + k for name in known for k in (0, 1)]
        values = [
            terms[name] * base * _weight(name) for name in known for base in (forecast, level)
        ]
        return places, np.reshape(values, (len(places), self._items))

    def flags(self, terms: dict[str, Any]) -> dict[int, Vector]:
        """Those that are set, by their places. A category is always set, so it says no more."""
        known = (name for name in terms if name in self.terms.places and not {"~", "="} & set(name))
        return {
            self.terms.places[name]: np.broadcast_to(terms[name], self._items) for name in known
        }

    def effect(self, places: list[int], inputs: Matrix) -> Vector:
        return self._effects(places, inputs).sum(axis=0)

    def _effects(self, places: list[int], inputs: Matrix) -> Matrix:
        """Return what each input adds to each item's forecast."""
        return (self.common.coefficients[places, None] + self.own[places]) * inputs

    def weigh(self, places: list[int], inputs: Matrix, errors: Vector) -> None:
        """Add one sample to the sums that tell how much each term matters."""
        effects = self._effects(places, inputs)
        by_term = np.abs(effects[::2] + effects[1::2]).sum(axis=1)
        self.total_effects *= 1 - 1 / _MEMORY
        self.total_effects[[place // 2 for place in places[::2]]] += by_term
        self.total_error += np.abs(errors).sum() - self.total_error / _MEMORY

    def matters(self, feature: str) -> bool:
        """Tell whether leaving out this feature would make the errors clearly larger."""
        places = [
            place
            for term, place in self.terms.places.items()
            if term == f"~{feature}" or term.startswith(f"{feature}=") or feature in term.split("&")
        ]
        return bool(self.total_effects[places].sum() > _MATERIAL * self.total_error[0])

    def learn(self, places: list[int], inputs: Matrix, residuals: Vector, sizes: Vector) -> None:
        if not places:
            return
        self.common.learn(inputs, residuals, sizes, places)
        variances = self.own_variance[places] * (_OWN_SHARE * _SPREAD_OF_FLAGS) ** 2
        gains = variances * inputs / ((variances * inputs**2).sum(axis=0) + sizes**2)
        self.own[places] += gains * (residuals - self.effect(places, inputs))
        self.own_variance[places] *= 1 - gains * inputs


def _weight(name: str) -> float:
    """All coefficients have one prior, so a term that is expected to do little is made small."""
    if name[0] == "~":
        return _SPREAD_OF_MEASURES / _SPREAD_OF_FLAGS
    return _CATEGORY if "=" in name and not name.startswith("holiday's") else 1.0
