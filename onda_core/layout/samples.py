"""From cells to samples, as a layout says."""

from collections.abc import Callable, Container, Sequence
from typing import NamedTuple

import numpy as np

from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch, Fields
from onda_core.intake.times import NO_TIME, iso
from onda_core.layout.beside import columns_beside, long_fields, wide_fields
from onda_core.layout.cells import Cells, Where, factorise, refuse_errors
from onda_core.layout.dates import looks_like_a_date
from onda_core.layout.grid import Grid, grid_of
from onda_core.layout.guarded_polars import pl
from onda_core.layout.sheet import Sheet
from onda_core.layout.table import Layout
from onda_core.layout.times import Times, readings
from onda_core.names import Names, fold


class _Lines(NamedTuple):
    """Values, each with its line of the grid and its item."""

    grid: Grid
    names: list[str]
    values: Matrix
    """A column for each item; or one column, and then ``item_of`` each line."""
    item_of: Indices | None
    where: Callable[[int, int], str]
    fields: Fields


def samples_of(
    cells: Cells,
    layout: Layout,
    known: Names,
    features: Sequence[str] = (),
    periods: Indices | None = None,
) -> Sheet:
    """In the order of the ``known`` items, if any. A cell that nothing stands for is NaN.

    ``periods`` numbers each line's sample, where the lines have no times.
    """
    if not max(map(len, cells.columns), default=0):
        raise SampleError("the batch is empty: there is a header, but no row below it")
    if layout.across:
        lines = _across(cells, layout)
    elif layout.item is None:
        lines = _wide(cells, layout, features)
    else:
        lines = _long(cells, layout, features, periods)
    rows, names, fields = _combined(lines, layout), lines.names, lines.fields
    ignored = layout.folded("ignore")
    if not known and not (known := [name for name in names if fold(name) not in ignored]):
        raise SampleError("layout.ignore leaves no item")
    places = _places(lines, known, layout)
    if places != list(range(len(names))):
        cells.reserve(len(rows) * len(places))
        rows, fields = Batch(rows, fields).in_columns(places)
    columns, times = list(known), lines.grid.fields.get("times")

    def locate(row: int, column: int) -> str:
        item, is_here = places[column], lines.grid.row_of == row
        is_here &= item >= 0 and (lines.item_of is None or lines.item_of == item)
        if is_here.any():
            return lines.where(int(is_here.argmax()), item)
        when = f"period {row + 1}" if times is None else iso(int(times[row]))
        return f"{columns[column]!r:.80} has no line for {when}"

    sheet = Sheet(
        rows, columns, notes=cells.notes, fields={**lines.grid.fields, **fields}, locate=locate
    )
    sheet.set_aside_coming()
    if layout.absent is not None and (count := np.isnan(sheet.rows).sum()):
        np.nan_to_num(sheet.rows, copy=False, nan=layout.absent, posinf=np.inf, neginf=-np.inf)
        cells.notes.append(f"filled {count} gaps with {layout.absent:g}")
    return sheet


def _wide(cells: Cells, layout: Layout, features: Sequence[str]) -> _Lines:
    timed = _named(cells, layout, "time")
    beside = columns_beside(cells.header, features)
    chosen = _remaining(cells, layout, {*timed, *beside})
    names = [cells.header[i].removeprefix("'") for i in chosen]
    refuse_errors(names, lambda k: cells.where(-1, chosen[k]))
    if len(set(map(fold, names))) < len(names) or not all(names):
        for i, name in zip(chosen, names, strict=True):
            if not name:
                raise SampleError(
                    f'column {i + 1} has no name; give it one, or add "" to layout.ignore'
                )
            cells.find(name, "the items")
    count = len(cells.columns[chosen[0]])
    cells.reserve(count * len(chosen))
    grid = _grid(cells, layout, timed, None, len(chosen)) if timed else Grid.untimed(count)
    if not timed and looks_like_a_date(str(cells.columns[chosen[0]][0])):
        raise SampleError(f"{cells.where(0, chosen[0])}: these look like times; set layout.time")
    fields = wide_fields(cells, beside, names, grid.row_of, grid.size)
    return _Lines(
        grid, names, cells.numbers(chosen), None, lambda k, i: cells.where(k, chosen[i]), fields
    )


