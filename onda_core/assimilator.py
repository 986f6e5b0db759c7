"""The library's public face. The loop itself is in ``loop``."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Self

from onda_core.arrays import Cube, Indices, Matrix, Vector
from onda_core.atoms.centroid import AutoCompression
from onda_core.atoms.compression import Compression
from onda_core.certificate import Certificate
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.policy import Radius
from onda_core.confidence.reserve import Reserve
from onda_core.confidence.schedules import Confidence
from onda_core.errors import SampleError
from onda_core.forecast.table import Forecast
from onda_core.intake.batch import Batch
from onda_core.intake.edits import Edit
from onda_core.intake.forecasts import NOT_GIVEN, read_forecasts, split_forecasts, with_forecasts
from onda_core.intake.reception import read_samples
from onda_core.intake.settings import Samples
from onda_core.intake.timeline import Timeline, in_time_order
from onda_core.loop import Loop
from onda_core.memory_log import MemoryLog
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost, Cost
from onda_core.model.decision import Decision
from onda_core.model.settings import Solver
from onda_core.model.trading import Trading
from onda_core.model.transport import Transport
from onda_core.names import names_missing
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables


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
        transport: Transport = Transport(),
        samples: Samples = Samples(),
        forecast: Forecast = Forecast(),
        reserve: Reserve | None = None,
        trading: Trading | None = None,
    ) -> None:
        self._tables = Tables(
            cost, radius, confidence, decision, support, compression, window, columns, solver,
            transport, samples, forecast, reserve, trading,
        )  # fmt: skip
        self._awaited = self._tables.awaited_key()
        self._named = None if self._awaited else Loop(self._tables)
        self.dimension = (self._named or self._tables.cost_by_name or cost).dimension
        self.columns = None if columns is None else tuple(columns)
        self._position: Vector | None = None
        self._timeline = Timeline()
        self._log = MemoryLog() if samples.repeats == "replace" else None
        self._expected: Matrix | None = None

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """Build from a mapping in the format of docs/spec.md."""
        return cls(**parse_spec(spec).build())

    @property
    def n(self) -> int:
        """The number of samples added so far."""
        return self._named.n if self._named else 0

    @property
    def _loop(self) -> Loop:
        if self._named is None:
            raise SampleError(names_missing(str(self._awaited)))
        return self._named

    def add(self, samples: Any, times: Any = None, forecasts: Any = None) -> None:
        """Take in a row, rows, a frame, a series or a dict: all of it, or none.

        Labels are matched with ``columns``, or with the first labels that came. A frame's dates
        are its ``times``. ``forecasts`` has the means that had been forecast for these samples, or
        is a dict of their ``mean`` and ``scale``.
        """
        loop, batch, labels = self._receive(samples, times, forecasts)
        tables = self._tables
        batch, notes = in_time_order(batch, tables.forecast.kind != "none", bool(tables.window))
        batch, edit, repeats = self._timeline.admit(batch, tables.samples)
        if tables.forecast.kind == "given":
            is_first_price = tables.samples.prices and not self.n
            batch = with_forecasts(batch, None if edit else self._expected, is_first_price)
        if loop.columns is None and labels:
            loop.columns = tuple(labels)
        notes += [repeats] if repeats and tables.samples.repeats == "keep" else []
        loop.remarks = notes or loop.remarks
        if batch.size:
            self._named, self._expected = loop, None
            self._store(loop, batch, edit)

    def _receive(
        self, samples: Any, times: Any, forecasts: Any
    ) -> tuple[Loop, Batch, list[str] | None]:
        """Read and check them, and change nothing. The first labels may complete the spec."""
        known = self._named.columns if self._named else None
        strict = bool(self.columns or self._awaited)
        batch, labels = read_samples(samples, times, self.dimension, known, strict)
        completes = labels and not self._named
        loop = Loop(self._tables._replace(columns=labels)) if completes else self._loop
        loop.check(batch)
        if forecasts is not None:
            means, scales = split_forecasts(forecasts)
            given = self._read(means, scales, batch.size, loop.columns or labels, batch.times)
            batch = batch._replace(forecasts=given)
        return loop, batch, labels

    def _store(self, loop: Loop, batch: Batch, edit: Edit | None) -> None:
        self._timeline.add(batch)
        if self._log is not None:
            self._log.append(batch, loop)
        if self._log is not None and edit:
            self._timeline.edits.extend([edit])
            tables = self._tables._replace(columns=loop.columns)
            self._named = self._log.replay(tables, self._timeline.edits)
            if self._position is not None:
                self._named.hold(self._position)
        else:
            loop.take(batch)

    def expect(self, mean: Any, scale: Any = None) -> None:
        """Under ``forecast.kind = "given"``: your forecast for the next sample."""
        (self._expected,) = self._read(mean, scale, 1, self._loop.columns)
        self._loop.expect(self._expected)

    def hold(self, position: Any) -> None:
        """Say what you hold now: a list, or a table by name in which the rest is 0."""
        self._position = self._loop.read_position(position)
        self._loop.hold(self._position)

    def _read(
        self,
        means: Any,
        scales: Any,
        count: int,
        names: Sequence[str] | None,
        times: Indices | None = None,
    ) -> Cube:
        if self._tables.forecast.kind != "given":
            raise SampleError(NOT_GIVEN)
        return read_forecasts(means, scales, count, self.dimension, names, times)

    def steps(self) -> Iterator[Certificate]:
        """Solve in short steps, each with a valid certificate; the last one is settled.

        Stop at any point. A later call carries on, from the best decision so far if samples
        came in between.
        """
        return self._named.steps() if self._named else iter([Certificate()])

    def solve(self) -> Certificate:
        """Run the steps to the end."""
        return self._named.solve() if self._named else Certificate()

    def evaluate(self, decision: Any, *, on_step: Callable[[], None] | None = None) -> Certificate:
        """The certificate of a decision of your own. ``on_step`` may raise to abandon the work."""
        return self._loop.evaluate(decision, on_step)

    def worst_case(self, *, on_step: Callable[[], None] | None = None) -> tuple[Matrix, Vector]:
        """The atoms and weights of a distribution in the ball that is worst for the decision."""
        distribution = self._loop.worst_case(on_step)
        atoms, weights, _ = distribution.page(0, len(distribution))
        return atoms, weights
