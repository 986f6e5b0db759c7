"""A spec's walk through a table, beside those of simpler specs."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from app.reports.cover import Rule, best_cover
from app.reports.figures import (
    FELT,
    Difference,
    Figure,
    cost_figures,
    difference,
    limit_figure,
    market_figures,
    shop_figures,
    trading_figures,
)
from app.reports.walk import Outcomes, walk
from onda_core.arrays import Matrix, Vector
from onda_core.confidence.audit import WARM_UP
from onda_core.errors import SampleError
from onda_core.generators import shown_as
from onda_core.intake.returns import simple_returns
from onda_core.intake.settings import Samples
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.layout.sheet import Sheet
from onda_core.log.admission import counted_once
from onda_core.loop import Loop
from onda_core.model.costs.base import CostTable
from onda_core.model.limits import Risk
from onda_core.spec.kinds import samples_are
from onda_core.spec.parse import parse_spec

Progress = tuple[int, int]
"""The row that has been reached, and the number of rows."""

_MOST_PERIODS, _FEWEST_ROWS = 40, 20
_HISTORY = 100
"""The rows that a shop has recorded before it follows its own orders."""


class Period(NamedTuple):
    label: str
    rows: int
    promised: float
    realised: float

    @property
    def is_broken(self) -> bool:
        """Whether the costs beat the promise by over a tenth. A few days at an end say nothing."""
        return 2 * self.rows >= _FEWEST_ROWS and self.realised > self.promised + 0.1 * abs(
            self.promised
        )


@dataclass
class Replay:
    spec: dict[str, Any]
    table: Sheet
    runs: dict[str, Outcomes]
    """The outcomes of each spec, by its name in ``variants``."""
    fees: Vector | None = None
    """What a unit of each entry costs to trade."""
    limits: Sequence[Risk] = ()
    cover: Rule | None = None
    unreached: int = 0
    """The rows after the table's, for which there was no time."""

    @property
    def robust(self) -> Outcomes:
        return self.runs["robust"]

    @property
    def average(self) -> Outcomes:
        return self.runs["sample_average"]

    @cached_property
    def compared(self) -> list[int]:
        """The rows on which both had a decision, and a confidence was claimed if it ever was."""
        rows = [row for row in self.robust if row in self.average] or list(self.robust)
        return [row for row in rows if self.robust[row].result.confidence] or rows

    def label(self, row: int) -> str:
        return self.table.dates[row] if self.table.dates else f"row {row + 1}"

    def alarms(self) -> list[tuple[int, int]]:
        """The first and last row of each alarm."""
        runs = groupby(self.robust, lambda row: self.robust[row].result.audit.alarm)
        spans = [list(rows) for raised, rows in runs if raised]
        return [(rows[0], rows[-1]) for rows in spans]

    def remarks(self) -> list[str]:
        """What a reader might otherwise take for good news, or for a fault."""
        rows, remarks = self.compared, []
        last = self.robust[rows[-1]].result
        if self.unreached:
            remarks.append(f"time ran out, so the last {self.unreached} rows are not scored")
        if not last.confidence:
            remarks.append(last.message or "no confidence is claimed for a fixed radius")
        if last.audit.scored < WARM_UP:
            remarks.append(f"the audit can raise no alarm before {WARM_UP} rows have been scored")
        pairs = ((self.robust[row], self.average.get(row)) for row in rows)
        if all(other and math.isclose(one.realised, other.realised) for one, other in pairs):
            remarks.append("both made the same decisions: here the radius changes only the promise")
        if last.forecast and rows[1:] and self.robust[rows[-2]].result is last:
            remarks.append("each forecast is for one row, but its decision was held for several")
        if self.limits and (unmet := len(self.table.rows) - min(self.robust) - len(self.robust)):
            remarks.append(f"{unmet} rows had no decision that met the limits, and are not scored")
        if self.cover:
            stock = parse_spec(self.spec).inventory
            how = "up to the lead time plus " * bool(stock and stock.leftover == "kept")
            if (
                how
                and stock
                and (stock.review != 1 or stock.delivery_days or "supplier" in self.spec)
            ):
                how = "up to the lead time and the days without an order, plus "
            remarks += [
                "the shop ran on its own orders, and the recorded sales stood in for demand",
                f"the best cover rule, chosen in hindsight, orders {how}"
                f"{self.cover.spare:g} periods of the last {self.cover.span} rows' mean; of "
                "[decision] it keeps only the step and the least order",
            ]
            if self.spec.get("forecast", {}).get("kind") == "given":
                remarks.append(
                    "each row's forecast was used for all the orders that looked ahead to it"
                )
        elif np.any(self.table.fields.get(SOLD_OUT, False)):
            remarks.append(
                "where an item sold out, its sales stand in for demand, so the realised costs lack "
                "what was missed"
            )
        return remarks

    def periods(self) -> list[Period]:
        """The promise by month, quarter or year; or, without times, in ten parts."""
        rows, periods = self.compared, []
        for label, group in groupby(
            zip(self._period_labels(), rows, strict=True), lambda pair: pair[0]
        ):
            outcomes = [self.robust[row] for _, row in group]
            means = np.array([(o.result.certificate, o.realised) for o in outcomes]).mean(axis=0)
            periods.append(Period(label, len(outcomes), *means.tolist()))
        return periods if len(periods) > 1 else []

    def _period_labels(self) -> list[str]:
        rows, times = self.compared, self.table.times
        if times is not None and times[rows].min() > NO_TIME and (np.diff(times[rows]) >= 0).all():
            months = times[rows].view("datetime64[us]").astype("datetime64[M]").astype(int)
            for length, part in ((1, "-{:02}"), (3, " Q{}"), (12, "")):
                most = min(len(rows) // _FEWEST_ROWS, 18 if length == 1 else _MOST_PERIODS)
                if 1 < len(np.unique(months // length)) <= most:
                    years, places = 1970 + months // 12, months % 12 // length + 1
                    return [f"{y}{part.format(k)}" for y, k in zip(years, places, strict=True)]
        parts = np.array_split(rows, max(1, min(10, len(rows) // _FEWEST_ROWS)))
        return [f"{self.label(part[0])} to {self.label(part[-1])}" for part in parts for _ in part]

    def summary(self, outcomes: Outcomes) -> dict[str, float]:
        rows = [row for row in self.compared if row in outcomes]
        return {name: float(figure) for name, figure in self._figures(outcomes, rows).items()}

    @cached_property
    def differences(self) -> dict[str, dict[str, Difference]]:
        """The spec's figures, less those of each other run."""
        found: dict[str, dict[str, Difference]] = {}
        for name in list(self.runs)[1:]:
            rows = [row for row in self.compared if row in self.runs[name]]
            ours, theirs = (self._figures(run, rows) for run in (self.robust, self.runs[name]))
            found[name] = {key: difference(ours[key], theirs[key]) for key in FELT if key in ours}
        return found

    def _figures(self, run: Outcomes, rows: list[int]) -> dict[str, Figure]:
        if not rows:
            return {}
        outcomes, samples, cost = [run[row] for row in rows], self.table.rows[rows], self._cost
        decisions = np.array([outcome.result.decision for outcome in outcomes])
        figures = cost_figures(outcomes, decisions)
        if samples_are(self.spec) == "demand":
            figures |= shop_figures(outcomes, decisions, samples)
        if self.fees is not None:
            figures |= trading_figures(outcomes, self.fees)
        if tail := cost.risk_tail():
            returns = (decisions * samples).sum(axis=1)
            figures |= market_figures(returns, tail, figures.get("trading_costs"))
        for limit in self.limits:
            figures |= limit_figure(limit, decisions, samples)
        return figures

    def returns(self, run: Outcomes, rows: list[int]) -> Vector:
        """Return a portfolio's returns on these rows, after any trading costs."""
        figures = self._figures(run, rows)
        return figures.get("net_return", figures["mean_return"]).by_row

    @cached_property
    def _cost(self) -> CostTable:
        return parse_spec(self.spec).cost

    def overview(self) -> dict[str, Any]:
        return {
            "columns": self.spec["columns"],
            "scored": len(self.compared),
            **{name: self.summary(outcomes) for name, outcomes in self.runs.items()},
            "differences": {
                name: {key: d._asdict() | {"is_noise": d.is_noise} for key, d in found.items()}
                for name, found in self.differences.items()
            },
            "periods": [p._asdict() | {"broken": p.is_broken} for p in self.periods()],
            "alarms": [{"from": self.label(a), "to": self.label(b)} for a, b in self.alarms()],
            "remarks": self.remarks(),
        }

    def to_dict(self) -> dict[str, Any]:
        steps = [
            {"row": row + 1, "label": self.label(row), "realised": realised} | result.to_dict()
            for row, (result, realised, *_) in self.robust.items()
        ]
        return self.overview() | {"steps": steps}


def variants(spec: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """The spec; its plain sample average; and the spec without its forecast, or without trading."""

    def without(*tables: str) -> dict[str, Any]:
        return {key: value for key, value in spec.items() if key not in tables}

    solver = {key: value for key, value in spec.get("solver", {}).items() if key != "target_margin"}
    plain = {"radius": {"kind": "fixed", "value": 0.0}, "solver": solver}
    specs = {"robust": spec, "sample_average": without("forecast", "reserve") | plain}
    if parse_spec(spec).forecast.kind != "none" and "inventory" not in spec:
        specs["without_forecast"] = without("forecast")
    return specs | ({"without_trading": without("trading")} if "trading" in spec else {})


def replay_steps(
    spec: dict[str, Any],
    table: Sheet,
    every: int,
    position: Any = None,
    first: int = 0,
    stock: Matrix | None = None,
    is_out_of_time: Callable[[], bool] = lambda: False,
) -> Generator[Progress, None, Replay]:
    """Decide after each ``every`` rows, from the row ``first`` on.

    The variants keep abreast, so that whenever it has to stop they have the same rows behind them.
    """
    onda = Loop.from_spec(spec)
    with table.placing_refusals():
        onda.check(table.batch)
    if onda.tables.forecast.awaits_statement(table.batch):
        onda.tables.forecast.completed(table.batch, None, is_first_price=False)
    table = _as_samples(table, onda.tables.samples)
    spec = spec | {"samples": {"sales": onda.tables.samples.sales}}
    held = None if position is None else onda.read_position(position)[None]
    if onda.dynamics.moves_with_samples:
        held = None if stock is None else onda.dynamics.starting_with(stock)
        first = max(first, min(len(table.rows) // 2, _HISTORY))
    total, specs = len(table.rows), variants(spec)
    runs, failures = {name: Outcomes() for name in specs}, list[str | None]()
    starts, reached = range(max(every, first), total, every), dict.fromkeys(specs, 0)
    walks = {}
    for name, variant in specs.items():
        reasons = failures if name == "robust" else []
        walks[name] = walk(Loop.from_spec(variant), table, starts, held, runs[name], reasons)
    while (end := min(reached.values())) < total and not is_out_of_time():
        name = min(reached, key=reached.__getitem__)
        reached[name] = max(end, next(walks[name], total))
        yield end, total
    runs = {name: {row: o for row, o in run.items() if row < end} for name, run in runs.items()}
    if not runs["robust"]:
        cause = "time ran out" if end < total else "there are too few rows"
        raise SampleError(f"nothing could be scored: {failures[-1] if failures else cause}")
    table.keep(slice(end))
    run = Replay(spec, table, runs, onda.dynamics.trading_costs, onda.model.problem.limits)
    run.unreached = total - end
    if onda.model.stock_motion:  # a shop has a rule of thumb to be compared with
        rules = best_cover(onda, table.batch, first, stock, run.compared)
        run.cover, runs["best_cover"] = yield from shown_as(rules, lambda _: (end, total))
    return run


def walk_forward(
    spec: dict[str, Any],
    table: Sheet,
    every: int,
    on_progress: Callable[[str, int, int], None],
    position: Any = None,
    stock: Matrix | None = None,
) -> Replay:
    """Run ``replay_steps`` to its end, and report each new row to ``on_progress``."""
    steps, shown = replay_steps(spec, table, every, position, stock=stock), None
    try:
        while True:
            progress = next(steps)
            if progress != shown:
                on_progress("replaying", *progress)
            shown = progress
    except StopIteration as finished:
        return finished.value


def _as_samples(table: Sheet, settings: Samples) -> Sheet:
    """The rows that a stream would make of these: each time once, and returns for prices."""
    numbered = table.batch.with_fields({"numbers": np.arange(len(table.rows))})
    table = replace(table)
    table.dates = table.labels()
    table.keep(counted_once(numbered, settings).numbers)
    if settings.prices:
        prices = table.rows
        table.keep(slice(1, None))
        table.rows = simple_returns(prices)
    return table
