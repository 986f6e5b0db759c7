"""What comes beside a file of samples: the user's forecasts, flags, position, stock and lists."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from app.cli.inputs import data_of, load_table
from app.cli.options import Beside, Reading
from app.cli.output import note
from app.tables.items import Terms, read_item_list, with_items
from app.tables.json_text import parse_json
from app.tables.options import ReadOptions, split_names
from app.tables.orders import read_order_list
from app.tables.position import read_position_list
from app.tables.stock import read_stock_list
from onda_core.arrays import Indices, Matrix
from onda_core.errors import SampleError
from onda_core.intake.batch import Batch
from onda_core.intake.fields import with_user_fields
from onda_core.intake.forecasts import MOST_AHEAD, NOT_GIVEN
from onda_core.intake.parse import places_by_time
from onda_core.intake.times import iso
from onda_core.inventory.statement import NO_INVENTORY
from onda_core.layout.sheet import Sheet
from onda_core.log.statements import FORESEE
from onda_core.model.position import read_position
from onda_core.names import names_missing
from onda_core.spec.parse import parse_spec
from onda_core.spec.schema import Spec


class Stated(NamedTuple):
    """What holds after the last row."""

    forecast: Matrix | None
    position: list[float] | dict[str, float] | None
    stock: Matrix | None
    orders: list[dict[str, Any]] | None


def load_beside(
    beside: Beside,
    table: Sheet,
    spec: dict[str, Any],
    reading: Reading,
    names: list[str] | None,
    before_stock: Batch,
) -> Stated:
    """Load the files beside a table, which gains the forecasts and flags of its rows.

    ``before_stock`` has the samples that the stock follows, which its deliveries are dated from.
    """
    parsed, names, forecast = parse_spec(spec), names or table.columns, None
    # Files that are shaped like the samples are in their layout, but hold no prices.
    alike = reading._replace(prices=False, fill=None)
    layout = {"layout": spec["layout"]} if "layout" in spec else {}
    if beside.forecasts:
        if parsed.forecast.kind != "given":
            raise SampleError(f"--forecasts: {NOT_GIVEN}")
        given = load_table(beside.forecasts, layout, alike, table.rows.shape[1], names)
        forecast = _attach_forecasts(beside.forecasts, given, table, _samples_ahead(parsed))
    _attach_sold_out(beside, table, layout, alike)
    options = ReadOptions(decimal=reading.decimal, encoding=reading.encoding)
    position = _load_position(beside.position, options) if beside.position else None
    stock = _load_stock(beside.stock, parsed, table, options, names, before_stock)
    orders = _load_orders(beside.orders, parsed, options, names, before_stock)
    return Stated(forecast, position, stock, orders)


def load_items(
    source: str, spec: dict[str, Any], names: list[str] | None, reading: Reading
) -> tuple[Terms, dict[str, Any]]:
    """Return the terms in an item list, and the spec that has them."""
    if not names:
        raise SampleError(names_missing("an item list"))
    options = ReadOptions(decimal=reading.decimal, encoding=reading.encoding)
    with data_of(source) as data:
        terms, notes = read_item_list(data, options, names, spec)
        changed = with_items(spec, names, terms)
    for text in notes:
        note(text)
    return terms, changed


def load_lists(
    beside: Beside, table: Sheet, spec: dict[str, Any], reading: Reading, before_stock: Batch
) -> tuple[dict[str, Any], Stated]:
    """Load all files for a command without a server. Returns the spec with the item list, too.

    The table gains a column for each new item, which is a copy of the one that it is like.
    """
    names = spec["columns"]
    if not beside.items:
        return spec, load_beside(beside, table, spec, reading, names, before_stock)
    lists = beside._replace(stock=None, orders=None)
    stated = load_beside(lists, table, spec, reading, names, before_stock)
    terms, spec = load_items(beside.items, spec, names, reading)
    likes = [names.index(own["like"]) for own in terms.values() if "like" in own]
    if likes:
        places = [*range(len(names)), *likes]
        rows, fields = table.batch.in_columns(places)
        table.rows, table.fields, table.columns = rows, dict(fields), spec["columns"]
        table.coming = FORESEE.rearranged(table.coming, places)
        stated = stated._replace(
            forecast=None if stated.forecast is None else stated.forecast[:, places]
        )
    only_lists = Beside(stock=beside.stock, orders=beside.orders)
    listed = load_beside(only_lists, table, spec, reading, spec["columns"], before_stock)
    spec = spec | {"dimension": table.rows.shape[1]}
    return spec, stated._replace(stock=listed.stock, orders=listed.orders)


def check_position(given: Any, spec: dict[str, Any], table: Sheet, names: list[str] | None) -> None:
    """Before an upload, so that a mistyped name leaves nothing half done."""
    parsed, width = parse_spec(spec), table.rows.shape[1]
    if not parsed.runs_code:
        size = parsed.decision_size or width
        read_position(given, size, parsed.decision.entry_names(names or table.columns, size, width))


def _samples_ahead(spec: Spec) -> int:
    """Return the most coming samples whose forecasts the spec could use."""
    return MOST_AHEAD if spec.inventory else 1


def _attach_forecasts(source: str, given: Sheet, table: Sheet, most_ahead: int) -> Matrix | None:
    """Give each row its forecast, by time where both have times. Returns the coming samples'."""
    count, places = len(table.rows), np.arange(len(given.rows))
    if table.times is not None and given.times is not None:
        places = _by_time(source, table.times, given.times, most_ahead)
    elif not count <= len(places) <= count + most_ahead:
        raise SampleError(
            f"{source} has {len(places)} forecasts for {count} samples; it needs one for each, "
            f"and may have {most_ahead} more for what comes next"
        )
    _attach(table, forecasts=given.rows[places[:count]])
    return given.rows[places[count:][:most_ahead]] if len(places) > count else None


