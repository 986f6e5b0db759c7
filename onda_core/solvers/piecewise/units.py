"""Units in which every number of the programme is about 1, as the LP solver's tolerances need."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Mask, Vector
from onda_core.model.costs.base import Cost
from onda_core.model.costs.formula import newsvendor_in
from onda_core.model.costs.terms import terms_of
from onda_core.model.feasible import FeasibleSet
from onda_core.model.formula.vocabulary import ONE
from onda_core.model.limits import Risk
from onda_core.solvers.tie_break import tie_break

_ROOM = 1e3
"""An entry with next to no effect, such as cash, gets a unit of at most this times its extent."""


class Units(NamedTuple):
    """The sizes that one programme is scaled by."""

    spread: Vector
    """The size of each column of the samples."""
    variables: Vector
    """The size of each entry of x, and then of each excess (see ``support``)."""
    terms: list[Vector]
    """For each risk, the size of each of its terms."""
    nudge: Vector
    """The cost of one unit of each variable that breaks ties between optima."""

    @classmethod
    def of(
        cls,
        risks: Sequence[Risk],
        variables: int,
        feasible: FeasibleSet,
        spread: Vector,
        x: Vector,
        is_nudged: Mask,
    ) -> "Units":
        """Choose units for data of the size ``spread``, and decisions near x."""
        units = np.zeros(variables)
        units[: len(x)] = _units_of_x(risks, variables, feasible, spread, x)
        sizes = [_positive(risk.terms.magnitudes(units, spread)) for risk in risks]
        units[len(x) :] = _matching(risks, sizes, variables, len(x), spread)[len(x) :]
        nudge = np.zeros(variables)
        nudge[: len(x)] = tie_break(len(x)) * is_nudged
        return cls(spread, units, sizes, nudge)

    @property
    def risks(self) -> Vector:
        """The size of each risk, which is that of its largest term."""
        return np.array([sizes.max() for sizes in self.terms])

    @property
    def natural(self) -> float:
        """The size of the cost, which tolerances refer to where the cost itself is about 0."""
        return float(self.terms[0].sum())

    @property
    def unresolved(self) -> float:
        """The size of the cost's maxima that are too small for the LP solver to optimise at all."""
        maxima = self.terms[0][1:]
        return float(maxima[maxima < 1e-8 * self.terms[0].max()].sum())

    def suit(self, spread: Vector) -> bool:
        """Tell whether data of this size are still within a factor of ten of these units."""
        change = spread / self.spread
        return bool(change.min() > 0.1 and change.max() < 10)


def may_be_nudged(cost: Cost, feasible: FeasibleSet) -> Mask:
    """Tell which entries of x can take a tie-breaking cost without opening a way to infinity."""
    entries = np.arange(len(feasible.lower))
    # An auxiliary variable, such as a CVaR's threshold, is held in by its own cost.
    is_held_in = (entries >= cost.decision_size) & np.isin(entries, terms_of(cost).entries.variable)
    newsvendor = newsvendor_in(cost)
    if newsvendor:  # and an order by the cost of a shortage
        is_held_in[: cost.decision_size] = newsvendor.shortage > 0
    return np.isfinite(feasible.lower) | is_held_in


def within_reach(units: Vector, feasible: FeasibleSet) -> Vector:
    """Cut back the units of entries that the bounds and the budget keep far smaller."""
    lower, upper = feasible.lower[: len(units)], feasible.upper[: len(units)]
    extent = np.maximum(np.abs(lower), np.abs(upper))
    if feasible.budget is not None:  # an entry can exceed it only by the others' short sales
        shorts = np.clip(-lower, 0.0, units)
        extent = np.minimum(extent, abs(feasible.budget) + np.sort(shorts)[:-1].sum())
    return np.minimum(units, _ROOM * np.maximum(extent, feasible.magnitude))


def _units_of_x(
    risks: Sequence[Risk], variables: int, feasible: FeasibleSet, spread: Vector, x: Vector
) -> Vector:
    """Make each entry as large as it takes to match the rest of some maximum, within its bounds."""
    extent = np.maximum(np.abs(feasible.lower), np.abs(feasible.upper))
    known = np.zeros(variables)
    known[: len(x)] = np.where(np.isfinite(extent), np.minimum(extent, feasible.magnitude), 0.0)
    known[: len(x)] = np.maximum(known[: len(x)], np.abs(x))
    sizes = [risk.terms.magnitudes(known, spread) for risk in risks]
    for risk, size in zip(risks, sizes, strict=True):
        size[0] = max(size[0], abs(risk.at_most) if risk.at_most < np.inf else 0.0)
    matching = _matching(risks, sizes, variables, len(x), spread)[: len(x)]
    matching[np.isinf(matching)] = feasible.magnitude
    own = slice(risks[0].terms.decision_size)
    matching[own] = within_reach(matching[own], feasible)
    return _positive(np.maximum(np.minimum(matching, extent), np.abs(x)))


def _matching(
    risks: Sequence[Risk],
    sizes: Sequence[Vector],
    variables: int,
    first_excess: int,
    spread: Vector,
) -> Vector:
    """Return the least amount of each variable that changes some term by that term's own size.

    For an entry of x, the affine part counts only if there is no maximum.
    """
    matching = np.full(variables, np.inf)
    for risk, size in zip(risks, sizes, strict=True):
        terms = risk.terms
        piece, column, variable, value = terms.entries.where(terms.entries.variable != ONE)
        ratios = size[terms.term_of[piece]] / np.abs(value * np.append(spread, 1.0)[column])
        counts = (ratios > 0) & ((piece > 0) | (terms.count == 1) | (variable >= first_excess))
        np.minimum.at(matching, variable[counts], ratios[counts])
    return matching


def _positive(sizes: Vector) -> Vector:
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)