def _long(cells: Cells, layout: Layout, features: Sequence[str], periods: Indices | None) -> _Lines:
    timed = _named(cells, layout, "time") if periods is None else []
    keys = _named(cells, layout, "item")
    value = None if layout.value is None else cells.find(layout.value, "layout.value")
    names, item_of = items_in(cells, keys)
    if periods is None:
        grid = _grid(cells, layout, timed, item_of, len(names))
    else:
        grid = Grid(periods, int(periods.max()) + 1, {})
        cells.reserve(grid.size * len(names))
    values = np.broadcast_to(1.0, (len(item_of), 1)) if value is None else cells.numbers([value])
    column = keys[0] if value is None else value
    fields: Fields = {}
    if features or layout.sold_out:
        cell_of = grid.row_of * len(names) + item_of
        fields = long_fields(cells, layout.sold_out, features, cell_of, (grid.size, len(names)))
    return _Lines(grid, names, values, item_of, lambda k, _: cells.where(k, column), fields)


def _across(cells: Cells, layout: Layout) -> _Lines:
    keys = _named(cells, layout, "item") or [0]
    chosen, (names, item_of) = _remaining(cells, layout, keys), items_in(cells, keys)
    cells.reserve(len(chosen) * len(item_of))
    labels = pl.Series([cells.header[i] for i in chosen])

    def where(k: int) -> str:
        return cells.where(-1, chosen[k])

    refuse_errors(labels, where)

    found, grid = readings([labels], layout.time_format), Grid.untimed(len(chosen))
    if layout.time_format or layout.every or 2 * (found[0].clock != NO_TIME).sum() > len(chosen):
        times = _the_reading(found, lambda k: labels[k], where)
        grid = grid_of(times, layout, None, len(names), cells, where)
    values = cells.numbers(chosen)
    if len(names) < len(item_of):  # an item on several lines
        values = _by_group(item_of, len(names), values, layout.combine)

    def locate(period: int, item: int) -> str:
        return cells.where(int(np.argmax(item_of == item)), chosen[period])

    return _Lines(grid, names, values.T, None, locate, {})


def _named(cells: Cells, layout: Layout, key: str) -> list[int]:
    return [cells.find(name, f"layout.{key}") for name in layout.listed(key)]


def _remaining(cells: Cells, layout: Layout, used: Container[int]) -> list[int]:
    ignored = layout.folded("ignore")
    chosen = [
        i for i, name in enumerate(cells.header) if i not in used and fold(name) not in ignored
    ]
    if not chosen:
        raise SampleError("no column is left for the items; name their column in layout.item")
    return chosen


def items_in(cells: Cells, keys: list[int]) -> tuple[list[str], Indices]:
    """Several columns are joined with +. "Rye" and "rye" are one item, as they are in a header."""
    columns = [cells.words(i) for i in keys]
    for i, (distinct, codes) in zip(keys, columns, strict=True):
        if (empty := (distinct == "").arg_true()).len():
            raise SampleError(
                f"{cells.where(int(np.argmax(codes == empty[0])), i)}: the item has no name"
            )
    distinct, codes = columns[0]
    for other, other_codes in columns[1:]:
        pairs, codes = factorise(pl.Series(codes.astype(np.int64) * len(other) + other_codes))
        first, second = divmod(pairs.cast(pl.Int64).to_numpy(), len(other))
        distinct = distinct.gather(first) + "+" + other.gather(second)
    cells.reserve(len(distinct))
    spellings: dict[str, tuple[int, str]] = {}
    same = [spellings.setdefault(fold(name), (len(spellings), name))[0] for name in distinct]
    names = [name for _, name in spellings.values()]
    for name, i in zip(distinct, same, strict=True):
        if name != names[i]:
            cells.notes.append(f"took {name!r:.40} and {names[i]!r:.40} for one item")
            break
    return names, np.array(same)[codes]


