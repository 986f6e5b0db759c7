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
from onda_core.inventory.table import Inventory, Supplier
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.log.memory import MemoryStream
from onda_core.log.statements import (
    AMEND,
    EXPECT,
    FORESEE,
    HOLD,
    PLACE,
    Statement,
    foreseen,
    stocked,
)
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
from onda_core.queries import evaluate, lines_to_place, order_desk, plan, worst_case
from onda_core.spec.parse import parse_spec
from onda_core.spec.tables import Tables
from onda_core.table import plain


class Assimilator:
    """Turns a stream of samples into decisions with certificates.

    Give it samples with ``add``, and ask for the decision with ``solve``. Each argument is one
    table of a spec (docs/spec.md), and ``from_spec`` takes them as a mapping instead. Use it from
    one thread at a time.

    Parameters
    ----------
    cost : Newsvendor, MeanCVaR, Formula, MaxAffine, Quadratic, Portfolio or ConcaveCost
        The cost f(x, ξ) of a decision x under a sample ξ.
    radius : CalibratedRadius, BoundedRadius, ConcentrationRadius or FixedRadius
        How far the true distribution may lie from the samples.
    confidence : ConstantConfidence, AnytimeConfidence or PaperConfidence, optional
        The chance that a certificate holds. The default is 95%, except under ConcentrationRadius.
    decision : Decision
        The bounds and rules on x.
    support : Support
        The box that the samples stay in.
    compression : AutoCompression, NoCompression, CentroidCompression or CoverCompression
        How many samples are merged into fewer atoms.
    window : int, optional
        Use only this many of the latest samples.
    columns : sequence of str, optional
        The names of a sample's entries. Otherwise the first labels that come are taken.
    solver : Solver
        The method and its tolerances.
    transport : Transport
        The distance between samples.
    samples : Samples
        What the rows mean, such as prices or sales.
    forecast : Forecast
        The forecast that centres the ball on the next sample.
    reserve : Reserve, optional
        Raises later certificates after broken ones.
    trading : Trading, optional
        The cost of leaving the position that ``hold`` states.
    layout : Layout, optional
        What the columns of a frame are.
    inventory : Inventory, optional
        Makes the decision an order, net of what ``stock`` states.
    constants : mapping, optional
        Named numbers, or one for each column, for formulas and rules.
    limit : sequence of Limit
        Bounds on other means or CVaRs, which hold for the whole ball.
    supplier : mapping, optional
        A ``Supplier`` for each name that ``inventory`` gives.

    Raises
    ------
    SpecError
        If an argument is wrong, or two cannot be combined.

    Examples
    --------
    >>> from onda_core import Assimilator, FixedRadius, Newsvendor
    >>> onda = Assimilator(Newsvendor(1, holding=1, shortage=3), radius=FixedRadius(value=0.5))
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
        supplier: Mapping[str, Supplier] | None = None,
    ) -> None:
        self._tables = Tables(
            cost,
            radius,
            confidence,
            decision,
            support,
            compression,
            window,
            columns,
            solver,
            transport,
            samples,
            forecast,
            reserve,
            trading,
            layout,
            inventory,
            {name: plain(value) for name, value in (constants or {}).items()},
            tuple(limit),
            dict(supplier or {}),
        )
        self._orders_placed = 0
        self._awaited = self._tables.awaited_key()
        self._named = None if self._awaited else MemoryStream(partial(Loop, self._tables))
        known = self._named.loop if self._named else self._tables.cost_by_name or cost
        self.dimension = known_width(known.dimension)
        self.columns = None if columns is None else tuple(columns)

    @classmethod
    def from_spec(cls, spec: Mapping[str, Any]) -> Self:
        """Build from a mapping in the format of docs/spec.md.

        Parameters
        ----------
        spec : mapping
            The spec, as ``tomllib`` or ``json`` reads it. It needs a ``cost``, and ``columns`` or
            ``dimension`` unless the cost fixes the width of a sample.

        Returns
        -------
        Assimilator
            One that has no samples yet.

        Examples
        --------
        >>> cost = {"kind": "newsvendor", "holding": 1, "shortage": 3}
        >>> Assimilator.from_spec({"cost": cost, "columns": ["rye", "bun"]}).dimension
        2
        """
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
        """Take in samples: all of them, or none if any is refused. Nothing is solved yet.

        Parameters
        ----------
        samples : array_like, frame, series or dict
            One row, or rows with the oldest first. Labels are matched with ``columns``, or with the
            first labels that came. Under a ``layout``, a frame is in that layout.
        times : array_like, optional
            The time of each row. A frame's dates are taken by default.
        forecasts : array_like or dict, optional
            Under the forecast ``given``: the means that had been forecast for these samples, or a
            dict of their ``mean`` and ``scale``.
        sold_out : array_like of bool, optional
            Shaped like the samples, and true where demand was at least the cell.
        features : dict, optional
            What was known of these samples in advance, by name.
        stock : dict, optional
            The ``on_hand`` and ``arriving`` after these samples, as for ``stock``.

        Raises
        ------
        SampleError
            With the row and the column at fault.

        Examples
        --------
        >>> from onda_core import Assimilator, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost)
        >>> onda.add([[10], [20]], times=["2025-03-03", "2025-03-04"], sold_out=[[False], [True]])
        >>> onda.n
        2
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
        """Say what is known of the coming samples. The next ``solve`` uses it.

        Parameters
        ----------
        mean : array_like or dict, optional
            Under the forecast ``given``: your forecast of the next sample, with a value for each
            column; or a row like that for each of the coming samples.
        scale : array_like or dict, optional
            The size of that forecast's error. The default is 1.
        features : dict, optional
            Under ``pooled``: each feature's values for the coming samples, in order.

        Examples
        --------
        >>> from onda_core import Assimilator, Forecast, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost, forecast=Forecast(kind="given"))
        >>> onda.add([[11], [19], [32]], forecasts=[[10], [20], [30]])
        >>> onda.expect([50])
        >>> onda.solve().decision.round(6).tolist()
        [52.0]
        """
        names, forecast = self._stream.loop.columns, self._tables.forecast
        if features is not None and mean is None:
            return self._state(FORESEE, forecast.read_coming(features, self.dimension, names))
        if forecast.kind != "given":
            raise SampleError(NOT_GIVEN)
        self._state(EXPECT, read_next_forecast(mean, scale, self.dimension, names))

    def hold(self, position: Any) -> None:
        """Say what you hold now. Certificates then give the ``trade``, and count ``trading`` costs.

        Parameters
        ----------
        position : array_like or dict
            A value for each entry of the decision; or a table by name, in which the rest is 0. It
            stands until you give another.

        Examples
        --------
        >>> from onda_core import Assimilator, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost)
        >>> onda.add([[10], [20], [30]])
        >>> onda.hold([25])
        >>> onda.solve().trade.round(6).tolist()
        [5.0]
        """
        self._state(HOLD, self._stream.loop.read_position(position)[None])

    def stock(self, on_hand: Any, arriving: Any = None) -> None:
        """Say what is in stock now, under ``inventory``. Later samples are taken out of it.

        It replaces the ``arriving`` of an earlier call, and leaves what ``place`` recorded alone.

        Parameters
        ----------
        on_hand : array_like or dict
            A value for each item; or a table by name, in which the rest is 0.
        arriving : sequence, optional
            A row like that for each sample of the longest lead time, with what arrives before that
            sample. It has one more if this period's order has been placed.

        Examples
        --------
        >>> from onda_core import Assimilator, Inventory, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost, inventory=Inventory(lead_time=1))
        >>> onda.add([[10]] * 5)
        >>> onda.stock([4], arriving=[[9]])  # 3 will be left when the order comes
        >>> onda.solve().decision.round(6).tolist()
        [7.0]
        """
        loop, given = self._stream.loop, {"on_hand": on_hand, "arriving": arriving}
        self._stream.append(statements=[stocked(given, loop.model.stock_motion, loop.columns)])

    def place(self, order: Any = None, due: Any = None) -> list[dict[str, Any]]:
        """Record an order, under ``inventory``. Its lines are taken to arrive when they are due.

        Parameters
        ----------
        order : array_like or dict, optional
            A quantity for each item; or a table by name, in which the rest is 0. The default is
            the current decision.
        due : time, int, list or dict, optional
            A time, or the number of samples that pass first: for all items, for each, or by name.
            The default is each item's next possible delivery.

        Returns
        -------
        list of dict
            The new lines, as ``orders`` gives them.

        Raises
        ------
        SampleError
            If an item, a quantity or a date is wrong. Nothing is then recorded.

        Examples
        --------
        >>> from onda_core import Assimilator, Inventory, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost, inventory=Inventory(lead_time=1), columns=["rye"])
        >>> onda.add([[10], [10]], times=["2025-03-03", "2025-03-04"])
        >>> onda.place()
        [{'id': '1-1', 'item': 'rye', 'quantity': 10.0, 'due': '2025-03-06'}]
        """
        lines = lines_to_place(self._stream.loop, order, due)
        self._orders_placed += 1
        reference = str(self._orders_placed)
        self._state(PLACE, {"id": reference, "lines": lines})
        return order_desk(self._stream.loop).lines_of(reference)

    def orders(self) -> list[dict[str, Any]]:
        """List the lines that have been placed, and are not due yet.

        Returns
        -------
        list of dict
            Each line's ``id``, ``item``, ``quantity`` and ``due``. Without times, that is the
            number of samples that pass first. Without names, an item is its place from 0.

        Examples
        --------
        >>> from onda_core import Assimilator, Inventory, Newsvendor
        >>> onda = Assimilator(Newsvendor(1, holding=1, shortage=3), inventory=Inventory())
        >>> _ = onda.place([24], due=3)
        >>> onda.add([10])
        >>> onda.orders()
        [{'id': '1-1', 'item': 0, 'quantity': 24.0, 'due': 2}]
        """
        return order_desk(self._stream.loop).lines()

    def amend(self, id: str, quantity: float | None = None, due: Any = None) -> None:
        """Change a line of an order, as for a short or a late delivery.

        A line that was taken to arrive in the last 30 samples can still be changed, and the stock
        is then corrected.

        Parameters
        ----------
        id : str
            The line's id; or the part before its hyphen, to move or cancel its whole order.
        quantity : float, optional
            Its new quantity. 0 cancels it.
        due : time or int, optional
            Its new time, or the number of samples from now that pass first.

        Examples
        --------
        >>> from onda_core import Assimilator, Inventory, Newsvendor
        >>> onda = Assimilator(Newsvendor(1, holding=1, shortage=3), inventory=Inventory())
        >>> (line,) = onda.place([24], due=3)
        >>> onda.amend(line["id"], quantity=0)
        >>> onda.orders()
        []
        """
        self._state(AMEND, order_desk(self._stream.loop).amending(id, quantity, due))

    def plan(self, item: str | int | None = None) -> dict[str, Any]:
        """Explain the decision, under ``inventory``. It is solved first, if it has not been.

        Parameters
        ----------
        item : str or int, optional
            An item's name, for its projected ``stock`` and its ``forecast`` at the coming
            ``times``.

        Returns
        -------
        dict
            Its ``items`` has the figures behind each item's order; see docs/api.md.

        Examples
        --------
        >>> from onda_core import Assimilator, Inventory, Newsvendor
        >>> onda = Assimilator(Newsvendor(1, holding=1, shortage=9), inventory=Inventory(review=7))
        >>> onda.add([[10]] * 20)
        >>> onda.stock([25])
        >>> (line,) = onda.plan()["items"]
        >>> line["demand"], line["order"], line["stockout_chance"]
        (70.0, 45.0, 0.0)
        """
        return plan(self._stream.loop, item)

    def _state(self, statement: Statement, values: Any) -> None:
        self._stream.append(statements=[statement.made(values)])

    def steps(self) -> Iterator[Certificate]:
        """Solve in short steps, which may be stopped at any point.

        A later call carries on, from the best decision so far if samples came in between.

        Yields
        ------
        Certificate
            One after each step. Each is valid, and the last one is settled.

        Examples
        --------
        >>> from onda_core import Assimilator, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost)
        >>> onda.add([[10], [20], [30]])
        >>> results = list(onda.steps())
        >>> results[0].status, results[-1].status
        ('solving', 'optimal')
        """
        return self._named.loop.steps() if self._named else iter([Certificate()])

    def solve(self) -> Certificate:
        """Find the best decision for the samples so far.

        Returns
        -------
        Certificate
            Its ``status`` is ``waiting`` without samples. If there is no answer it is ``failed``,
            and ``message`` says why.

        Examples
        --------
        >>> from onda_core import Assimilator, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost)
        >>> onda.add([[10], [20], [30]])
        >>> onda.solve().decision.round(6).tolist()
        [30.0]
        """
        return self._named.loop.solve() if self._named else Certificate()

    def evaluate(self, decision: Any, *, on_step: Callable[[], None] | None = None) -> Certificate:
        """Certify a decision of your own. The stream's own decision does not change.

        Parameters
        ----------
        decision : array_like or dict
            A value for each entry of the decision.
        on_step : callable, optional
            Called with no arguments after each step. It may raise to abandon the work.

        Returns
        -------
        Certificate
            The bound on that decision's expected cost.

        Raises
        ------
        DecisionError
            If the decision has the wrong shape, or breaks a bound or a rule.

        Examples
        --------
        >>> from onda_core import Assimilator, FixedRadius, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost, radius=FixedRadius(value=0))
        >>> onda.add([[10], [30]])
        >>> round(onda.evaluate([20]).certificate, 6)
        20.0
        """
        return evaluate(self._stream.loop, decision, on_step)

    def worst_case(self, *, on_step: Callable[[], None] | None = None) -> tuple[Matrix, Vector]:
        """Find a distribution in the ball that is worst for the current decision.

        Parameters
        ----------
        on_step : callable, optional
            Called with no arguments after each step. It may raise to abandon the work.

        Returns
        -------
        atoms : ndarray
            A sample in each row.
        weights : ndarray
            The chance of each.

        Examples
        --------
        >>> from onda_core import Assimilator, FixedRadius, Newsvendor
        >>> cost = Newsvendor(1, holding=1, shortage=3)
        >>> onda = Assimilator(cost, radius=FixedRadius(value=0.5))
        >>> onda.add([[10], [20], [30]])
        >>> _ = onda.solve()
        >>> atoms, weights = onda.worst_case()
        >>> (weights @ atoms).round(6).tolist()  # the mean has risen by the radius
        [20.5]
        """
        distribution = worst_case(self._stream.loop, on_step)
        atoms, weights, _ = distribution.page(0, len(distribution))
        return atoms, weights
