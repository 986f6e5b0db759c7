"""A ridge regression that learns row by row."""

import numpy as np

from onda_core.arrays import Matrix, Vector

_MEMORY = 2000
"""In rows."""
_INDEPENDENT_ITEMS = 40
"""Items move together, so however many there are, a row counts as at most this many."""
_OUTLIER = 3.0


class Regression:
    """The posterior mean of β, for a normal prior and errors of a known size."""

    def __init__(self, prior: Vector, spread: Vector) -> None:
        self.coefficients = prior.copy()
        self._prior, self._precision = prior, spread**-2.0
        self.gram, self.moments = np.zeros((len(prior), len(prior))), np.zeros(len(prior))

    def learn(
        self, inputs: Matrix, targets: Vector, sizes: Vector, places: list[int] | None = None
    ) -> None:
        """``inputs`` has a column for each item, and a row for each of ``places``; the rest are 0.

        An item whose error's size is infinite is left out, and the loss is Huber's.
        """
        count = np.count_nonzero(sizes < np.inf)
        if not count:
            return
        at = np.arange(len(inputs)) if places is None else np.array(places)
        surprise = np.abs(targets - self.coefficients[at] @ inputs) / sizes
        roots = (
            np.sqrt(min(1, _INDEPENDENT_ITEMS / count) / np.maximum(1, surprise / _OUTLIER)) / sizes
        )
        scaled = inputs * roots
        self.gram *= 1 - 1 / _MEMORY
        self.moments *= 1 - 1 / _MEMORY
        self.gram[at[:, None], at] += scaled @ scaled.T
        self.moments[at] += scaled @ (targets * roots)
        used = slice(np.flatnonzero(self.gram.diagonal()).max(initial=0) + 1)
        precision = self.gram[used, used] + np.diag(
            (self._precision + 1e-12 * self.gram.diagonal())[used]
        )
        self.coefficients[used] = np.linalg.solve(
            precision, (self.moments + self._precision * self._prior)[used]
        )
