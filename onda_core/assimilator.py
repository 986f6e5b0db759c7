"""The library's public face. The loop itself is in ``loop``."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

from onda_core.arrays import Matrix, Vector
from onda_core.atoms.centroid import AutoCompression
from onda_core.atoms.compression import Compression
from onda_core.certificate import Certificate
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.policy import Radius
from onda_core.confidence.reserve import Reserve
from onda_core.confidence.schedules import Confidence
from onda_core.errors import CellError, SampleError
from onda_core.forecast.table import Forecast
from onda_core.intake.fields import with_user_fields
from onda_core.intake.forecasts import NOT_GIVEN, read_next_forecast
from onda_core.intake.parse import read_samples
from onda_core.intake.settings import Samples
from onda_core.inventory.table import Inventory
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.log.memory import MemoryStream
from onda_core.log.statements import EXPECT, FORESEE, HOLD, Statement, foreseen, stocked
from onda_core.loop import Loop
from onda_core.model.ball import Support
from onda_core.model.costs.base import ConcaveCost, Cost, known_width
from onda_core.model.costs.formula import Formula
from onda_core.model.decision import Decision
from onda_core.model.limits import Limit
from onda_core.model.settings import Solver
from onda_core.model.trading import Trading
from onda_core.model.transport import Transport
from onda_core.names import Names, names_missing
from onda_core.queries import evaluate, worst_case
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables
from onda_core.table import plain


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
        cost: Cost | Formula | ConcaveCost,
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
        layout: Layout | None = None,
        inventory: Inventory | None = None,
        constants: Mapping[str, Any] | None = None,
        limit: Sequence[Limit] = (),
    ) -> None:
        self._tables = Tables(
            cost, radius, confidence, decision, support, compression, window, columns, solver,
            transport, samples, forecast, reserve, trading, layout, inventory,
            {name: plain(value) for name, value in (constants or {}).items()}, tuple(limit),
        )  # fmt: skip
        self._awaited = self._tables.awaited_key()
        self._named = None if self._awaited else MemoryStream(partial(Loop, self._tables))
        known = self._named.loop if self._named else self._tables.cost_by_name or cost
        self.dimension = known_width(known.dimension)
        self.columns = None if columns is None else tuple(columns)

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """Build from a mapping in the format of docs/spec.md."""
        return cls(**parse_spec(spec).build())

    @property
    def n(self) -> int:
        """The number of samples added so far."""
        return self._named.loop.n if self._named else 0

    @property
    def _stream(self) -> MemoryStream:
        if self._named is None:
            raise SampleError(names_missing(str(self._awaited)))
        return self._named

    def add(
        self,
        samples: Any,
        times: Any = None,
        forecasts: Any = None,
        *,
        sold_out: Any = None,
        features: Any = None,
        stock: Any = None,
    ) -> None:
        """Take in a row, rows, a frame, a series or a dict: all of it, or none.

        Labels are matched with ``columns``, or with the first labels that came. A frame's dates
        are its ``times``; under a ``layout``, it is in that layout. ``forecasts`` has the means
        that had been forecast for these samples, or is a dict of their ``mean`` and ``scale``.
        ``sold_out`` is shaped like the samples, and true where demand was at least the cell.
        ``features`` has, by name, what was known of these samples in advance. ``stock`` is a dict
        of ``on_hand`` and ``arriving`` after them.
        """
        known = self._named.loop.columns if self._named else None
        sheet = self._read(samples, times, known)
        batch, labels = sheet.batch, sheet.columns
        if labels and not self._named:  # the first labels complete the spec
            stream = MemoryStream(partial(Loop, self._tables._replace(columns=labels)))
        else:
            stream = self._stream
        given = {"forecasts": forecasts, "sold_out": sold_out, "features": features}
        batch = with_user_fields(batch, given, known or labels, stream.loop.tables.zone)
        statements = foreseen(sheet.coming)
        if stock is not None:
            statements.append(stocked(stock, stream.loop.model.stock_motion, known or labels))
        try:
            stream.append(batch, statements, labels, sheet.notes)
        except CellError as error:
            raise sheet.placed(error) from None
        self._named = stream

    def _read(self, samples: Any, times: Any, known: Names) -> Sheet:
        layout = self._tables.layout
        if layout and times is None and hasattr(samples, "columns"):
            from onda_core.layout.frames import read_frame  # polars is slow to load

            if sheet := read_frame(
                samples, layout, known, self.dimension, self._tables.forecast.features or ()
            ):
                return sheet
        strict = bool(self.columns or self._awaited)
        batch, labels = read_samples(
            samples, times, self.dimension, known, strict, layout.clock if layout else None
        )
        return Sheet(batch.rows, labels, fields=dict(batch.fields))

    def expect(self, mean: Any = None, scale: Any = None, *, features: Any = None) -> None:
        """Under ``forecast.kind = "given"``, your forecast for the next sample. Under ``pooled``,
        the ``features`` of the coming samples, in order."""
        names, forecast = self._stream.loop.columns, self._tables.forecast
        if features is not None and mean is None:
            return self._state(FORESEE, forecast.read_coming(features, self.dimension, names))
        if forecast.kind != "given":
            raise SampleError(NOT_GIVEN)
        self._state(EXPECT, read_next_forecast(mean, scale, self.dimension, names))

    def hold(self, position: Any) -> None:
        """Say what you hold now: a list, or a table by name in which the rest is 0."""
        self._state(HOLD, self._stream.loop.read_position(position)[None])

    def stock(self, on_hand: Any, arriving: Any = None) -> None:
        """Say what is on hand now, with a row for each coming sample of what arrives before it.

        Each is a list, or a table by name in which the rest is 0.
        """
        loop, given = self._stream.loop, {"on_hand": on_hand, "arriving": arriving}
        self._stream.append(statements=[stocked(given, loop.model.stock_motion, loop.columns)])

    def _state(self, statement: Statement, values: Any) -> None:
        self._stream.append(statements=[statement.made(values)])

    def steps(self) -> Iterator[Certificate]:
        """Solve in short steps, each with a valid certificate; the last one is settled.

        Stop at any point. A later call carries on, from the best decision so far if samples
        came in between.
        """
        return self._named.loop.steps() if self._named else iter([Certificate()])

    def solve(self) -> Certificate:
        """Run the steps to the end."""
        return self._named.loop.solve() if self._named else Certificate()

    def evaluate(self, decision: Any, *, on_step: Callable[[], None] | None = None) -> Certificate:
        """The certificate of a decision of your own. ``on_step`` may raise to abandon the work."""
        return evaluate(self._stream.loop, decision, on_step)

    def worst_case(self, *, on_step: Callable[[], None] | None = None) -> tuple[Matrix, Vector]:
        """The atoms and weights of a distribution in the ball that is worst for the decision."""
        distribution = worst_case(self._stream.loop, on_step)
        atoms, weights, _ = distribution.page(0, len(distribution))
        return atoms, weights
