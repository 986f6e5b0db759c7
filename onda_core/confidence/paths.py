"""The ``calibrated`` radius for a decision that is chosen on paths first, and certified after."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector, chunks
from onda_core.atoms.anchors import FEWEST_APART
from onda_core.confidence.fit import FOLDS
from onda_core.confidence.margin import Spread, samples_needed
from onda_core.confidence.policy import Claim
from onda_core.model.ball import Ball
from onda_core.model.costs.newsvendor import Newsvendor
from onda_core.model.costs.terms import terms_of
from onda_core.model.problem import Problem
from onda_core.solvers.method import best_so_far
from onda_core.solvers.table import solver_for

_Newsvendors = tuple[Matrix, Vector, Vector]
"""Some items' demand on each path, with their holding and their shortage."""


class Reuse(NamedTuple):
    """How often the samples behind a ball's atoms are used."""

    own_share: float
    """The share of the paths that the decision was chosen on which are the ball's."""
    overlap: int
    """The number of paths that any one sample is on."""
    fitted: Iterable[_Newsvendors] | None
    """What the decision was fitted to, if not to the atoms themselves."""


class PathCalibration:
    """Sets the radius so that the certificate reaches an upper confidence bound on the mean cost.

    The ball has no support, so a radius adds the steepest slope times itself to the mean cost.
    Each sample is on ``overlap`` paths, which therefore count as fewer independent ones.
    """

    def __init__(self, problem: Problem, window: int | None) -> None:
        self._problem, self._cost = problem.relaxed(), problem.cost
        self._terms, self._window = terms_of(problem.cost), window

    def claim(self, x: Vector, ball: Ball, log_beta: float, reuse: Reuse) -> Claim:
        """Return the radius for x."""
        own_share, overlap, fitted = reuse
        atoms, n = ball.points, len(ball.points)
        costs = self._cost.value(x, atoms)
        margin = Spread.of(costs).width(max(1, int(n / self._inflation(costs, overlap))), log_beta)
        if n >= 2 * FOLDS * overlap:
            margin += own_share * self._optimism(atoms, overlap, fitted)
        steepest = self._terms.lipschitz(x, ball.metric)
        radius = margin / steepest if steepest else 0.0

        needed = max(samples_needed(self._cost, log_beta, by_item=True), FEWEST_APART * overlap)
        if n < needed:
            is_narrow = self._window and self._window < needed
            hint = f"but the window holds only {self._window}" if is_narrow else f"and has {n}"
            what = "demand" if isinstance(self._cost, Newsvendor) else "samples"
            doubt = f"calibration needs at least {needed} paths of {what}, {hint}"
        elif not (radius or np.ptp(atoms, axis=0).any()):
            doubt = "the samples have not varied yet"
        else:
            return Claim(radius, "asymptotic")
        return Claim(radius, "none", f"no confidence is claimed: {doubt}")

    def _inflation(self, costs: Vector, overlap: int) -> float:
        """Return the factor by which paths that share samples raise the variance of the mean."""
        centred = costs - costs.mean()
        size = np.abs(centred).max()
        if not size:
            return 1.0
        centred /= size
        shared = sum(max(0.0, centred[lag:] @ centred[:-lag]) for lag in range(1, overlap))
        return float(1 + 2 * shared / (centred @ centred))

    def _optimism(
        self, atoms: Matrix, overlap: int, fitted: Iterable[_Newsvendors] | None
    ) -> float:
        """Return how much more the best decision costs on paths that it was not chosen on.

        A fold is a run of paths, and those that share a sample with it are left out too.
        """
        n, folds = len(atoms), list[tuple[Indices, Indices]]()
        for fold in np.array_split(np.arange(n), FOLDS):
            near = np.arange(fold[0] - overlap + 1, fold[-1] + overlap) % n
            folds.append((fold, near))
        total, cost = 0.0, self._cost
        if fitted is None and isinstance(cost, Newsvendor):
            fitted = (
                (np.ascontiguousarray(atoms[:, items].T), cost.holding[items], cost.shortage[items])
                for items in chunks(atoms.shape[1], n)
            )
        if fitted is not None:  # a newsvendor's best decision has a closed form
            for own, holding, shortage in fitted:
                slopes = holding[:, None], shortage[:, None]
                total -= _quantile_cost(own, own, *slopes)
                for fold, near in folds:
                    total += _quantile_cost(np.delete(own, near, axis=1), own[:, fold], *slopes)
        else:
            total -= self._solved_cost(atoms, atoms)
            for fold, near in folds:
                total += self._solved_cost(np.delete(atoms, near, axis=0), atoms[fold])
        return max(0.0, total / n) if math.isfinite(total) else 0.0

    def _solved_cost(self, known: Matrix, scored: Matrix) -> float:
        """Return the total cost on the ``scored`` atoms of the best decision for the ``known``."""
        *_, best = best_so_far(solver_for(self._problem).steps(self._problem.ball_around(known)))
        return float(self._cost.value(best.x, scored).sum())


def _quantile_cost(known: Matrix, scored: Matrix, holding: Matrix, shortage: Matrix) -> float:
    """Return the total cost on ``scored`` of each item's best order for its row of ``known``."""
    count = known.shape[1]
    ranks = np.ceil(shortage / (holding + shortage) * count).astype(int).clip(1, count) - 1
    surplus = np.take_along_axis(np.sort(known, axis=1), ranks, axis=1).clip(0) - scored
    return float(np.maximum(holding * surplus, -shortage * surplus).sum())
