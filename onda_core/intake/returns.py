"""Prices to returns."""

import numpy as np

from onda_core.arrays import Matrix


def simple_returns(prices: Matrix) -> Matrix:
    """One row fewer than the prices."""
    with np.errstate(over="ignore"):
        return prices[1:] / prices[:-1] - 1
