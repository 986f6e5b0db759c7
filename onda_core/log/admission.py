"""The one way into a log, for the library and the service alike."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from onda_core.errors import SampleError
from onda_core.intake.batch import NO_ROWS, Batch, join
from onda_core.intake.settings import Samples
from onda_core.intake.sold_out import SOLD_OUT
from onda_core.intake.times import NO_TIME, iso
from onda_core.log.edits import Edit, Edits
from onda_core.log.statements import EXPECT, STOCK
from onda_core.log.timeline import Timeline
from onda_core.spec.schema import Spec
from onda_core.spec.tables import Tables


class Admission(NamedTuple):
    """What to append, all of it or none."""

    batch: Batch = NO_ROWS
    edits: Sequence[Edit] = ()
    reports: Sequence[str] = ()
    """Notes on what the spec asked for, such as skipped repeats."""
    warnings: Sequence[str] = ()
    """Notes on what may be a mistake."""


class Admitter:
    """Decides, and changes nothing. Its owner adds what is stored to ``timeline`` and ``edits``."""

    def __init__(self, tables: Spec | Tables, is_demand: bool, edits: Edits) -> None:
        samples, forecast = tables.samples, tables.forecast
        self.edits, self.timeline = edits, Timeline(edits)
        self._samples, self._forecast, self._has_window = samples, forecast, bool(tables.window)
        self._takes_sales = is_demand and forecast.kind != "volatility" and not samples.prices

    def rests_on_the_log(self, batch: Batch) -> bool:
        """Whether what is stored for this batch depends on what the log holds."""
        by_time = self._samples.prices or self._samples.repeats != "keep"
        return (by_time and batch.times is not None) or self._forecast.awaits_statement(batch)

    def admit(
        self, batch: Batch, statements: Sequence[Edit], n: int, corrections: Batch = NO_ROWS
    ) -> Admission:
        """Decide what checked rows, and the statements that follow them, add to a log of n rows.

        Each of the ``corrections`` takes the place of the row that its ``numbers`` name.
        """
        self._check(batch)
        batch, warnings = self.in_time_order(batch)
        batch, replacements, note = self.timeline.settle_repeats(batch, self._samples)
        if self._forecast.awaits_statement(batch):
            edit = None if replacements else self.edits.latest.get(EXPECT.kind)
            expected = EXPECT.in_force(edit, self.edits, n)
            batch = self._forecast.completed(batch, expected, self._samples.prices and not n)
        if corrections.size:
            fields, start = dict(corrections.fields), n + batch.size
            places = enumerate(fields.pop("numbers").tolist(), start)
            replacements = (replacements or []) + [[old, new] for new, old in places]
            batch = join([batch] * bool(batch.size) + [Batch(corrections.rows, fields)])
        edits = [{"replace": replacements}, *statements] if replacements else statements
        edits = [{"at": n + batch.size} | self._dated(edit, batch) for edit in edits]
        notes = [note] if note else []
        if self._samples.repeats == "keep":
            return Admission(batch, edits, (), warnings + notes)
        return Admission(batch, edits, notes, warnings)

    def _dated(self, edit: Edit, batch: Batch) -> Edit:
        """Give a count the time of the sample that it follows, which may be withdrawn later."""
        if STOCK.kind not in edit:
            return edit
        as_of, may_be_slip = self.timeline.last_time(batch)
        return edit | {"as_of": as_of} | ({"may_be_slip": True} if may_be_slip else {})

    def check_added(self, stored: Batch, corrected: Batch) -> None:
        """Refuse a field that a correction adds to stored rows, if the spec has no use for it.

        What the rows had already stays with them, though the spec may have dropped it since.
        """
        added = {name: v for name, v in corrected.fields.items() if name not in stored.fields}
        self._check(NO_ROWS.with_fields(added))

    def _check(self, batch: Batch) -> None:
        self._forecast.check(batch)
        if SOLD_OUT in batch.fields and not self._takes_sales:
            raise SampleError(
                f"{SOLD_OUT} is for a cost on demand, and a forecast other than volatility"
            )

    def withdraw(self, ranges: list[list[int]], n: int) -> Admission:
        """Decide what withdrawing these ranges of rows adds. A corrected row goes with its copy."""
        if (last := max(stop for _, stop in ranges)) > n:
            raise SampleError(f"there is no row {last}: the stream has {n}")
        ranges = ranges + [[row, row + 1] for row in self.edits.substitutes_for(ranges)]
        is_done = all(self.edits.covers(*found) for found in ranges)
        return Admission(edits=[] if is_done else [{"at": n, "withdraw": ranges}])

    def ranges_at(self, time: int) -> list[list[int]]:
        rows = self.timeline.rows_at(time)
        if not len(rows):
            raise SampleError(f"no sample has the time {iso(time)}")
        return np.column_stack([rows, rows + 1]).tolist()

    def in_time_order(self, batch: Batch) -> tuple[Batch, list[str]]:
        """A forecast needs the rows in order. Without one they stay as they were sent."""
        times = batch.times
        if times is None or len(times) < 2 or (times[1:] >= times[:-1]).all() or NO_TIME in times:
            return batch, []
        if self._forecast.kind != "none":
            return sorted_by_time(batch), ["the times were out of order, so the rows were sorted"]
        note = "the times are out of order, and the window keeps the rows that came last; sort them"
        return batch, [note] * self._has_window


def sorted_by_time(batch: Batch) -> Batch:
    times = batch.times
    return (
        batch if times is None or NO_TIME in times else batch.select(times.argsort(kind="stable"))
    )


def counted_once(batch: Batch, settings: Samples) -> Batch:
    """The rows of one batch that count under ``settings.repeats``."""
    edits = Edits()
    batch, replacements, _ = Timeline(edits).settle_repeats(batch, settings)
    edits.extend([{"replace": replacements}] if replacements else [])
    return edits.survivors(batch, 0, edits.substitutes_in(batch))
