"""How the bundle method learns the curvature that its steps assume."""

import numpy as np

from onda_core.arrays import Matrix, Vector


def adapt_metric(
    metric: Matrix, step: Vector, slope_change: Vector, promised: float, gained: float, miss: float
) -> Matrix:
    """Update after a trial step, whose cut passes ``miss`` below the point that it left."""
    # On a parabola, the miss is half of s'y. Anything else is a kink, which is for the cuts.
    if 0.35 <= miss / (step @ slope_change) <= 0.65:
        metric = _bfgs(metric, step, slope_change)
    elif gained < promised / 10 and miss > 10 * promised:
        metric = metric * 2
    return metric / 3 if gained >= 0.95 * promised else metric  # no curvature in sight


def _bfgs(metric: Matrix, step: Vector, change: Vector) -> Matrix:
    """Powell's damped update, which stays positive definite along flat directions."""
    image = metric @ step
    assumed, observed = float(step @ image), float(step @ change)
    if observed < 0.2 * assumed:
        blend = 0.8 * assumed / (assumed - observed)
        change = blend * change + (1 - blend) * image
    elif observed > 1e3 * assumed:  # the metric is in the wrong units altogether
        return metric * min(observed / assumed / 10, 1e6)
    elif change @ np.linalg.solve(metric, change) > 1e4 * observed:  # a kink across the step
        return metric
    updated = metric - np.outer(image, image / assumed) + np.outer(change, change / (step @ change))
    return updated + 1e-9 * np.diag(updated.diagonal())
