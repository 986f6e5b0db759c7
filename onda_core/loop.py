"""The OnDA loop: take in samples, certify the decision, improve it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from onda_core.arrays import Matrix, Vector
from onda_core.atoms.compression import Compression
from onda_core.certificate import Certificate, Status
from onda_core.confidence.ambiguity import AmbiguitySet, Standing
from onda_core.confidence.policy import Radius
from onda_core.confidence.promises import Promise, Promises
from onda_core.confidence.schedules import Confidence
from onda_core.errors import SampleError, SolverError, SpecError, VoidedError
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost, Cost
from onda_core.model.decision import Decision
from onda_core.model.problem import Problem
from onda_core.model.samples import check_values, to_matrix
from onda_core.model.settings import Solver
from onda_core.model.transport import Transport
from onda_core.report import describe, verdict
from onda_core.snapshot import pack, unpack
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import best_so_far
from onda_core.solvers.table import solver_for
from onda_core.spec.parse import parse_spec

_DONE = object()


class Tables(NamedTuple):
    """The arguments of ``Assimilator``."""

    cost: Cost | ConcaveCost
    radius: Radius
    confidence: Confidence | None
    decision: Decision
    support: Support
    compression: Compression
    window: int | None
    columns: Sequence[str] | None
    solver: Solver
    transport: Transport


class Loop:
    """What ``Assimilator`` runs on. It is not public, and offers the service and the reports more:

    - ``snapshot`` and ``restore``, for what the samples determine;
    - ``progress`` and ``resume``, for what depends on when they came;
    - ``promises``, ``centres`` and ``subproblems``, which show its workings.
    """

    def __init__(self, tables: Tables) -> None:
        if tables.window is not None and tables.window < 1:
            raise SpecError("window must be at least 1")
        self._problem = Problem.build(
            tables.cost, tables.decision, tables.support, tables.transport, tables.solver
        )
        self.dimension = self._problem.cost.dimension
        self.columns = None if tables.columns is None else tuple(tables.columns)
        if self.columns is not None and len(self.columns) != self.dimension:
            raise SpecError(
                f"columns has {len(self.columns)} names, but the cost takes {self.dimension}"
            )
        self._method = solver_for(self._problem)
        self._set = AmbiguitySet(
            self._problem, tables.radius, tables.confidence, tables.compression, tables.window
        )
        self.promises = Promises(self._problem)
        self._standing: Standing | None = None
        self._status: Status = "waiting"
        self._failure: str | None = None
        self._work: Iterator[None] | None = None
        self._frozen = False

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        return cls(Tables(**parse_spec(spec).build()))

    @property
    def n(self) -> int:
        return self._set.n

    @property
    def centres(self) -> Matrix:
        """The atoms after compression."""
        return self._set.ball(0.0).points.copy()

    @property
    def subproblems(self) -> int | None:
        return self._method.subproblems

    def add(self, samples: Any) -> None:
        rows = to_matrix(samples, self.dimension, self.columns)
        check_values(rows, self._problem.support, self.columns)
        self.promises.score(rows, self.n)
        self._set.add(rows)
        self._work = self._period()

    def steps(self) -> Iterator[Certificate]:
        while self._advance():
            yield self._report()
        yield self._report()

    def solve(self) -> Certificate:
        while self._advance():
            pass
        return self._report()

    def evaluate(self, decision: Any, on_step: Callable[[], None] | None = None) -> Certificate:
        cost, current = self._problem.cost, self._standing
        x = self._problem.accept(decision)
        if not self.n:
            raise SampleError("there are no samples yet")
        size = cost.decision_size
        current = current if current and current.n == self.n else None
        own = current is not None and np.array_equal(x[:size], current.bounds.x[:size])
        if self._set.policy.needs_refit:
            _finish(self._set.policy.refit(), on_step)
        standing = _finish(
            self._set.solve(solver_for(self._problem.pinned(x)), own, False), on_step
        )
        # A lower bound stays true in a larger ball.
        comparable = current is not None and current.claim.radius <= standing.claim.radius
        bounds = standing.bounds._replace(
            lower=current.bounds.lower if current and comparable else -math.inf
        )
        status = verdict(bounds, self._problem.settings)
        return describe(
            standing._replace(bounds=bounds), cost, status, self.promises.auditor.report()
        )

    def worst_case(self, on_step: Callable[[], None] | None = None) -> Distribution:
        while (self._standing is None or self._standing.n < self.n) and self._advance():
            if on_step:
                on_step()
        if self._standing is None or self._standing.n < self.n:
            raise SampleError(self._failure or "there are no samples yet")
        ball = self._set.ball(self._standing.claim.radius)
        method = solver_for(self._problem.pinned(self._standing.bounds.x))
        _finish(best_so_far(method.steps(ball)), on_step)
        return method.worst_case(ball)

    def snapshot(self, context: bytes) -> bytes | None:
        """None if the samples themselves are no larger. ``context`` should identify the spec."""
        state = self._set.state()
        small = sum(array.nbytes for array in state.values()) <= 4 * self.n * self.dimension
        return pack(state, context) if small else None

    def restore(self, snapshot: bytes, context: bytes) -> bool:
        """Take a snapshot in place of its samples. One that is damaged or foreign is ignored."""
        if (state := unpack(snapshot, context)) is None:
            return False
        self._set.load(state)
        self._work = self._period()
        return True

    def progress(self) -> dict[str, Any]:
        return self.promises.state(self.n) | {"frozen": self._frozen}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Call this before replaying the log, so that no sample is audited twice."""
        self._frozen = progress["frozen"]
        self.promises.load(progress)
        if self.promises.current:
            self._start_at(self.promises.current.x)

    def _period(self) -> Iterator[None]:
        """The paper's loop for one n. Until it has a new certificate, the old one stands."""
        self._status, self._failure = "solving", None
        if self._set.policy.needs_refit:
            if self._standing is None:
                self._post(self._set.provisional(self._method))
            fitted = yield from self._set.policy.refit()
            if not self._frozen:
                self._method.x = fitted
        for standing in self._set.solve(self._method, not self._frozen, not self._frozen):
            self._post(standing)
            yield None
        if not self._frozen and self._margin_reached(standing):
            self._frozen = True
            self._start_at(standing.bounds.x)
        self._status = "final" if self._frozen else verdict(standing.bounds, self._problem.settings)

    def _post(self, standing: Standing) -> None:
        if self._frozen:  # a pinned solver's lower bound says nothing about other decisions
            standing = standing._replace(bounds=standing.bounds._replace(lower=-math.inf))
        self._standing = standing
        self.promises.current = Promise(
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
            return bool(2 * self._set.metric.steepness(slopes).max() * claim.radius <= target)

        if not within(self._set.ball(0.0).points):
            return False
        worst = self.worst_case()
        return within(worst.page(0, len(worst)).atoms)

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
                self._standing = self.promises.current = None
            self._restart_method()
            return False
        except BaseException:  # such as Ctrl-C: the next call starts this period again
            self._restart_method()
            self._work = self._period()
            raise
        self._work = work
        return True

    def _restart_method(self) -> None:
        self._start_at(self._method.x if self._frozen else self._problem.start)

    def _start_at(self, x: Vector) -> None:
        self._method = solver_for(self._problem.pinned(x) if self._frozen else self._problem, x)

    def _report(self) -> Certificate:
        audit = self.promises.auditor.report()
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