def _attach_sold_out(beside: Beside, table: Sheet, layout: Any, reading: Reading) -> None:
    """By time where both have times. The file may go on beyond the samples."""
    if beside.sold_out and beside.in_stock:
        raise ValueError("give either --sold-out or --in-stock")
    if not (source := beside.sold_out or beside.in_stock):
        return
    if layout:  # an item with no line did not run out
        keys = {"absent": float(not beside.sold_out), "combine": "mean", "sold_out": None}
        layout = {"layout": layout["layout"] | keys}
    width, names = table.rows.shape[1], table.columns
    given = load_table(source, layout, reading, width, names, are_flags=True)
    if len(wrong := np.argwhere((given.rows < 0) | (given.rows > 1))):
        raise SampleError(f"{source}: {given.where(*wrong[0])} is neither true nor false")
    flags = given.rows > 0 if beside.sold_out else given.rows < 1
    try:
        if table.times is not None and given.times is not None:
            flags = flags[places_by_time(table.times, given.times)]
        _attach(table, sold_out=flags)
    except SampleError as error:
        raise SampleError(f"{source}: {error}") from None


def _attach(table: Sheet, **given: Any) -> None:
    table.fields = dict(with_user_fields(table.batch, given, None).fields)


def _by_time(source: str, wanted: Indices, known: Indices, most_ahead: int) -> Indices:
    later = np.sort(known[known > wanted.max()])[:most_ahead]
    times = np.append(wanted.max(), later)
    # No later than the samples have ever been apart, with an allowance for long months.
    if len(wanted) > 1 and (is_gap := np.diff(times) > 1.15 * np.diff(np.sort(wanted)).max()).any():
        last, following = times[is_gap.argmax() :][:2].tolist()
        raise SampleError(
            f"{source} has no forecast for the next sample: after {iso(last)} it goes on at "
            f"{iso(following)}"
        )
    try:
        return places_by_time(np.append(wanted, later), known)
    except SampleError as error:
        raise SampleError(f"{source} lacks a forecast: {error}") from None


def _load_stock(
    source: str | None,
    spec: Spec,
    table: Sheet,
    options: ReadOptions,
    names: list[str] | None,
    latest: Batch,
) -> Matrix | None:
    """From a stock list, or else as it stood beside the samples in their own file."""
    width = len(names) if names else table.rows.shape[1]
    if source is None:
        return None if table.stock is None else spec.read_stock(table.stock, width, names)
    if spec.inventory is None:
        raise SampleError(f"--stock: {NO_INVENTORY}")
    with data_of(source) as data:
        if data.lstrip().startswith(b"{"):
            return spec.read_stock(parse_json(data, 8, 1000), width, names)
        if not names:
            raise SampleError(names_missing("a stock list"))
        given, notes = read_stock_list(
            data, options, names, spec.layout, spec.inventory, latest, spec.supplier
        )
        stock = spec.read_stock(given, width, names)
    for text in notes:
        note(text)
    return stock


def _load_orders(
    source: str | None, spec: Spec, options: ReadOptions, names: list[str] | None, latest: Batch
) -> list[dict[str, Any]] | None:
    if source is None:
        return None
    if spec.inventory is None:
        raise SampleError("--orders needs an [inventory] table in the spec")
    if not names:
        raise SampleError(names_missing("a list of orders"))
    with data_of(source) as data:
        lines, notes = read_order_list(data, options, names, spec.layout, latest)
    for text in notes:
        note(text)
    return lines


def _load_position(source: str, options: ReadOptions) -> list[float] | dict[str, float]:
    """A file with one row, or with a name and a value on each; or the entries themselves."""
    if Path(source).is_file():
        with data_of(source) as data:
            return read_position_list(data, options)
    entries = [entry.rpartition("=") for entry in split_names(source) or ()]
    try:
        values = [float(value) for _, _, value in entries]
    except ValueError:
        raise ValueError(
            f"--position: {source!r:.80} is neither a file nor a list like 0.6,0.4 or A=0.6,B=0.4"
        ) from None
    names = [name.strip() for name, _, _ in entries]
    if any(names) and len(set(filter(None, names))) < len(names):
        raise ValueError("--position: give every entry a name of its own, or give none a name")
    return dict(zip(names, values, strict=True)) if any(names) else values
