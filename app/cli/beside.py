"""What comes beside a file of samples: the user's forecasts, flags, position and stock."""

from pathlib import Path
from typing import Any

import numpy as np

from app.cli.inputs import data_of, load_table, read_options
from app.cli.output import note
from app.cli.reading import Reading
from app.tables.json_text import parse_json
from app.tables.options import split_names
from app.tables.position import read_position_list
from app.tables.stock import read_stock_list
from onda_core.arrays import Indices, Matrix, Vector
from onda_core.errors import SampleError
from onda_core.intake.fields import with_user_fields
from onda_core.intake.forecasts import NOT_GIVEN
from onda_core.intake.parse import places_by_time
from onda_core.intake.times import iso
from onda_core.inventory.statement import NO_INVENTORY
from onda_core.layout.sheet import Sheet
from onda_core.model.position import read_position
from onda_core.names import names_missing
from onda_core.spec.parse import parse_spec


def attach_forecasts(
    source: str | None,
    table: Sheet,
    spec: dict[str, Any],
    reading: Reading,
    names: list[str] | None,
) -> Vector | None:
    """Give each row its forecast, by time where both have times. Returns the next sample's."""
    if source is None:
        return None
    if parse_spec(spec).forecast.kind != "given":
        raise SampleError(f"--forecasts: {NOT_GIVEN}")
    (count, width), own = table.rows.shape, reading._replace(prices=False, fill=None)
    given = load_table(source, _layout_of(spec), own, width, names or table.columns)
    places = np.arange(len(given.rows))
    if table.times is not None and given.times is not None:
        places = _by_time(source, table.times, given.times)
    elif len(places) not in (count, count + 1):
        raise SampleError(
            f"{source} has {len(places)} forecasts for {count} samples; it needs one for each, "
            "and may have one more for the next sample"
        )
    table.fields = dict(
        with_user_fields(table.batch, {"forecasts": given.rows[places[:count]]}, None).fields
    )
    return given.rows[places[count]] if len(places) > count else None


def attach_sold_out(
    sold_out: str | None, in_stock: str | None, table: Sheet, spec: dict[str, Any], reading: Reading
) -> None:
    """By time where both have times. The file may go on beyond the samples."""
    if sold_out and in_stock:
        raise ValueError("give either --sold-out or --in-stock")
    if not (source := sold_out or in_stock):
        return
    own, layout = reading._replace(prices=False, fill=None), _layout_of(spec)
    if layout:  # an item with no line did not run out
        keys = {"absent": float(not sold_out), "combine": "mean", "sold_out": None}
        layout = {"layout": layout["layout"] | keys}
    given = load_table(
        source, layout, own, table.rows.shape[1], table.columns, quiet=True, are_flags=True
    )
    if len(wrong := np.argwhere((given.rows < 0) | (given.rows > 1))):
        raise SampleError(f"{source}: {given.where(*wrong[0])} is neither true nor false")
    flags = given.rows > 0 if sold_out else given.rows < 1
    try:
        if table.times is not None and given.times is not None:
            flags = flags[places_by_time(table.times, given.times)]
        table.fields = dict(with_user_fields(table.batch, {"sold_out": flags}, None).fields)
    except SampleError as error:
        raise SampleError(f"{source}: {error}") from None


def _layout_of(spec: dict[str, Any]) -> dict[str, Any]:
    """A file beside the samples is in their layout, if they have one."""
    return {"layout": spec["layout"]} if "layout" in spec else {}


def _by_time(source: str, wanted: Indices, known: Indices) -> Indices:
    later = np.sort(known[known > wanted.max()])[:1]
    # No later than the samples have ever been apart, with an allowance for long months.
    if len(wanted) > 1 and (later - wanted.max() > 1.15 * np.diff(np.sort(wanted)).max()).any():
        raise SampleError(
            f"{source} has no forecast for the next sample: after {iso(int(wanted.max()))} it "
            f"goes on at {iso(int(later[0]))}"
        )
    try:
        return places_by_time(np.append(wanted, later), known)
    except SampleError as error:
        raise SampleError(f"{source} lacks a forecast: {error}") from None


def load_stock(
    source: str | None, spec: dict[str, Any], table: Sheet, reading: Reading,
    names: list[str] | None,
) -> Matrix | None:  # fmt: skip
    """From a stock list, or else as it stood beside the samples in their own file."""
    parsed, width, names = parse_spec(spec), table.rows.shape[1], names or table.columns
    if source is None:
        return None if table.stock is None else parsed.read_stock(table.stock, width, names)
    if parsed.inventory is None:
        raise SampleError(f"--stock: {NO_INVENTORY}")
    lead_time, options = parsed.inventory.build(width, names).longest, _for_another_file(reading)
    with data_of(source) as data:
        if data.lstrip().startswith(b"{"):
            return parsed.read_stock(parse_json(data, 8, 1000), width, names)
        if not names:
            raise SampleError(names_missing("a stock list"))
        keys = parsed.layout.listed("item") if parsed.layout else []
        given, notes = read_stock_list(data, read_options(options), names, keys, lead_time)
        stock = parsed.read_stock(given, width, names)
    for text in notes:
        note(text)
    return stock


def _for_another_file(reading: Reading) -> Reading:
    return Reading(decimal=reading.decimal, encoding=reading.encoding)


def checked_position(
    given: Any, spec: dict[str, Any], table: Sheet, names: list[str] | None
) -> Any:
    """Before an upload, so that a mistyped name leaves nothing half done."""
    parsed, width = parse_spec(spec), table.rows.shape[1]
    if not parsed.runs_code:
        size = parsed.decision_size or width
        read_position(given, size, parsed.decision.entry_names(names or table.columns, size, width))
    return given


def load_position(source: str, reading: Reading) -> list[float] | dict[str, float]:
    """A file with one row, or with a name and a value on each; or the entries themselves."""
    if Path(source).is_file():
        with data_of(source) as data:
            return read_position_list(data, read_options(_for_another_file(reading)))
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
