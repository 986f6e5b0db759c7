"""A ridge regression that learns row by row."""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import called, summing_kernel
from onda_core.solvers.cholesky import cholesky, solve_lower, solve_upper

_MEMORY = 2000
"""In rows."""
_INDEPENDENT_ITEMS = 40
"""Items move together, so however many there are, a row counts as at most this many."""
_OUTLIER = 3.0
"""An error of more than so many sizes counts only as one of that many, as in Huber's loss."""


class Regression:
    """The posterior mean of β, for a normal prior and errors of a known size."""

    def __init__(self, prior: Vector, spread: Vector, doubt: float = 0.0) -> None:
        """``doubt`` is how far a coefficient may differ from one row to the next.

        It bounds the weight of a row whose inputs are huge, as at a season's first peak.
        """
        self._doubt = doubt
        self.coefficients = prior.copy()
        self._prior, self._precision = prior, spread**-2.0
        self._all_places = np.arange(len(prior))
        self.gram, self.moments = np.zeros((len(prior), len(prior))), np.zeros(len(prior))

    def learn(
        self,
        inputs: Matrix,
        targets: Vector,
        sizes: Vector,
        places: Indices | None = None,
        solves: bool = True,
    ) -> None:
        """Learn one row. An item whose error's size is infinite is left out.

        ``inputs`` has a column for each item, and a row for each of ``places``; the rest are 0.
        Unless it ``solves``, the coefficients stay as they are until a later row.
        """
        _learn(
            self.coefficients,
            self.gram,
            self.moments,
            self._prior,
            self._precision,
            self._all_places if places is None else places,
            inputs,
            targets,
            sizes,
            self._doubt,
            solves,
        )


@called
def _weights(
    coefficients: Vector,
    places: Indices,
    inputs: Matrix,
    targets: Vector,
    sizes: Vector,
    doubt: float,
) -> Vector:
    """Return each item's weight: its precision, less where it is an outlier or one of many."""
    weights, count, leverage = targets.copy(), 0, np.zeros(len(sizes))
    for a in range(len(places)):
        for i in range(len(sizes)):
            weights[i] -= coefficients[places[a]] * inputs[a, i]
            leverage[i] += (doubt * inputs[a, i] / sizes[i]) ** 2
    common = 0.0
    for i in range(len(sizes)):
        count += sizes[i] < np.inf
        common += min(max(weights[i] / sizes[i], -_OUTLIER), _OUTLIER) if sizes[i] < np.inf else 0.0
    share = min(1.0, _INDEPENDENT_ITEMS / max(count, 1))
    if doubt and count > 1:  # a surprise that the items share is one observation, and not many
        share /= 1 + (share * count - 1) * min(1.0, (common / count / 1.5) ** 4)
    for i in range(len(sizes)):
        size = sizes[i] * np.sqrt(1 + leverage[i])
        surprise = abs(weights[i]) / size
        weights[i] = np.sqrt(share / max(1.0, surprise / _OUTLIER)) / size
    return weights


@summing_kernel
def _learn(
    coefficients: Vector,
    gram: Matrix,
    moments: Vector,
    prior: Vector,
    precision: Vector,
    places: Indices,
    inputs: Matrix,
    targets: Vector,
    sizes: Vector,
    doubt: float,
    solves: bool,
) -> None:
    """Add a row to the lower triangle of the normal equations, and solve them."""
    roots, items = _weights(coefficients, places, inputs, targets, sizes, doubt), len(sizes)
    if not roots.any():
        return
    used = places.max() + 1
    for a in range(used, len(moments)):
        used = a + 1 if gram[a, a] else used
    for a in range(used):
        moments[a] *= 1 - 1 / _MEMORY
        for b in range(a + 1):
            gram[a, b] *= 1 - 1 / _MEMORY

    scaled = np.empty((len(places), items))
    for a in range(len(places)):
        moment = 0.0
        for i in range(items):
            scaled[a, i] = inputs[a, i] * roots[i]
            moment += scaled[a, i] * (targets[i] * roots[i])
        moments[places[a]] += moment
        for b in range(a + 1):
            product = 0.0
            for i in range(items):
                product += scaled[a, i] * scaled[b, i]
            gram[max(places[a], places[b]), min(places[a], places[b])] += product

    if not solves:
        return
    root, solution = np.empty((used, used)), np.empty(used)
    for a in range(used):
        for b in range(a):
            root[a, b] = gram[a, b]
        root[a, a] = gram[a, a] * (1 + 1e-12) + precision[a]
        solution[a] = moments[a] + precision[a] * prior[a]
    cholesky(root, 1e-12)
    solve_upper(root, solve_lower(root, solution))
    for a in range(used):
        coefficients[a] = solution[a]
