"""A k-d tree that divides space into cells, so that a sample finds its cluster in log time.

Each row of a tree is (coordinate, threshold, first child), or (-1, 0, cell) for a leaf.
"""

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.kernel import kernel


@kernel
def _widest(points: Matrix, weights: Vector, members: Indices) -> tuple[float, int, float]:
    """The largest scatter along one coordinate, that coordinate, and the mean along it."""
    width = points.shape[1]
    sums, squares, total = np.zeros(width), np.zeros(width), 0.0
    for k in members:
        total += weights[k]
        for i in range(width):
            offset = points[k, i] - points[members[0], i]
            sums[i] += weights[k] * offset
            squares[i] += weights[k] * offset * offset
    largest, widest = 0.0, 0
    for i in range(width):
        scatter = squares[i] - sums[i] * (sums[i] / total)
        if scatter > largest:
            largest, widest = scatter, i
    return largest, widest, points[members[0], widest] + sums[widest] / total


@kernel
def grow_tree(points: Matrix, weights: Vector, cells: int) -> Matrix:
    """Split the most scattered cell at its mean until there are ``cells`` of them."""
    cells = min(cells, len(points))
    tree = np.zeros((2 * cells, 3))
    order = np.arange(len(points))
    node, first, last = np.zeros((3, cells), np.int64)
    scatter, axis, middle = np.zeros(cells), np.zeros(cells, np.int64), np.zeros(cells)
    last[0] = len(points)
    scatter[0], axis[0], middle[0] = _widest(points, weights, order)
    size = 1
    while size < cells:
        cell = 0
        for other in range(size):
            if scatter[other] > scatter[cell]:
                cell = other
        if scatter[cell] <= 0:
            break
        split = first[cell]
        for at in range(first[cell], last[cell]):
            if points[order[at], axis[cell]] <= middle[cell]:
                order[at], order[split] = order[split], order[at]
                split += 1
        if split == first[cell] or split == last[cell]:  # points that differ only by rounding
            scatter[cell] = 0.0
            continue
        parent, child = node[cell], 2 * size - 1
        tree[parent, 0], tree[parent, 1], tree[parent, 2] = axis[cell], middle[cell], child
        node[size], first[size], last[size] = child + 1, split, last[cell]
        node[cell], last[cell] = child, split
        for half in (cell, size):
            members = order[first[half] : last[half]]
            scatter[half], axis[half], middle[half] = _widest(points, weights, members)
        size += 1
    for cell in range(size):
        tree[node[cell], 0], tree[node[cell], 2] = -1, cell
    return tree


@kernel
def pour(
    tree: Matrix, points: Matrix, weights: Vector, sums: Matrix, counts: Vector, error: float
) -> float:
    """Add weighted points to their cells; returns ``error`` plus their squared distances."""
    for k in range(len(points)):
        at = 0
        while tree[at, 0] >= 0:
            at = int(tree[at, 2]) + (points[k, int(tree[at, 0])] > tree[at, 1])
        cell = int(tree[at, 2])
        counts[cell] += weights[k]
        for i in range(points.shape[1]):
            sums[cell, i] += weights[k] * points[k, i]
            if counts[cell] == 0:
                sums[cell, i] = 0.0
            else:
                error += (points[k, i] - sums[cell, i] / counts[cell]) ** 2
    return error
