"""The nudge that makes every solver pick the same decision where several are optimal."""

import numpy as np

from onda_core.arrays import Vector


def tie_break(size: int) -> Vector:
    """Return a tiny cost for each entry of x, far below the weight of one sample."""
    return 1e-8 * np.sqrt(np.linspace(1, 4, size))