def _grid(
    cells: Cells, layout: Layout, timed: list[int], items: Indices | None, width: int
) -> Grid:
    columns = [cells.columns[i] for i in timed]

    def where(k: int) -> str:
        return cells.where(k, timed[0])

    found = readings(columns, layout.time_format)
    times = _the_reading(found, lambda k: " ".join(str(c[k] or "") for c in columns), where)
    return grid_of(times, layout, items, width, cells, where)


def _the_reading(found: list[Times], cell: Callable[[int], str], where: Where) -> Times:
    if found[0].clock.min() == NO_TIME:
        k = int(found[0].clock.argmin())
        raise SampleError(
            f"{where(k)}: {cell(k)!r:.60} is not a time; mend it, or set layout.time_format"
        )
    if len(found) > 1:
        k = int(np.argmax(found[0].clock != found[1].clock))
        raise SampleError(
            f"{where(k)}: {cell(k)!r:.60} could have its day or its month first; set "
            'layout.time_format, as in "%d/%m/%Y"'
        )
    return found[0]


def _combined(lines: _Lines, layout: Layout) -> Matrix:
    grid, width = lines.grid, len(lines.names)
    group_of, count, values = grid.row_of, grid.size, lines.values
    if lines.item_of is not None:
        group_of, count = group_of * width + lines.item_of, count * width
    if layout.combine == "last" and grid.instants is not None:
        order = np.argsort(grid.instants, kind="stable")
        group_of, values = group_of[order], values[order]
    return _by_group(group_of, count, values, layout.combine).reshape(-1, width)


def _by_group(group_of: Indices, count: int, values: Matrix, combine: str) -> Matrix:
    """NaN for a group with no value."""
    combined = np.full((count, values.shape[1]), np.nan)
    if np.bincount(group_of).max() == 1:
        combined[group_of] = values
        return combined
    for i, column in enumerate(values.T):
        combined[:, i] = _of_one_column(group_of, count, column, combine)
    return combined


def _of_one_column(group_of: Indices, count: int, values: Vector, combine: str) -> Vector:
    if (gaps := np.isnan(values)).any():
        group_of, values = group_of[~gaps], values[~gaps]
    lines = np.bincount(group_of, minlength=count)
    if combine == "last":
        totals = np.zeros(count)
        totals[group_of] = values
    else:
        divisors = np.maximum(lines, 1) if combine == "mean" else 1
        totals = np.bincount(group_of, values, count) / divisors
    return np.where(lines > 0, totals, np.nan)


def _places(lines: _Lines, known: Names, layout: Layout) -> list[int]:
    """Each known item's place among the table's; or -1."""
    places = {fold(name): i for i, name in enumerate(lines.names)}
    found = [places.pop(fold(name), -1) for name in known or ()]
    ignored = layout.folded("ignore")
    if new := [i for name, i in places.items() if name not in ignored]:
        k = 0 if lines.item_of is None else int(np.argmax(lines.item_of == new[0]))
        others = f" (and so are {len(new) - 1} more)" if new[1:] else ""
        raise SampleError(
            f"{lines.where(k, new[0])}: the item {lines.names[new[0]]!r:.80} is new{others}; to "
            "add it, list it with the others in the spec's columns, give its past under "
            "samples.past, such as 0, and replace the spec; or leave it out with layout.ignore"
        )
    if -1 in found and layout.absent is None:
        name = (known or ())[found.index(-1)]
        raise SampleError(
            f"the item {name!r:.80} is missing; if that means none, set layout.absent = 0"
        )
    return found
