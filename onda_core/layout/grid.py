"""Which sample each line of a table belongs to, and the samples' times."""

from typing import Any, NamedTuple

import numpy as np

from onda_core.arrays import Indices
from onda_core.errors import SampleError
from onda_core.intake.times import DAY, NO_TIME, iso
from onda_core.intake.zone import Zone, published
from onda_core.layout.cells import Cells, Where
from onda_core.layout.periods import Period, change_of_step, spelt
from onda_core.layout.table import Layout
from onda_core.layout.times import Times

_MOST_PERIODS = 1_000_000
"""The most periods that a table may span if nearly all of them have no line."""


class Grid(NamedTuple):
    row_of: Indices
    """For each line."""
    size: int
    fields: dict[str, Indices]
    """The samples' times and offsets, if they have any."""
    instants: Indices | None = None
    """The instant of each line."""

    @classmethod
    def untimed(cls, count: int) -> "Grid":
        """Each line is a sample."""
        return cls(np.arange(count), count, {})


def grid_of(
    times: Times, layout: Layout, items: Indices | None, width: int, cells: Cells, where: Where
) -> Grid:
    zone, instants = layout.clock, times.instants
    offsets = times.offsets if times.shows_local else None
    if zone:
        instants = _in_zone(times, zone, items, where)
        offsets = zone.offsets(instants)
    if layout.every is None:
        moments, first, row_of = np.unique(instants, return_index=True, return_inverse=True)
        cells.notes += step_notes(moments, zone)
        if items is None and "combine" not in layout.model_fields_set:  # each line is a sample
            first = np.argsort(instants, kind="stable")
            moments, row_of = instants[first], np.argsort(first)
        cells.reserve(len(moments) * width)
        local = {} if offsets is None else {"offsets": offsets[first]}
        return Grid(row_of, len(moments), {"times": moments} | local, instants)

    period = Period.of(layout.every)
    shifts: Any = 0 if offsets is None else np.where(offsets == NO_TIME, 0, offsets)
    # Hours are counted in UTC, moved by the half hour that some zones are off.
    shifts = shifts if period.follows_the_clock else np.ravel(shifts)[0] % period.length
    numbers = period.numbers(instants + shifts if np.any(shifts) else instants)
    first_number, span = int(numbers.min()), int(np.ptp(numbers)) + 1
    if layout.absent is not None:
        if span > max(_MOST_PERIODS, 10 * len(numbers)):
            raise SampleError(
                f"from {iso(int(instants.min()))} to {iso(int(instants.max()))} there are {span:,} "
                f"periods of {layout.every}, for {len(numbers):,} lines; look for a mistyped "
                "date, or check layout.every"
            )
        cells.reserve(span * width)
        present, row_of = np.arange(span) + first_number, numbers - first_number
    elif span < 4 * len(numbers):  # without sorting
        seen = np.bincount(ticks := numbers - first_number) > 0
        present, row_of = np.flatnonzero(seen) + first_number, (seen.cumsum() - 1)[ticks]
    else:
        present, row_of = np.unique(numbers, return_inverse=True)
    cells.reserve(len(present) * width)
    starts = period.starts(present)
    if not period.follows_the_clock:
        starts = starts - shifts
    elif zone:
        starts = zone.first_instants(starts)
    fields = {"times": starts}
    if zone:
        fields["offsets"] = zone.offsets(starts)
    elif offsets is not None and not period.follows_the_clock:
        fields["offsets"] = np.full(len(starts), NO_TIME)
        fields["offsets"][row_of] = offsets
    grid = Grid(row_of, len(starts), fields, instants)
    cells.notes += _notes_on_periods(grid, layout)
    return grid


def step_notes(moments: Indices, zone: Zone | None, combine: str | None = None) -> list[str]:
    """``moments`` are sorted and distinct."""
    if not (change := change_of_step(moments)):
        return []
    when, first, last = change
    note = f"the step changes from {spelt(first)} to {spelt(last)} at {published(when, zone)}"
    if combine:
        return [f"{note}, so check layout.combine = {combine!r}"]
    return [
        f'{note}, so the samples have two lengths; set layout.every = "{spelt(max(first, last))}", '
        'and layout.combine = "mean" for a rate or "sum" for an amount'
    ]


def _in_zone(times: Times, zone: Zone, items: Indices | None, where: Where) -> Indices:
    """In the repeated hour, an item's lines are of its second pass once their clock goes back."""
    naive = np.arange(len(times.clock))
    naive = naive if times.offsets is None else naive[times.offsets == NO_TIME]
    instants, clock = times.instants.copy(), times.clock[naive]
    first, second = zone.instants(clock)
    if len(skipped := np.flatnonzero(first > second)):
        shown = iso(int(clock[skipped[0]])).removesuffix("Z")
        raise SampleError(
            f"{where(int(naive[skipped[0]]))}: the clocks of {zone.name} skip {shown}; if the "
            "times are in UTC or in winter time all year, give them their offset"
        )
    instants[naive] = first
    if not len(repeated := np.flatnonzero(first < second)):
        return instants
    owners = np.zeros(len(clock), int) if items is None else items[naive]
    # Readings come once for each time, so one that comes again is of the second pass.
    # Sales may tie.
    others = np.column_stack([clock, owners])[first == second][:10_000]
    are_readings = len(np.unique(others, axis=0)) == len(others)
    latest: dict[tuple[int, int], float] = {}
    for k in repeated[:: 1 if clock[0] <= clock[-1] else -1].tolist():
        key = int(owners[k]), int(clock[k] // DAY)
        before = latest.get(key, -np.inf)
        is_second = clock[k] < before or (are_readings and clock[k] == before)
        instants[naive[k]], latest[key] = (second[k], np.inf) if is_second else (first[k], clock[k])
    return instants


def _notes_on_periods(grid: Grid, layout: Layout) -> list[str]:
    """A first period that starts late, or a last that ends early, against those between."""
    assert grid.instants is not None
    starts, zone = grid.fields["times"], layout.clock
    notes = []
    if len(grid.instants) <= 10**6:
        notes += step_notes(np.unique(grid.instants), zone, layout.combine)
    lines = np.bincount(grid.row_of, minlength=grid.size)
    inner = np.flatnonzero(lines)[1:-1]
    if len(inner) < 2:
        return notes
    earliest, latest = np.full(grid.size, np.iinfo(np.int64).max), np.full(grid.size, NO_TIME)
    np.minimum.at(earliest, grid.row_of, grid.instants)
    np.maximum.at(latest, grid.row_of, grid.instants)
    opens, closes = earliest[inner] - starts[inner], latest[inner] - starts[inner]
    slack = np.median(closes - opens) / 10
    for k, name, is_cut in (
        (0, "first", earliest[0] - starts[0] > np.quantile(opens, 0.95) + slack),
        (-1, "last", latest[-1] - starts[-1] < np.quantile(closes, 0.05) - slack),
    ):
        if is_cut or (not slack and 3 * lines[k] < lines[inner].min()):
            notes.append(
                f"the {name} period, {published(int(starts[k]), zone)}, looks incomplete, but is "
                'taken as whole; cut it from the file, or set samples.repeats = "replace" and send '
                "it again"
            )
    return notes
