"""Numerical checks of a user's cost. They can refute its assumptions, never prove them."""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import OutsideDomainError, SolverError, SpecError
from onda_core.model.ball import Ball, Box
from onda_core.model.costs.base import SmoothCost

_TRIALS_PER_SCALE = 6


def spot_check(
    cost: SmoothCost, start: Vector, decisions: Box, support: Box, data: Matrix | None = None
) -> None:
    """Raise ``SpecError`` on a wrong gradient or curvature, near ``data`` or near the origin."""
    rng = np.random.default_rng(0)
    checked = 0
    problem: SolverError | None = None
    for scale in np.repeat([0.1, 1.0, 10.0], _TRIALS_PER_SCALE):
        x, other_x = _draw(rng, start, scale * (np.abs(start).max() or 1.0), decisions)
        centre = np.zeros(cost.dimension) if data is None else data[rng.integers(len(data))]
        spread = 1.0 if data is None else data.std(axis=0) / 10
        sample, other_sample = _draw(rng, centre, scale * spread, support)
        try:
            _check_segment(partial(_in_decision, cost, sample), x, other_x, convex=True)
            _check_segment(partial(_in_sample, cost, x), sample, other_sample, convex=False)
            checked += 1
        except OutsideDomainError as error:
            problem = error
        except SolverError as error:
            raise SpecError(f"cost: {error}") from error
    if not checked:
        raise SpecError(f"cost: {problem}")


def _draw(rng: np.random.Generator, centre: Vector, scale: float | Vector, box: Box) -> Matrix:
    """Two points inside the box. Reflection, unlike clipping, keeps them off its edge."""
    lower, upper = box.lower, box.upper
    points = np.clip(centre, lower, upper) + np.minimum(scale, (upper - lower) / 2) * rng.uniform(
        -1, 1, (2, len(centre))
    )
    return 2 * np.clip(points, lower, upper) - points


def _in_decision(cost: SmoothCost, sample: Vector, x: Vector) -> tuple[float, Vector]:
    return cost.value(x, sample[None])[0], cost.decision_gradient(x, sample[None])[0]


def _in_sample(cost: SmoothCost, x: Vector, sample: Vector) -> tuple[float, Vector]:
    return cost.value(x, sample[None])[0], cost.sample_gradient(x, sample[None])[0]


def _check_segment(
    function: Callable[[Vector], tuple[float, Vector]], start: Vector, end: Vector, convex: bool
) -> None:
    """Along a convex function, a chord's slope lies between the slopes at its two ends.

    A short chord therefore tests the gradient, even across a kink, and a long one the curvature.
    """
    name, shape = (
        ("decision_gradient", "convex in x") if convex else ("sample_gradient", "concave in ξ")
    )
    value, gradient = function(start)
    for length in (1e-5, 1.0):
        step = length * (end - start)
        far_value, far_gradient = function(start + step)
        rise, near, far = far_value - value, float(gradient @ step), float(far_gradient @ step)
        slack = 1e-5 * float(np.abs(gradient) @ np.abs(step)) + 1e-13 * abs(value)
        slack += 1e-13 * float(np.abs(gradient) @ np.abs(start))
        low, high = (near, far) if convex else (far, near)
        if length < 1 and abs(rise - (near + far) / 2) > abs(far - near) + slack:
            raise SpecError(
                f"cost: {name} disagrees with value: it gives the slope {near / length:.6g} "
                f"where finite differences give {rise / length:.6g}"
            )
        if length == 1 and not low - slack <= rise <= high + slack:
            raise _wrong_shape(shape, start, end)


def check_tangents(cost: SmoothCost, x: Vector, ball: Ball) -> None:
    """The certificate rests on the cost lying below its tangents at the atoms; try that at x.

    The trials go to other atoms, and along each axis as far as the adversary can reach.
    """
    places, powers, axes = _trials(cost.dimension)
    starts, others = ball.points.take((places * len(ball.points)).astype(int), axis=0)
    values, gradients = cost.value(x, starts), cost.sample_gradient(x, starts)
    reach = np.array([1, ball.total**0.5, ball.total, 10 * ball.total])[powers] * ball.radius
    axes = axes * ball.metric.scale
    for ends in (others, ball.support.clip(starts + reach * axes)):
        with suppress(OutsideDomainError):
            reached, steps = cost.value(x, ends), ends - starts
            slack = 1e-5 * np.vecdot(np.abs(gradients), np.abs(steps))
            slack += 1e-9 * (np.abs(values) + np.abs(reached)).max()
            above = reached - values - np.vecdot(gradients, steps) - slack
            if above.max() > 0:
                raise _wrong_shape("concave in ξ", starts[above.argmax()], ends[above.argmax()])


@lru_cache(maxsize=2)
def _trials(m: int) -> tuple[Matrix, Indices, Matrix]:
    """For each: two places among the atoms, which of four distances to go, and the direction."""
    rng, count = np.random.default_rng(0), max(200, 8 * m)
    axes = np.vstack([np.eye(m), -np.eye(m)])[np.arange(count) % (2 * m)]
    return rng.random((2, count)), rng.integers(4, size=(count, 1)), axes


def _wrong_shape(shape: str, start: Vector, end: Vector) -> SpecError:
    return SpecError(
        f"cost: value is not {shape} between {start[:10].round(4).tolist()} and "
        f"{end[:10].round(4).tolist()}, so no certificate would hold"
    )
