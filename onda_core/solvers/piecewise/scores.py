"""The inner maximum for a piecewise-affine cost (Mohajerin Esfahani and Kuhn 2018, Cor. 5.1)."""

from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Labels, Matrix, Vector
from onda_core.kernel import inline, summing_kernel
from onda_core.model.ball import Ball, Box


class Scores(NamedTuple):
    """One pass over the atoms."""

    rows: Matrix
    """The pieces that were scored."""
    total: float
    size: float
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


def score(ball: Ball, rows: Matrix, labels: Labels, groups: int) -> Scores:
    """``labels`` has a group for each atom and block; or no rows, if there are no groups yet."""
    regret = np.zeros((groups, len(rows)))
    return Scores(rows, *_score(ball.points, ball.weights, rows, labels, regret), regret)


@inline
def _pieces(points: Matrix, k: int, rows: Matrix, block: int, width: int, values: Vector) -> int:
    """Write each piece's value for one block of atom k, and return the highest piece."""
    best = 0
    for j in range(len(rows)):
        value = rows[j, points.shape[1] + block]
        for offset in range(width):
            i = np.uint64(block * width + offset)  # unsigned: no check for a negative index
            value += rows[j, i] * points[k, i]
        values[j] = value
        best = j if value > values[best] else best
    return best


@summing_kernel
def _score(
    points: Matrix, weights: Vector, rows: Matrix, labels: Labels, regret: Matrix
) -> tuple[float, float]:
    blocks, values = labels.shape[1], np.empty(len(rows))
    width = points.shape[1] // blocks
    total = size = 0.0
    for k in range(len(points)):
        cost = 0.0
        for block in range(blocks):
            top = values[_pieces(points, k, rows, block, width, values)]
            if len(labels):
                for j in range(len(rows)):
                    regret[labels[k, block], j] += weights[k] * (top - values[j])
            cost += top
        total += weights[k] * cost
        size += weights[k] * abs(cost)
    return total, size


@summing_kernel
def rank(points: Matrix, rows: Matrix, first_block: int, best: Labels, margin: Matrix) -> None:
    """For some blocks, write each atom's highest piece and how far it lies above the next."""
    width, values = points.shape[1] // (rows.shape[1] - points.shape[1]), np.empty(len(rows))
    for k in range(len(points)):
        for column in range(best.shape[1]):
            top = best[k, column] = _pieces(points, k, rows, first_block + column, width, values)
            lead = np.inf
            for j in range(len(rows)):
                lead = lead if j == top else min(lead, values[top] - values[j])
            margin[k, column] = lead if lead < np.inf else 0.0


@summing_kernel
def relabel(points: Matrix, rows: Matrix, labels: Labels, first_child: Indices) -> None:
    """Move the members of each group that has children to the child of their highest piece."""
    width, values = points.shape[1] // labels.shape[1], np.empty(len(rows))
    for k in range(len(labels)):
        for block in range(labels.shape[1]):
            child = first_child[labels[k, block]]
            if child >= 0:
                labels[k, block] = child + _pieces(points, k, rows, block, width, values)
