"""The OnDA loop: take in samples, certify the decision, improve it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Self

import numpy as np

from onda_core.ambiguity.ball import Support
from onda_core.ambiguity.compression import AutoCompression, Compression
from onda_core.ambiguity.confidence import Confidence
from onda_core.ambiguity.radii import CalibratedRadius, Radius
from onda_core.ambiguity.sets import AmbiguitySet, Standing
from onda_core.arrays import Matrix, Vector
from onda_core.audit import Auditor
from onda_core.certificate import Certificate, Status
from onda_core.certify.distribution import Distribution
from onda_core.costs.base import ConcaveCost, Cost
from onda_core.decide.constraints import Decision
from onda_core.decide.method import best_so_far
from onda_core.decide.settings import Solver
from onda_core.errors import SampleError, SolverError, SpecError, VoidedError
from onda_core.problem import Problem
from onda_core.report import describe, verdict
from onda_core.samples import check_values, to_matrix
from onda_core.spec.parse import parse_spec

_DONE = object()


class Promise(NamedTuple):
    """What the next samples are scored against."""

    x: Vector
    cost: float
    binding: bool
    """False while a calibrated radius has not made its claim."""


class Assimilator:
    """Turns a stream of samples into decisions with certificates. Use it from one thread at a time.

    >>> onda = Assimilator.from_spec(
    ...     {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 3}, "dimension": 1,
    ...      "radius": {"kind": "fixed", "value": 0.5}}
    ... )
    >>> onda.add([[10], [20], [30]])
    >>> result = onda.solve()
    >>> result.status, result.decision.round(6).tolist(), round(result.certificate, 6)
    ('optimal', [30.0], 11.5)
    """

    def __init__(
        self,
        cost: Cost | ConcaveCost,
        *,
        radius: Radius = CalibratedRadius(),
        confidence: Confidence | None = None,
        decision: Decision = Decision(),
        support: Support = Support(),
        compression: Compression = AutoCompression(),
        window: int | None = None,
        columns: Sequence[str] | None = None,
        solver: Solver = Solver(),
    ) -> None:
        if window is not None and window < 1:
            raise SpecError("window must be at least 1")
        self._problem = Problem.build(cost, decision, support, solver)
        self.dimension = self._problem.cost.dimension
        self.columns = None if columns is None else tuple(columns)
        if self.columns is not None and len(self.columns) != self.dimension:
            raise SpecError(
                f"columns has {len(self.columns)} names, but the cost takes {self.dimension}"
            )
        self._set = AmbiguitySet(self._problem, radius, confidence, compression, window)
        self._method = self._problem.method(self._problem.start)
        self._auditor = Auditor()
        self._standing: Standing | None = None
        self._status: Status = "waiting"
        self._failure: str | None = None
        self._work: Iterator[None] | None = None
        self._frozen = False
        self._promise: Promise | None = None
        self._audited = 0

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """Build from a mapping in the format of docs/spec.md."""
        return cls(**parse_spec(spec).build())

    @property
    def n(self) -> int:
        """The number of samples added so far."""
        return self._set.n

    def add(self, samples: Any) -> None:
        """Take in one row of shape (m,), rows of shape (k, m) or a DataFrame: all, or none."""
        rows = to_matrix(samples, self.dimension, self.columns)
        check_values(rows, self._problem.support, self.columns)
        unseen = rows[max(0, self._audited - self.n) :]
        if self._promise is not None and len(unseen):
            x, promised, binding = self._promise
            # A cost that cannot be evaluated is the next solve's failure to report.
            with suppress(SolverError), np.errstate(all="ignore"):
                self._auditor.score(self._problem.cost.value(x, unseen), promised, binding)
        self._set.add(rows)
        self._work = self._period()

    def steps(self) -> Iterator[Certificate]:
        """Solve in short steps, each with a valid certificate; the last one is settled.

        Stop at any point. A later call carries on, from the best decision so far if samples
        came in between.
        """
        while self._advance():
            yield self._report()
        yield self._report()

    def solve(self) -> Certificate:
        """Run the steps to the end."""
        while self._advance():
            pass
        return self._report()

    def evaluate(self, decision: Any, *, on_step: Callable[[], None] | None = None) -> Certificate:
        """The certificate of a decision of your own. ``on_step`` may raise to abandon the work."""
        cost, current = self._problem.cost, self._standing
        x = self._problem.accept(decision)
        if not self.n:
            raise SampleError("there are no samples yet")
        size = cost.decision_size
        current = current if current and current.n == self.n else None
        own = current is not None and np.array_equal(x[:size], current.bounds.x[:size])
        if self._set.needs_refit:
            _finish(self._set.refit(), on_step)
        standing = _finish(self._set.solve(self._problem.method(x, pinned=True), own), on_step)
        # A lower bound stays true in a larger ball.
        comparable = current is not None and current.claim.radius <= standing.claim.radius
        bounds = standing.bounds._replace(
            lower=current.bounds.lower if current and comparable else -math.inf
        )
        status = verdict(bounds, self._problem.settings)
        return describe(standing._replace(bounds=bounds), cost, status, self._auditor.report())

    def worst_case(self, *, on_step: Callable[[], None] | None = None) -> tuple[Matrix, Vector]:
        """The atoms and weights of a distribution in the ball that is worst for the decision."""
        distribution = self._worst_distribution(on_step)
        atoms, weights, _ = distribution.page(0, len(distribution))
        return atoms, weights

    def _worst_distribution(self, on_step: Callable[[], None] | None) -> Distribution:
        while (self._standing is None or self._standing.n < self.n) and self._advance():
            if on_step:
                on_step()
        if self._standing is None or self._standing.n < self.n:
            raise SampleError(self._failure or "there are no samples yet")
        ball = self._set.ball(self._standing.claim.radius)
        method = self._problem.method(self._standing.bounds.x, pinned=True)
        _finish(best_so_far(method.steps(ball)), on_step)
        return method.worst_case(ball)

    def _period(self) -> Iterator[None]:
        """The paper's loop for one n. Until it has a new certificate, the old one stands."""
        self._status, self._failure = "solving", None
        if self._set.needs_refit:
            if self._standing is None:
                self._post(self._set.provisional(self._method))
            fitted = yield from self._set.refit()
            if not self._frozen:
                self._method.x = fitted
        for standing in self._set.solve(self._method, own_decision=not self._frozen):
            self._post(standing)
            yield None
        if not self._frozen and self._margin_reached(standing):
            self._frozen = True
            self._method = self._problem.method(standing.bounds.x, pinned=True)
        self._status = "final" if self._frozen else verdict(standing.bounds, self._problem.settings)

    def _post(self, standing: Standing) -> None:
        if self._frozen:  # a pinned solver's lower bound says nothing about other decisions
            standing = standing._replace(bounds=standing.bounds._replace(lower=-math.inf))
        self._standing = standing
        self._promise = Promise(
            standing.bounds.x, standing.bounds.upper, not standing.claim.message
        )

    def _margin_reached(self, standing: Standing) -> bool:
        """The paper's termination: 2·L̂·ε ≤ ε₃, with L̂ the steepest slope in ξ."""
        settings, bounds, claim = self._problem.settings, standing.bounds, standing.claim
        target = settings.target_margin
        if target is None or claim.message:  # a radius that is not calibrated yet proves nothing
            return False
        # A poor decision must not be frozen. The paper's method cannot always tell.
        unprovable = settings.method == "reference" and bounds.lower == -math.inf
        if not unprovable and bounds.upper - bounds.lower > max(
            target, settings.decision_goal(bounds.size)
        ):
            return False

        def within(points: Matrix) -> bool:
            slopes = self._problem.cost.sample_gradient(bounds.x, points)
            return bool(2 * np.abs(slopes).max() * claim.radius <= target)

        return within(self._set.ball(0.0).points) and within(self.worst_case()[0])

    def _advance(self) -> bool:
        work, self._work = self._work, None
        if work is None:
            return False
        try:
            with np.errstate(all="ignore"):  # results are checked for overflow instead
                if next(work, _DONE) is _DONE:
                    return False
        except SolverError as error:
            self._status, self._failure = "failed", str(error)
            if isinstance(error, VoidedError):
                self._standing = self._promise = None
            self._restart_method()
            return False
        except BaseException:  # such as Ctrl-C: the next call starts this period again
            self._restart_method()
            self._work = self._period()
            raise
        self._work = work
        return True

    def _restart_method(self) -> None:
        x = self._method.x if self._frozen else self._problem.start
        self._method = self._problem.method(x, pinned=self._frozen)

    def _report(self) -> Certificate:
        audit = self._auditor.report()
        if self._standing is None:
            return Certificate(
                self._status, self.n, self._set.n_used, audit=audit, message=self._failure
            )
        return describe(self._standing, self._problem.cost, self._status, audit, self._failure)


def _finish(steps: Iterator[Any], on_step: Callable[[], None] | None) -> Any:
    last = None
    with np.errstate(all="ignore"):
        for last in steps:  # noqa: B007
            if on_step:
                on_step()
    return last
