"""Estimates of the samples' shape that are positive definite for any samples."""

import numpy as np

from onda_core.arrays import Mask, Matrix, Vector

_STILL = 1e-3
"""The spread of a column that has not varied, as a share of the smallest that has."""


def spreads(samples: Matrix, weights: Vector) -> Vector:
    deviations, varies = _deviations(samples, weights)
    least = deviations[varies].min() * _STILL if varies.any() else np.abs(samples).max()
    return np.where(varies, deviations, least or 1.0)


def recency(n: int) -> Vector:
    """Weights, oldest first: a quarter is shared alike, and the rest halves with each n/8."""
    fading = 0.5 ** (np.arange(n)[::-1] / max(n / 8, 20))
    return 0.25 / n + 0.75 * fading / fading.sum()


def correlation_root(samples: Matrix, weights: Vector) -> Matrix:
    """The Cholesky factor of the correlations, shrunk toward none (Ledoit and Wolf 2004)."""
    (n, m), (deviations, varies) = samples.shape, _deviations(samples, weights)
    standard = (samples - weights @ samples) / np.where(varies, deviations, np.inf)
    correlation = (standard.T * weights) @ standard
    scatter = weights @ (standard**2).sum(axis=1) ** 2 - (correlation**2).sum()
    np.fill_diagonal(correlation, 1.0)
    noise, signal = scatter * (weights @ weights), (correlation**2).sum() - m
    shrinkage = np.clip(noise / signal, 1 / n, 1.0) if signal > 0 else 1.0
    return np.linalg.cholesky((1 - shrinkage) * correlation + shrinkage * np.eye(m))


def _deviations(samples: Matrix, weights: Vector) -> tuple[Vector, Mask]:
    sizes = np.abs(samples).max(axis=0)
    relative = samples / np.where(sizes > 0, sizes, 1.0)  # the samples' own squares could underflow
    deviations = np.sqrt(weights @ (relative - weights @ relative) ** 2)
    return deviations * sizes, deviations > 1e-9
