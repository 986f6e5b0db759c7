"""Mehrotra's interior-point method for the function in ``kinks``, for dense, cold problems.

Each kink's gap a'v is split into the parts above and below zero. At the optimum,

    above·(high - y) = 0  and  below·(y - low) = 0

for its multiplier y; a side with an infinite slope has no such part. Eliminating both parts and y
leaves one Cholesky factor per iteration, of ∇²(κ√(v'Qv)) + A'WA, whatever the number of atoms.
"""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import LinAlgError, cho_factor, cho_solve
from scipy.linalg.blas import dsyrk, ssyrk

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.solvers.hinge.kinks import Kinks

_MAX_ITERATIONS = 50
_PRECISION = 1e-9
_EARLY, _SLACK = 3e-5, 0.1
_SIGNS = np.array([[1.0], [-1.0]])


class _Step(NamedTuple):
    v: Vector
    multipliers: Vector
    parts: Matrix
    slacks: Matrix


class InteriorPoint:
    """``parts`` and ``slacks`` have a row for above and one for below, and a column per kink."""

    def __init__(
        self,
        rows: Matrix,
        kinks: Kinks,
        first_atom: int,
        linear: Vector,
        square: Matrix,
        weight: float,
    ) -> None:
        self._limits, self._atoms = sparse.csr_array(rows[:first_atom]), rows[first_atom:]
        self._rough_atoms, self._needs_all = self._atoms.astype(np.float32), False
        self._linear, self._square, self._weight = linear, square, weight
        self._slopes = np.array([kinks["high"], -kinks["low"]])
        self._has = np.isfinite(self._slopes) & (kinks["high"] > kinks["low"])
        self._equal = np.flatnonzero(np.isinf(self._slopes).all(axis=0))
        self._equalities = rows[self._equal, :-1]

    def run(self, v: Vector) -> Generator[None, None, Indices | None]:
        """Move v to the optimum. Returns the kinks that it lies on, the surest first; or None."""
        size = float(np.abs(self._linear[:-1]).max() + self._weight) or 1.0
        typical_slope = size * len(v) / self._has.shape[1]
        self._start(v, typical_slope)
        first_gap = self._duality_gap()
        for _ in range(_MAX_ITERATIONS):
            if (gap := self._duality_gap()) <= _PRECISION * size * np.abs(v[:-1]).max():
                break
            try:
                self._factor_quickly(v, is_early=gap > _EARLY * first_gap)
            except (LinAlgError, ValueError):
                break  # it is as near as rounding allows, or it has diverged
            step = self._predict_and_correct()
            length = 0.995 * self._longest(step)
            v += length * step.v
            self._multipliers += length * step.multipliers
            self._parts += length * step.parts
            self._slacks += length * step.slacks
            yield None
        if not self._duality_gap() <= 1e-6 * size * min(np.abs(v).max(), 1e6):
            return None
        # On a kink both parts vanish. Off it, one part stays and its slack vanishes.
        looseness = self._looseness() * typical_slope / np.abs(v[:-1]).mean()
        on = np.flatnonzero((looseness < 1e-2) & (self._slopes.sum(axis=0) > 0))
        return on[np.argsort(looseness[on], kind="stable")]

    def _start(self, v: Vector, typical_slope: float) -> None:
        """Each multiplier midway between its slopes, and each part well above 0."""
        has, width = self._has, self._slopes.sum(axis=0)
        self._slacks = np.where(has, np.where(np.isfinite(width), width / 2, typical_slope), 1.0)
        self._multipliers = np.where(has[1], self._slacks[1] - self._slopes[1], 0.0)  # low + slack
        self._multipliers[has[0]] = (self._slopes[0] - self._slacks[0])[has[0]]  # high - slack
        gaps = self._gaps(v)
        above_and_below = np.maximum(_SIGNS * gaps, 0.0)
        self._parts = (above_and_below + np.abs(gaps).mean() + 1e-3 * np.abs(v[:-1]).mean()) * has

    def _predict_and_correct(self) -> _Step:
        """Aim each product at σμ, where μ is their mean, and σ = (μ after a step toward 0 / μ)³."""
        products = self._parts * self._slacks
        affine = self._step(-products)
        length = self._longest(affine)
        reached = (self._parts + length * affine.parts) * (self._slacks + length * affine.slacks)
        centre = (reached.sum() / products.sum()) ** 3 * products.sum() / self._has.sum()
        second_order = affine.parts * affine.slacks
        return self._step((centre - products - second_order) * self._has)

    def _duality_gap(self) -> float:
        return (self._parts * self._slacks).sum()

    def _looseness(self) -> Vector:
        """1/W: how far each kink's gap moves for a unit change of its multiplier."""
        return (self._parts / self._slacks).sum(axis=0)

    def _gaps(self, v: Vector) -> Vector:
        return np.concatenate([self._limits @ v, self._atoms @ v])

    def _combine(self, multipliers: Vector) -> Vector:
        """A'y, without the constant's entry."""
        limits, atoms = np.split(multipliers, [self._limits.shape[0]])
        return (self._limits.T @ limits + atoms @ self._atoms)[:-1]

    def _factor_quickly(self, v: Vector, is_early: bool) -> None:
        if not self._needs_all:
            try:
                return self._factor(v, self._single_gram if is_early else self._partial_gram)
            except (LinAlgError, ValueError):
                self._needs_all = True
        return self._factor(v, self._gram)

    def _factor(self, v: Vector, gram: Callable[[Vector], Matrix]) -> None:
        looseness = self._looseness()
        self._stiffness = np.divide(1, looseness, np.zeros(len(looseness)), where=looseness > 0)
        limits, atoms = np.split(self._stiffness, [self._limits.shape[0]])
        hessian = gram(atoms)
        hessian += (self._limits.T @ (self._limits * limits[:, None])).toarray()
        gradient = self._linear
        if self._weight:
            norm = np.sqrt(v @ self._square @ v)
            unit = self._square @ v / norm
            gradient = gradient + self._weight * unit
            hessian += self._weight / norm * (self._square - np.outer(unit, unit))
        self._dual_miss = gradient[:-1] + self._combine(self._multipliers)
        self._primal_miss = self._gaps(v) - self._parts[0] + self._parts[1]
        hessian = hessian[:-1, :-1]
        hessian[np.diag_indices_from(hessian)] *= 1 + 1e-13
        hessian[np.diag_indices_from(hessian)] += 1e-16 * hessian.diagonal().mean()
        self._root = cho_factor(hessian)
        self._pulled = cho_solve(self._root, self._equalities.T, check_finite=False)

    def _gram(self, stiffness: Vector, kept: Indices | slice = slice(None)) -> Matrix:
        """The atoms' part of A'WA takes most of the time, and need not be exact."""
        return dsyrk(1.0, (self._atoms[kept] * np.sqrt(stiffness[kept])[:, None]).T)

    def _single_gram(self, stiffness: Vector) -> Matrix:
        roots = np.sqrt(stiffness / stiffness.max()).astype(np.float32)
        return stiffness.max() * ssyrk(1.0, (self._rough_atoms * roots[:, None]).T).astype(float)

    def _partial_gram(self, stiffness: Vector) -> Matrix:
        """Near the end, only the atoms on or near the kink are stiff."""
        edge = np.sort(stiffness)[-self._atoms.shape[1] - 20 :][0]
        return self._gram(stiffness, np.flatnonzero(stiffness >= _SLACK * edge))

    def _step(self, changes: Matrix) -> _Step:
        """Newton's step that changes each product of a part and its slack by this much."""
        shift = self._primal_miss - (_SIGNS * changes / self._slacks).sum(axis=0)
        right = -self._dual_miss - self._combine(self._stiffness * shift)
        move = cho_solve(self._root, right, check_finite=False)
        miss = self._equalities @ move + self._primal_miss[self._equal]
        forces = np.linalg.lstsq(self._equalities @ self._pulled, miss)[0] if len(miss) else miss
        move = np.append(move - self._pulled @ forces, 0.0)
        multipliers = self._stiffness * (self._gaps(move) + shift)
        multipliers[self._equal] = forces
        slacks = -_SIGNS * multipliers * self._has
        return _Step(move, multipliers, (changes - self._parts * slacks) / self._slacks, slacks)

    def _longest(self, step: _Step) -> float:
        """The longest step, up to 1, that leaves all parts and slacks positive."""
        parts = (step.parts / np.where(self._has, self._parts, 1.0)).min()
        return -1 / min(parts, (step.slacks / self._slacks).min(), -1.0)
