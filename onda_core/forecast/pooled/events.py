"""What features and holidays do to a forecast."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.forecast.pooled.history import History
from onda_core.forecast.pooled.regression import Regression
from onda_core.forecast.pooled.terms import LOGARITHM, MEASURE, MOST_TERMS, Terms

_SPREAD_OF_FLAGS, _SPREAD_OF_MEASURES = 0.25, 0.02
"""The prior's, as a share of the level: for a flag that is set, and for one standard deviation."""
_SPREAD_OF_ELASTICITIES = 1.0
_OWN_SHARE, _OWN_ELASTICITY = 0.1, 0.4
"""How far an item's own coefficient may lie from the common one, as a share of those spreads."""
_CATEGORY = 0.3
_MATERIAL, _MEMORY = 0.25, 400
"""A feature matters if its effect is this share of the error, over about so many samples."""
_FLAG_PRIOR, _FLAG_MEMORY = 15, 100
_ABSORBED = 0.15
"""About the rate at which the level takes in an effect that the features have not explained."""


class Effect(NamedTuple):
    """What one sample's features do."""

    mean: Vector
    factors: Vector
    """On the scale."""
    flags: dict[int, Vector]
    """The flags that are set, by their terms' places."""


class _Inputs(NamedTuple):
    """The terms that are not 0, with two rows for each."""

    places: Indices
    values: Matrix
    is_exponent: np.ndarray
    """Whether a row's effect is on the forecast's logarithm, rather than added to the forecast."""


