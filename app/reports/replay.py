"""A spec's walk through a table, beside those of simpler specs."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, TypeVar

import numpy as np

from app.reports.cover import Rule, best_cover
from app.reports.walk import Outcomes, walk
from onda_core.arrays import Matrix, Vector
from onda_core.confidence.audit import WARM_UP
from onda_core.errors import SampleError
from onda_core.intake.returns import simple_returns
from onda_core.intake.settings import Samples
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME
from onda_core.layout.sheet import Sheet
from onda_core.log.admission import counted_once
from onda_core.loop import Loop
from onda_core.model.limits import Risk
from onda_core.spec.parse import parse_spec

Progress = tuple[str, int, int]

_Result = TypeVar("_Result")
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
    """By the names in ``variants``."""
    fees: Vector | None = None
    """What a unit of each entry costs to trade."""
    limits: Sequence[Risk] = ()
    cover: Rule | None = None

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
            remarks += [
                "the shop ran on its own orders, and the recorded sales stood in for demand",
                f"the best cover rule, chosen in hindsight, orders up to the lead time plus "
                f"{self.cover.spare:g} periods of the last {self.cover.span} rows' mean; of "
                "[decision] it keeps only the step",
            ]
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
                count = len(np.unique(months // length))
                if (
                    1
                    < count
                    <= min(len(rows) // _FEWEST_ROWS, 18 if length == 1 else _MOST_PERIODS)
                ):
                    return [
                        f"{1970 + m // 12}{part.format(m % 12 // length + 1)}"
                        for m in months.tolist()
                    ]
        parts = np.array_split(rows, max(1, min(10, len(rows) // _FEWEST_ROWS)))
        return [f"{self.label(part[0])} to {self.label(part[-1])}" for part in parts for _ in part]

    def summary(self, outcomes: Outcomes) -> dict[str, float]:
        rows = [row for row in self.compared if row in outcomes]
        if not rows:
            return {}
        realised = np.array([outcomes[row].realised for row in rows])
        decisions = np.array([outcomes[row].result.decision for row in rows])
        promised = np.array([outcomes[row].result.certificate for row in rows], float).mean()
        figures = ({} if np.isnan(promised) else {"promised": promised}) | {
            "realised": realised.mean(),
            "standard_error": math.hypot(*(realised - realised.mean())) / len(rows),
            "worst": realised.max(),
            "turnover": np.abs(np.diff(decisions, axis=0)).sum() / len(rows),
        }
        if self.cover:
            wanted, sold, left = np.array([outcomes[row].served for row in rows]).mean(axis=0)
            figures |= {"fill_rate": sold / wanted if wanted else 1.0, "mean_stock": left}
        paid = np.zeros(len(rows))
        if self.fees is not None:
            trades = np.abs(
                [0 * self.fees if (t := outcomes[row].traded) is None else t for row in rows]
            )
            paid = trades @ self.fees
            figures |= {"traded": trades.sum() / len(rows), "trading_costs": paid.mean()}
        if share := parse_spec(self.spec).cost.risk_tail():
            losses = -(decisions * self.table.rows[rows]).sum(axis=1)
            tail = math.ceil(share * len(rows))
            figures |= {"mean_return": -losses.mean(), "cvar": np.sort(losses)[-tail:].mean()}
            if self.fees is not None:
                net = np.sort(losses + paid)
                figures |= {"net_return": -net.mean(), "net_cvar": net[-tail:].mean()}
        for limit in self.limits:
            pairs = zip(decisions, self.table.rows[rows], strict=True)
            values = np.sort([limit.terms.value(x, row[None])[0] for x, row in pairs])
            worst = values[-math.ceil((limit.tail or 1) * len(rows)) :]
            figures[f"{limit.name}, at most {limit.at_most:g}"] = worst.mean()
        return {name: float(value) for name, value in figures.items()}

    def overview(self) -> dict[str, Any]:
        return {
            "columns": self.spec["columns"],
            "scored": len(self.compared),
            **{name: self.summary(outcomes) for name, outcomes in self.runs.items()},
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
) -> Generator[Progress, None, Replay]:
    """Decides after each ``every`` rows, from the row ``first`` on."""
    onda, runs, failures = Loop.from_spec(spec), {}, list[str | None]()
    with table.placing_refusals():
        onda.check(table.batch)
    if onda.tables.forecast.awaits_statement(table.batch):
        onda.tables.forecast.completed(table.batch, None, is_first_price=False)
    table = _as_samples(table, onda.tables.samples)
    spec = spec | {"samples": {"sales": onda.tables.samples.sales}}
    held = None if position is None else onda.read_position(position)
    if onda.shelves:
        if every > 1:
            raise SampleError("--every: under [inventory] an order is placed for each row")
        held, first = stock, max(first, min(len(table.rows) // 2, _HISTORY))
    for name, variant in variants(spec).items():
        steps = walk(
            variant, table, range(max(every, first), len(table.rows), every), held, failures
        )
        runs[name] = yield from _reporting(steps, name, len(table.rows))
        if not runs["robust"]:
            cause = failures[-1] if failures else "there are too few rows"
            raise SampleError(f"nothing could be scored: {cause}")
    run = Replay(spec, table, runs, onda.solver.position.trading_costs, onda.problem.limits)
    if onda.shelves:
        rules = best_cover(onda, table.rows, first, stock, run.compared)
        run.cover, runs["best_cover"] = yield from _reporting(rules, name, len(table.rows))
    return run


def _reporting(
    steps: Generator[int | None, None, _Result], name: str, total: int
) -> Generator[Progress, None, _Result]:
    try:
        while True:
            yield name, next(steps) or total, total
    except StopIteration as finished:
        return finished.value


def walk_forward(
    spec: dict[str, Any], table: Sheet, every: int, on_progress: Callable[[str, int, int], None],
    position: Any = None, stock: Matrix | None = None,
) -> Replay:  # fmt: skip
    steps, shown = replay_steps(spec, table, every, position, stock=stock), None
    try:
        while True:
            if (progress := next(steps)) != shown:
                name, done, total = shown = progress
                on_progress(name.replace("_", " "), done, total)
    except StopIteration as finished:
        return finished.value


def _as_samples(table: Sheet, settings: Samples) -> Sheet:
    """The rows that a stream would make of these: each time once, and returns for prices."""
    numbered, table = (
        table.batch.with_fields({"numbers": np.arange(len(table.rows))}),
        replace(table),
    )
    table.dates = table.labels()
    table.keep(counted_once(numbered, settings).numbers)
    if settings.prices:
        prices = table.rows
        table.keep(slice(1, None))
        table.rows = simple_returns(prices)
    return table
