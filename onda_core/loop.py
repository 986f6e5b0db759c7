"""The OnDA loop: take in samples, certify the decision, improve it."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from onda_core.arrays import Matrix, Vector, nest, unnest
from onda_core.certificate import Certificate, Status
from onda_core.confidence.ambiguity import AmbiguitySet, Recipe, Standing
from onda_core.confidence.evidence import Evidence
from onda_core.confidence.promises import Promise, Promises
from onda_core.errors import SampleError, SolverError, SpecError, VoidedError
from onda_core.intake.arrivals import Arrivals
from onda_core.intake.batch import Batch
from onda_core.intake.reception import read_decision
from onda_core.intake.values import to_matrix
from onda_core.model.book import Book, read_position
from onda_core.model.costs.base import Cost
from onda_core.model.outlook import Outlook
from onda_core.model.problem import Problem
from onda_core.names import Names, entry_names
from onda_core.report import Setting, describe, verdict
from onda_core.snapshot import pack, unpack
from onda_core.solvers.distribution import Distribution
from onda_core.solvers.method import best_so_far
from onda_core.solvers.table import solver_for
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables

_DONE = object()


class Loop:
    """What ``Assimilator`` runs on. It is not public, and offers the service and the reports more:

    - ``snapshot`` and ``restore``, for what the samples determine;
    - ``progress`` and ``resume``, for what depends on when they came;
    - ``promises``, ``centres`` and ``subproblems``, which show its workings.
    """

    def __init__(self, tables: Tables) -> None:
        if tables.window is not None and tables.window < 1:
            raise SpecError("window must be at least 1")
        self.columns = None if tables.columns is None else tuple(tables.columns)
        self._problem = Problem.build(
            tables.cost,
            tables.decision,
            tables.support,
            tables.transport,
            tables.solver,
            self.columns,
        )
        self.dimension = self._problem.cost.dimension
        self._book = Book(self._problem, tables.trading, self._entry_names())
        tables.samples.check_support(self._problem.support)
        self._samples = tables.samples
        self._arrivals = Arrivals(self.dimension, tables.samples.prices, tables.window)
        self._method = solver_for(self._problem)
        recipe = Recipe(tables.radius, tables.confidence, tables.compression, tables.window)
        self._evidence = Evidence(self._problem, recipe, tables.forecast)
        self.promises = Promises(self._problem, tables.reserve, tables.forecast.kind != "none")
        self.remarks: list[str] = []
        """Notes of the caller's own, for the certificates from now on."""
        self._standing: Standing | None = None
        self._setting = self._describe_stream()
        self.is_current = False
        """Whether the standing answers for all that has come."""
        self._status: Status = "waiting"
        self._failure: str | None = None
        self._work: Iterator[None] | None = None
        self._frozen = False

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        return cls(Tables(**parse_spec(spec).build()))

    @property
    def n(self) -> int:
        """Rows of the log, whether or not they count."""
        return self._arrivals.n

    @property
    def is_solving(self) -> bool:
        return self._work is not None

    @property
    def centres(self) -> Matrix:
        """The atoms after compression."""
        return self._set.ball(0.0).points.copy()

    @property
    def cost(self) -> Cost:
        return self._problem.cost

    @property
    def outlook(self) -> Outlook | None:
        return self._evidence.outlook

    @property
    def trading_costs(self) -> Vector | None:
        return self._book.costs

    @property
    def subproblems(self) -> int | None:
        return self._method.subproblems

    @property
    def _set(self) -> AmbiguitySet:
        return self._evidence.set

    def check(self, batch: Batch) -> None:
        self._samples.check(batch.rows, self._problem.support, self.columns)

    def add(self, rows: Any) -> None:
        self.check(batch := Batch(to_matrix(rows, self.dimension, self.columns)))
        self.take(batch)

    def take(self, batch: Batch, span: int | None = None) -> None:
        """Take in checked rows. They are what counts of the log's next ``span`` rows."""
        samples = self._arrivals.take(batch, batch.size if span is None else span)
        if samples.size:
            self.promises.score(samples.rows)
            self._evidence.add(samples)
        self.begin_period()

    def expect(self, forecast: Matrix) -> None:
        """A mean and a scale for the next sample."""
        self._evidence.expect(forecast)
        self.begin_period()

    def read_position(self, given: Any) -> Vector:
        return read_position(given, self._problem.cost.decision_size, self._entry_names())

    def hold(self, position: Vector) -> None:
        """A position that another spec's decision was given for is ignored."""
        if len(position) != self._problem.cost.decision_size:
            return
        before, self._problem = self._problem, self._book.hold(position)
        if self._frozen and not self._problem.allows(self._method.x):  # it is out of reach now
            self._frozen, self._method = False, solver_for(self._problem)
        if self._problem is not before and (
            self._frozen or not self._method.move_position(self._problem)
        ):
            self._start_at(self._method.x)
        self.begin_period()

    def steps(self) -> Iterator[Certificate]:
        while self.advance():
            yield self._report()
        yield self._report()

    def solve(self) -> Certificate:
        while self.advance():
            pass
        return self._report()

    def evaluate(self, decision: Any, on_step: Callable[[], None] | None = None) -> Certificate:
        cost, size = self._problem.cost, self._problem.cost.decision_size
        if self._book.obstacle:
            raise SolverError(self._book.obstacle)
        x = self._problem.accept(read_decision(decision, self._decision_names()))
        if not self._set.n or self._evidence.lack:
            raise SampleError(self._evidence.lack or "there are no samples yet")
        current = self._standing if self.is_current else None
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
            standing._replace(bounds=bounds),
            self._describe_stream(),
            cost,
            status,
            self.promises.auditor.report(),
        )

    def worst_case(self, on_step: Callable[[], None] | None = None) -> Distribution:
        while not self.is_current and self.advance():
            if on_step:
                on_step()
        if self._standing is None or not self.is_current:
            raise SampleError(self._failure or "there are no samples yet")
        ball = self._set.ball(self._standing.claim.radius)
        method = solver_for(self._problem.pinned(self._standing.bounds.x))
        _finish(best_so_far(method.steps(ball)), on_step)
        return method.worst_case(ball)

    def snapshot(self, context: bytes) -> bytes | None:
        """None if the samples themselves are no larger. ``context`` should identify the spec."""
        state = self._evidence.state() | nest("arrivals", self._arrivals.state())
        small = sum(array.nbytes for array in state.values()) <= 4 * self.n * self.dimension
        return pack(state, context) if small else None

    def restore(self, snapshot: bytes, context: bytes) -> bool:
        """Take a snapshot in place of its samples. One that is damaged or foreign is ignored."""
        if (state := unpack(snapshot, context)) is None:
            return False
        self._evidence.load(state)
        self._arrivals.load(unnest("arrivals", state), self._set.n)
        self.begin_period()
        return True

    def progress(self) -> dict[str, Any]:
        return self.promises.state() | {"n": self.n, "frozen": self._frozen}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Call this once the log has been replayed up to where ``progress`` was taken."""
        self._frozen = progress["frozen"]
        self.promises.load(progress)
        if self.promises.current:
            self._start_at(self.promises.current.x)

    def begin_period(self, skipped: int = 0) -> None:
        """Start to solve for the next sample; or, under a forecast, for a later one."""
        self._evidence.look_ahead(skipped)
        self._work, self.is_current = self._period(), False

    def _period(self) -> Iterator[None]:
        """The paper's loop for one n. Until it has a new certificate, the old one stands."""
        self._status, self._failure = "solving", self._evidence.lack
        if self._failure or not self._set.n:
            self._status, self._standing, self.promises.current = "waiting", None, None
            return
        if self._book.obstacle:
            raise VoidedError(self._book.obstacle)
        if self._set.policy.needs_refit:
            if self._standing is None:
                self._post(self._set.provisional(self._method))
            fitted = yield from self._set.policy.refit()
            if not self._frozen and self._problem.allows(fitted):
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
        if not self.is_current:
            self._setting, self.is_current = self._describe_stream(), True
        x, fees = standing.bounds.x, self._problem.fees
        promised = float(standing.bounds.upper) + self._setting.reserve
        self.promises.current = Promise(
            x, promised, not standing.claim.message, fee=fees.fee(x) if fees else 0.0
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

    def advance(self) -> bool:
        """One short step; False if there was none left."""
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
        if not (self._frozen or self._problem.allows(x)):
            x = self._problem.start
        self._method = solver_for(self._problem.pinned(x) if self._frozen else self._problem, x)

    def _report(self) -> Certificate:
        audit = self.promises.auditor.report()
        if self._standing is None:
            setting = self._describe_stream()._asdict()
            del setting["position"]
            return Certificate(
                self._status, n_used=self._set.n_used, audit=audit, message=self._failure, **setting
            )
        cost = self._problem.cost
        return describe(self._standing, self._setting, cost, self._status, audit, self._failure)

    def _describe_stream(self) -> Setting:
        arrivals, evidence = self._arrivals, self._evidence
        notes = arrivals.notes(self.columns) + self.remarks + evidence.notes()
        return Setting(
            arrivals.n, self._decision_names(), arrivals.as_of, arrivals.withdrawn, notes,
            evidence.describe_forecast(), self.promises.reserve, self._book.position,
        )  # fmt: skip

    def _entry_names(self) -> Names:
        return entry_names(
            self.columns, self._problem.cost.decision_size, self._problem.cost.dimension
        )

    def _decision_names(self) -> list[str] | None:
        has_one_each = self._problem.cost.decision_size == self.dimension
        return list(map(str, self.columns)) if self.columns and has_one_each else None


def _finish(steps: Iterator[Any], on_step: Callable[[], None] | None) -> Any:
    last = None
    with np.errstate(all="ignore"):
        for last in steps:  # noqa: B007
            if on_step:
                on_step()
    return last
