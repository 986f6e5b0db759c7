"""The inner maximum for a piecewise-affine cost (Mohajerin Esfahani and Kuhn 2018, Cor. 5.1)."""

from typing import NamedTuple

import numpy as np

from onda_core.ambiguity.ball import Ball, Box
from onda_core.arrays import IndexMatrix, Matrix, Vector
from onda_core.kernel import summing_kernel

_SLIVER = 1e-7
"""The share of an atom that is sent far away when the supremum is only approached."""


class Scores(NamedTuple):
    """One pass over the atoms. Arrays have a row per atom and a column per block."""

    total: float
    size: float
    best: IndexMatrix
    margin: Matrix
    """How far the best piece lies above the next."""
    regret: Matrix
    """Per group and piece: the cost missed if the whole group used that piece."""


def priced_pieces(rows: Matrix, price: float, support: Box) -> tuple[Matrix, float]:
    """The pieces after the adversary's best reply at ``price`` (λ), raised where it is too low.

    A slope steeper than λ is followed to the wall, so an open side needs λ at least that slope.
    """
    m = len(support.lower)
    slopes = rows[:, :m]
    wall = np.where(slopes > 0, support.upper, support.lower)
    steepness = np.abs(slopes)
    # Rounding in λ, multiplied by a distant wall, would loosen the bound for nothing.
    held = np.isinf(wall) | (steepness <= price * (1 + 1e-11))
    price = max(price, float(steepness.max(where=held, initial=0.0)))
    if held.all():
        return rows, price
    excess = np.sign(slopes) * np.maximum(steepness - price, 0.0)
    lifted = (excess * np.where(held, 0.0, wall)).reshape(len(rows), rows.shape[1] - m, -1)
    return np.hstack([slopes - excess, rows[:, m:] + lifted.sum(axis=2)]), price


def score(ball: Ball, rows: Matrix, labels: IndexMatrix, groups: int) -> Scores:
    best, margin = np.empty_like(labels), np.empty(labels.shape)
    regret = np.zeros((groups, len(rows)))
    total, size = _score(ball.points, ball.weights, rows, labels, best, margin, regret)
    return Scores(total, size, best, margin, regret)


@summing_kernel
def _score(
    points: Matrix, weights: Vector, rows: Matrix, labels: IndexMatrix,
    best: IndexMatrix, margin: Matrix, regret: Matrix,
) -> tuple[float, float]:  # fmt: skip
    m, blocks = points.shape[1], labels.shape[1]
    width = m // blocks
    values = np.empty(len(rows))
    total = size = 0.0
    for k in range(len(points)):
        cost = 0.0
        for block in range(blocks):
            top, second, choice = -np.inf, -np.inf, 0
            for j in range(len(rows)):
                value = rows[j, m + block]
                for offset in range(width):
                    i = np.uint64(block * width + offset)  # unsigned: no check for a negative index
                    value += rows[j, i] * points[k, i]
                values[j] = value
                second = max(second, min(top, value))
                if value > top:
                    top, choice = value, j
            for j in range(len(rows)):
                regret[labels[k, block], j] += weights[k] * (top - values[j])
            best[k, block], margin[k, block] = choice, top - second
            cost += top
        total += weights[k] * cost
        size += weights[k] * abs(cost)
    return total, size


def worst_distribution(ball: Ball, shares: Matrix, transport: Matrix) -> tuple[Matrix, Vector]:
    """Build the distribution that the linear programme's multipliers describe.

    ``shares``, of shape (atoms, blocks, pieces), splits each atom among the pieces.
    ``transport``, of shape (2, pieces, m), is the radius spent on moving up and on moving down.
    """
    n, blocks, pieces = shares.shape
    wanted = 1e-12 * ball.radius < transport.sum(axis=0).reshape(pieces, blocks, -1).sum(axis=2).T
    starved = wanted & (np.einsum("k,kbj->bj", ball.weights, shares) < _SLIVER / n)
    shares[0] += _SLIVER * starved
    shares /= shares.sum(axis=2, keepdims=True)

    # One uniform variable per atom picks the piece in every block at once, so an atom splits
    # into a few parts rather than into pieces**blocks.
    steps = shares.cumsum(axis=2)[:, :, :-1]
    edges = np.sort(np.hstack([np.zeros((n, 1)), steps.reshape(n, -1), np.ones((n, 1))]), axis=1)
    lengths = np.diff(edges, axis=1)
    atom, part = np.nonzero(lengths > 1e-14)
    middle = edges[atom, part] + lengths[atom, part] / 2
    chosen = (middle[:, None, None] > steps[atom]).sum(axis=2)
    chosen = chosen.repeat(ball.points.shape[1] // blocks, axis=1)
    points, weights = ball.points[atom], ball.weights[atom] * lengths[atom, part]

    shifts = np.zeros_like(points)
    walls = ((1, ball.support.upper), (-1, ball.support.lower))
    for (sign, wall), budgets in zip(walls, transport, strict=True):
        rooms = np.where(np.isinf(wall), 1.0, sign * (wall - points))
        for piece, budget in enumerate(budgets):
            room = rooms * (chosen == piece)
            capacity = weights @ room
            shifts += sign * room * (budget / np.where(capacity > 0, capacity, np.inf))
    spent = float((weights @ np.abs(shifts)).sum())
    if spent > ball.radius:
        shifts *= ball.radius / spent
    return ball.support.clip(points + shifts), weights / weights.sum()