class Events:
    """The effects of the terms, for all items together and for each alone.

    A term may scale an item's forecast, or add a share of its level whatever the phase. So a
    holiday can be like a Sunday. A price multiplies all that by a power of itself. Each item has
    its own Kalman filter around the common coefficients.
    """

    def __init__(self, items: int) -> None:
        self.terms, self._items = Terms(), items
        self.common = Regression(
            np.zeros(2 * MOST_TERMS), np.full(2 * MOST_TERMS, _SPREAD_OF_FLAGS)
        )
        self.own = np.zeros((2 * MOST_TERMS, items))
        self.own_variance = np.ones((2 * MOST_TERMS, items))
        """As a share of the prior's."""
        self.absorbed: dict[str, Vector] = {}
        """A fading mean of each exponent's input, by its place."""
        self.flag_scales, self.flagged = np.zeros((2, MOST_TERMS))
        """The logarithm of each flag's factor on the scale, and how often it has been set."""
        self.total_effects, self.total_error = np.zeros(MOST_TERMS), np.zeros(1)
        """Fading sums over all items: the size of each term's effect, and of the errors."""

    def effect(self, features: Mapping[str, Any], plain: Vector, history: History) -> Effect:
        """Return what these features do to the ``plain`` forecast."""
        terms = self.terms.of(features)
        added, factor = self._added_and_factor(self._inputs(terms, plain, history))
        flags, exponent = self._flags(terms), np.zeros(self._items)
        for place, flag in flags.items():
            exponent += self.flag_scales[place] * flag
        return Effect(history.floored(plain + added) * factor, np.exp(exponent), flags)

    def matters(self, feature: str) -> bool:
        """Tell whether leaving out this feature would make the errors clearly larger."""
        places = [
            place
            for term, place in self.terms.places.items()
            if term in (MEASURE + feature, LOGARITHM + feature)
            or term.startswith(f"{feature}=")
            or feature in term.split("&")
        ]
        return bool(self.total_effects[places].sum() > _MATERIAL * self.total_error[0])

    def learn_scales(self, flags: dict[int, Vector], excesses: Vector) -> None:
        """Learn by what share the errors exceeded their scales, where these flags were set."""
        is_settled, excesses = ~np.isnan(excesses), np.nan_to_num(excesses)
        for place, flag in flags.items():
            if weight := float(flag @ is_settled):
                self.flagged[place] = min(self.flagged[place] + 1, _FLAG_MEMORY)
                rate = 1 / (self.flagged[place] + _FLAG_PRIOR) / len(flags) ** 0.5
                self.flag_scales[place] += np.log1p(rate * (flag @ excesses) / weight)

    def learn(
        self,
        features: Mapping[str, Any],
        plain: Vector,
        history: History,
        values: Vector,
        seen: Vector,
        sizes: Vector,
    ) -> Vector:
        """Learn a row, and return its values as they would have been without the features.

        ``seen`` has the values as far as they are to teach the coefficients.
        """
        terms = self.terms.of(features)
        self.terms.learn(features, terms, self._items)
        inputs = self._inputs(terms, plain, history)  # with any term that is new
        added, factor = self._added_and_factor(inputs)
        mean = (plain + added) * factor
        errors = np.nan_to_num(seen - mean)
        self._weigh(inputs, mean, errors)
        self._learn_coefficients(inputs, mean, factor, errors, sizes)

        # A special day says little of the others.
        added, factor = self._added_and_factor(inputs)
        spread = sum(self.flag_scales[place] * flag for place, flag in self._flags(terms).items())
        trust = np.exp(-2 * np.maximum(0, spread))
        usual = plain + trust * (values / factor - added - plain)
        return history.floored(np.where(sizes < np.inf, usual, values))

    def _inputs(self, terms: dict[str, Any], plain: Vector, history: History) -> _Inputs:
        places, rows, is_exponent = [], [], []
        for name in filter(self.terms.places.__contains__, terms):
            is_logarithm = name.startswith(LOGARITHM)
            places += [2 * self.terms.places[name], 2 * self.terms.places[name] + 1]
            bases = (1.0, 0.0) if is_logarithm else (plain, history.items["size"])
            rows += [terms[name] * base * _weight(name) for base in bases]
            is_exponent += [is_logarithm, False]
        values = np.reshape(rows, (len(places), self._items))
        return _Inputs(np.array(places, np.int64), values, np.array(is_exponent, bool))

    def _flags(self, terms: dict[str, Any]) -> dict[int, Vector]:
        """Return those that are set. A category is always set, so it says no more."""
        return {
            self.terms.places[name]: np.broadcast_to(values, self._items)
            for name, values in terms.items()
            if name in self.terms.places and not {MEASURE, LOGARITHM, "="} & set(name)
        }

    def _coefficients(self, places: Indices) -> Matrix:
        return self.common.coefficients[places, None] + self.own[places]

    def _added_and_factor(self, inputs: _Inputs) -> tuple[Vector, Vector]:
        effects = self._coefficients(inputs.places) * inputs.values
        exponent = effects[inputs.is_exponent].sum(axis=0).clip(-5, 5)
        return effects[~inputs.is_exponent].sum(axis=0), np.exp(exponent)

    def _weigh(self, inputs: _Inputs, mean: Vector, errors: Vector) -> None:
        """Add one sample to the sums that tell how much each term matters."""
        effects = self._coefficients(inputs.places) * inputs.values
        effects[inputs.is_exponent] *= mean
        self.total_effects *= 1 - 1 / _MEMORY
        self.total_effects[inputs.places[::2] // 2] += np.abs(effects[::2] + effects[1::2]).sum(1)
        self.total_error += np.abs(errors).sum() - self.total_error / _MEMORY

    def _learn_coefficients(
        self, inputs: _Inputs, mean: Vector, factor: Vector, errors: Vector, sizes: Vector
    ) -> None:
        """Take one Gauss-Newton step, for the common coefficients and then for each item's own."""
        places, slopes = inputs.places, inputs.values * factor
        if not len(places):
            return
        for k in np.flatnonzero(inputs.is_exponent).tolist():
            # Only a change of price shows its effect, since the level soon takes in the rest.
            absorbed = self.absorbed.setdefault(str(places[k]), np.zeros(self._items))
            slopes[k] = mean * (inputs.values[k] - absorbed)
            absorbed += _ABSORBED * (inputs.values[k] - absorbed)
        targets = errors + (self._coefficients(places) * slopes).sum(axis=0)
        self.common.learn(slopes, targets, sizes, places)

        shares = np.where(inputs.is_exponent, _OWN_ELASTICITY, _OWN_SHARE)
        variances = self.own_variance[places] * (shares[:, None] * _SPREAD_OF_FLAGS) ** 2
        gains = variances * slopes / ((variances * slopes**2).sum(axis=0) + sizes**2)
        self.own[places] += gains * (targets - (self._coefficients(places) * slopes).sum(axis=0))
        self.own_variance[places] *= 1 - gains * slopes


def _weight(name: str) -> float:
    """Return a term's factor. All coefficients have one prior, so this sets what it may do."""
    if name.startswith(LOGARITHM):
        return _SPREAD_OF_ELASTICITIES / _SPREAD_OF_FLAGS
    if name.startswith(MEASURE):
        return _SPREAD_OF_MEASURES / _SPREAD_OF_FLAGS
    return _CATEGORY if "=" in name and not name.startswith("holiday's") else 1.0
