"""The OnDA loop, to be read beside the paper's listing of it.

    log ── samples ── dynamics ── forecast ── atoms ── radius ── solver ── certificate
              └────────────────────────── audit ─────────────────────────────┘

``Loop.take`` is the listing's "new data arrives", and ``Loop.period`` is its loop for one n. The
loop holds one of each part in ``stages`` and calls them; it knows a state only as ``Dynamics``.
"""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np

from onda_core.arrays import Matrix, State, Vector, nest, unnest
from onda_core.certificate import Certificate
from onda_core.errors import SolverError, VoidedError
from onda_core.intake.batch import Batch
from onda_core.intake.features import read_features
from onda_core.model.position import read_position
from onda_core.names import Names
from onda_core.snapshot import pack, unpack
from onda_core.spec.model import NewDynamics, normalise
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables
from onda_core.stages.assembly import atoms_and_radius, forecast_stage
from onda_core.stages.audit import AuditStage
from onda_core.stages.certifier import Certifier
from onda_core.stages.publisher import Publisher
from onda_core.stages.radius import CALIBRATING
from onda_core.stages.report import Metadata, verdict
from onda_core.stages.samples import SampleStage
from onda_core.stages.solver import Solution, SolverStage

_DONE = object()


class Loop:
    """One stream's decisions and certificates, from its samples and what the user states."""

    def __init__(self, tables: Tables, new_dynamics: NewDynamics | None = None) -> None:
        """The tables choose the dynamics, unless ``new_dynamics`` is given."""
        self.tables = tables
        self.model = model = normalise(tables, new_dynamics)
        self.cost, self.dimension = model.problem.cost, model.problem.cost.dimension
        self.columns: Names = None if tables.columns is None else tuple(tables.columns)
        self._held: Vector | None = None
        """What the user holds, which a certificate's trade starts from."""

        self.samples = SampleStage(
            self.dimension, tables.samples.prices, tables.window, tables.zone
        )
        self.dynamics = model.dynamics
        self.forecast = forecast_stage(tables, model)
        if self.forecast.model:  # so that a spec that cannot take errors is refused at once
            self._begin_atoms(of_errors=True)
        self._begin_atoms(self.forecast.has_begun)
        self.solver = SolverStage(model.problem)
        self.solver.follow(self.dynamics)
        self.audit = AuditStage(model, tables.reserve, tables.forecast)
        self.published = Publisher(model.problem)
        self._work: Iterator[None] | None = None
        """The steps that the period has left."""

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any], new_dynamics: NewDynamics | None = None) -> Self:
        """Build from a mapping in the format of docs/spec.md."""
        return cls(Tables(**parse_spec(spec).build()), new_dynamics)

    # The paper's listing

    def take(self, batch: Batch, span: int | None = None) -> None:
        """Take in checked rows. They are what counts of the log's next ``span`` rows."""
        samples = self.samples.add(
            batch, batch.size if span is None else span, self.forecast.with_features
        )
        if samples.size:
            samples = self.dynamics.observe(samples)
            if self.dynamics.moves_with_samples:
                self.solver.follow(self.dynamics)
            self.audit.add(samples)
            for observed in self.forecast.add(samples):
                self._follow_forecast(observed.is_renewal)
                if len(observed.rows):
                    self.atoms.add(observed)  # the paper's I-Cover
                    self.radius.add(observed)
        self.begin_period()

    def period(self) -> Iterator[None]:
        """Decide and certify for the samples so far, with a pause after each short step."""
        published = self.published
        published.status, published.message = "solving", self.forecast.waiting_for
        if published.message or not self.atoms.n:
            published.status = "waiting"
            return self._retract()
        if self.solver.obstacle:
            raise VoidedError(self.solver.obstacle)

        if self.radius.needs_refit:
            if not (published.solution or self.model.problem.limits):  # to be shown meanwhile
                self._publish(next(self.certifier.solutions(self.solver, CALIBRATING)))
            start = yield from self.radius.refit()
            self.solver.suggest(start)

        for solution in self.certifier.decide(self.solver):  # C-Gen and the subgradient steps
            if solution and published.wants(solution):
                self._publish(solution)
            yield None  # here new data may cancel the period

        assert solution is not None
        self.solver.pin_if_final(solution)  # the paper's termination
        is_final, settings = self.solver.is_pinned, self.tables.solver
        published.status = "final" if is_final else verdict(solution.bounds, settings)

    # What a user sends

    def check(self, batch: Batch) -> None:
        """Raise ``SampleError`` if the rows may not be taken."""
        self.tables.samples.check(batch.rows, self.model.support, self.columns)

    def add(self, rows: Matrix) -> None:
        """Check and take plain rows, which have no times or other fields."""
        batch = Batch(np.array(rows, float, order="C", ndmin=2))
        self.check(batch)
        self.take(batch)

    def expect(self, forecast: Matrix) -> None:
        """Take the user's mean and scale for the next sample."""
        self.forecast.expect(forecast)
        self.begin_period()

    def foresee(self, features: dict[str, Any]) -> None:
        """Take the features of the coming samples."""
        if self.forecast.model:
            self.forecast.model.foresee(read_features(features, None, self.dimension, None, None))
        self.begin_period()

    def restate(self, state: Matrix) -> None:
        """Replace the state of the dynamics."""
        self.dynamics.restate(state)
        self.solver.follow(self.dynamics)
        self.begin_period()

    def hold(self, position: Matrix) -> None:
        """Take the log's statement of a position. One that does not fit this spec is ignored."""
        if position.size == self.cost.decision_size:
            self._held = position.ravel()
            if not self.tables.inventory:
                return self.restate(position.reshape(1, -1))
        self.begin_period()

    def tell(self, kind: str, values: Any) -> None:
        """Pass one of the log's statements on to the dynamics, which may ignore it."""
        self.dynamics.hear(kind, values)
        self.solver.follow(self.dynamics)
        self.begin_period()

    def restock(self, stock: Matrix, as_of: int | None = None, may_be_slip: bool = False) -> None:
        """Take the log's statement of stock, which was made after the sample of ``as_of``."""
        self.tell("restock", {"stock": stock, "as_of": as_of, "may_be_slip": may_be_slip})

    def read_position(self, given: Any) -> Vector:
        """Read a list, or a table by name, as a position."""
        return read_position(given, self.cost.decision_size, self._entry_names())

    # Running a period

    @property
    def is_solving(self) -> bool:
        """Whether the period has steps left."""
        return self._work is not None

    def begin_period(self, skipped: int = 0) -> None:
        """Abandon the solve under way. Under a forecast, the next may be for a later sample."""
        self.forecast.look_ahead(skipped)
        self.atoms.begin_period()
        self.published.is_current = False
        self._work = self.period()

    @np.errstate(all="ignore")  # results are checked for overflow instead
    def advance(self) -> bool:
        """Take one short step. Returns False if there was none left, or if the period failed."""
        work, self._work = self._work, None
        try:
            if work is None or next(work, _DONE) is _DONE:
                return False
        except SolverError as error:
            self._fail(error)
            return False
        except BaseException:  # such as Ctrl-C: the next call starts this period again
            self.solver.restart()
            self._work = self.period()
            raise
        self._work = work
        return True

    def steps(self) -> Iterator[Certificate]:
        """Yield the certificate after each step. The last one is settled."""
        while self.advance():
            yield self.certificate()
        yield self.certificate()

    def solve(self) -> Certificate:
        """Take all the steps that are left."""
        while self.advance():
            pass
        return self.certificate()

    # What is published

    @property
    def n(self) -> int:
        """The rows of the log, whether or not they count."""
        return self.samples.n

    @property
    def decision_columns(self) -> Names:
        """The names of the decision's entries, if they are the user's."""
        is_named = self.tables.decision.names or self.cost.decision_size == self.dimension
        return self._entry_names() if is_named else None

    def certificate(self) -> Certificate:
        """Return the certificate as it stands, which is valid after any step."""
        audit = self.audit.report()
        alarms = self.audit.alarms() if audit.alarm else []
        return self.published.certificate(audit, alarms, self.metadata)

    def metadata(self) -> Metadata:
        """Return what a certificate says of the stream, apart from the decision."""
        samples, forecast = self.samples, self.forecast
        notes = samples.notes(self.columns) + forecast.notes() + self.atoms.notes()
        notes += self.audit.notes(self.columns) + self.dynamics.notes(self.columns)
        fields = {
            "n": samples.n,
            "n_used": self.atoms.n_used,
            "columns": self.decision_columns,
            "as_of": samples.as_of,
            "retracted": samples.withdrawn,
            "notes": list(dict.fromkeys(notes)),
            "sold_out": forecast.sold_out_share,
            "forecast": forecast.describe(),
            "reserve": self.audit.reserve,
            "inventory": None,
        }
        return Metadata(fields | self.dynamics.describe(), self._held)

    # Saving. A snapshot has what the log determines, and progress what depends on when it came.

    def state(self) -> State:
        """Return all that the log has determined. The arrays may be the loop's own."""
        state: State = self.dynamics.save()
        for stage in (self.samples, self.forecast, self.atoms, self.radius):
            state |= stage.state()
        return state | (nest("rivals", self.audit.rivals.state()) if self.audit.rivals else {})

    def load(self, state: State) -> None:
        """Take a ``state`` in place of its samples, and keep its arrays."""
        self.forecast.load(state)
        self._follow_forecast()
        for part in (self.samples, self.dynamics, self.atoms, self.radius):
            part.load(state)
        if self.audit.rivals:
            self.audit.rivals.load(unnest("rivals", state))
        self.solver.follow(self.dynamics)
        self.begin_period()

    def snapshot(self, context: bytes) -> bytes | None:
        """Return the state as bytes, sealed for the ``context``; None if that would save no time.

        Without a forecast to learn, it must be at most half the size of the samples.
        """
        state = self.state()
        is_small = sum(array.nbytes for array in state.values()) <= 4 * self.n * self.dimension
        return pack(state, context) if is_small or self.tables.forecast.is_learnt else None

    def restore(self, snapshot: bytes, context: bytes) -> bool:
        """Take a snapshot in place of its samples. One that is damaged or foreign is ignored."""
        state = unpack(snapshot, context)
        if state is not None:
            self.load(state)
        return state is not None

    def progress(self) -> dict[str, Any]:
        """Return the audit and the open promises, as JSON."""
        return self.audit.state() | {"n": self.n, "frozen": self.solver.is_pinned}

    def resume(self, progress: Mapping[str, Any]) -> None:
        """Take back the ``progress``, once the log has been played up to where it was taken."""
        self.solver.is_pinned = progress["frozen"]
        self.audit.load(progress)
        if self.audit.current:
            self.solver.start_at(self.audit.current.x)

    def _entry_names(self) -> Names:
        size = self.cost.decision_size
        return self.tables.decision.entry_names(self.columns, size, self.dimension)

    def _begin_atoms(self, of_errors: bool) -> None:
        self.atoms, self.radius = atoms_and_radius(
            self.tables, self.model, self.forecast, of_errors
        )
        self.certifier = Certifier(self.atoms, self.radius, self.forecast)

    def _follow_forecast(self, is_renewal: bool = False) -> None:
        """Begin new atoms once a forecast's errors take the samples' place, or are renewed."""
        if is_renewal or (self.forecast.has_begun and not self.atoms.takes_errors):
            self._begin_atoms(of_errors=True)

    def _publish(self, solution: Solution) -> None:
        advice = self.solver.advice(solution) + self.model.notes_on(solution.ball)
        self.published.publish(solution, advice, self.metadata)
        self.audit.promise(
            solution, self.solver.problem, self.forecast.caution * self.forecast.hidden_cost()
        )

    def _retract(self) -> None:
        self.published.solution = self.audit.current = None

    def _fail(self, error: SolverError) -> None:
        """Report a period that has failed, and leave the solver fit for the next."""
        self.published.status, self.published.message = "failed", str(error)
        if isinstance(error, VoidedError):
            self._retract()
        self.solver.restart()
