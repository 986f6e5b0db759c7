"""A shop's costs on one path, worked out unit lot by unit lot and apart from OnDA's simulator."""

from itertools import product

import numpy as np


def path_cost(demand, lots, first, last, holding, shortage, waste=0.0, life=None, backorders=False):
    """One item's total cost from the sample ``first`` up to ``last``.

    ``lots`` has pairs of the sample that a delivery comes before, and its size.
    """
    shelf, owed, total = [], 0.0, 0.0
    for t in range(last):
        shelf += [[came, size] for came, size in sorted(lots) if max(came, 0) == t]
        wanted = demand[t] + owed
        for lot in shelf:
            taken = min(lot[1], wanted)
            lot[1], wanted = lot[1] - taken, wanted - taken
        owed = wanted if backorders else 0.0
        expired = sum(size for came, size in shelf if life and t + 1 - came >= life)
        shelf = [lot for lot in shelf if not (life and t + 1 - lot[0] >= life)]
        if t >= first:
            total += holding * sum(size for _, size in shelf) + waste * expired + shortage * wanted
    return total


def mean_cost(rows, on_hand, due, first, last, late=(1.0,), **costs):
    """The mean for each sample, over all runs of the rows and all delays of the deliveries."""
    total = 0.0
    for delays in product(range(len(late)), repeat=len(due)):
        lots = [(-1, on_hand), *((t + k, size) for (t, size), k in zip(due, delays, strict=True))]
        runs = (np.roll(rows, -start) for start in range(len(rows)))
        found = np.mean([path_cost(run, lots, first, last, **costs) for run in runs])
        total += found * np.prod([late[k] for k in delays])
    return total / (last - first)
