"""An item list: a line for each item with its own terms, which go into a spec's per-item keys."""

import csv
import io
import re
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from app.tables.arrivals import words_of
from app.tables.item_lines import UNKNOWN, ItemLines, read_item_lines
from app.tables.options import ReadOptions
from onda_core.errors import SampleError
from onda_core.inventory.statement import NO_INVENTORY
from onda_core.inventory.table import unknown_supplier
from onda_core.layout.cells import Cells
from onda_core.layout.table import Layout
from onda_core.names import REST, fold, suggest

KEYS = {
    "supplier": ("inventory", "supplier"),
    "price": ("inventory", "price"),
    "holding": ("cost", "holding"),
    "shortage": ("cost", "shortage"),
    "fill_rate": ("inventory", "fill_rate"),
    "lead_time": ("inventory", "lead_time"),
    "pack": ("decision", "step"),
    "minimum": ("decision", "min_holding"),
    "shelf_life": ("inventory", "shelf_life"),
}
"""The table and the key of the spec that each column goes into."""
_ALSO_CALLED = {
    "supplier": r"vendor|(supplier|vendor) name",
    "price": r"(unit|purchase|buying|cost) price|unit cost",
    "holding": r"holding cost",
    "shortage": r"shortage cost",
    "fill_rate": r"fill rate",
    "lead_time": r"lead ?time",
    "pack": r"(pack|case) size|case pack",
    "minimum": r"moq|min(imum)? order( q(uanti)?ty)?",
    "shelf_life": r"shelf life",
    "like": r"like",
}
_WORDS = ("supplier", "like")
_Range = tuple[Callable[[float], bool], str]
"""A test of a number, and words for the numbers that pass it."""
_RANGES: dict[str, _Range] = {
    "fill_rate": (lambda value: 0 < value < 1, "between 0 and 1, such as 0.95"),
    "lead_time": (lambda value: value in range(121), "a whole number of samples, up to 120"),
    "shelf_life": (lambda value: value in range(1, 10_001), "a whole number of samples, from 1"),
}
_FROM_ZERO: _Range = (lambda value: 0 <= value <= 1e100, "a number from 0 up")
_BY_ITEM = {
    "cost": ("holding", "shortage"),
    "decision": ("lower", "upper", "initial", "step", "min_holding"),
    "support": ("lower", "upper"),
    "inventory": (
        *("lead_time", "review", "order_cost", "shelf_life", "waste", "fill_rate", "price"),
        *("supplier", "delivery_days", "late"),
    ),
}
"""The keys whose values a new item takes over from the item that it is like."""
_LISTS = ("delivery_days", "late")

Terms = dict[str, dict[str, Any]]
"""By item: the cells of its line that are not empty."""


def read_item_list(
    data: bytes, options: ReadOptions, names: Sequence[str], spec: Mapping[str, Any]
) -> tuple[Terms, list[str]]:
    """Return each item's terms, and notes on how the list was read."""
    layout = Layout(**spec["layout"]) if spec.get("layout") else None
    listed = read_item_lines(data, options, names, layout, "an item list")
    cells = listed.cells
    columns = _columns(cells, listed.naming)
    values = _cells_of(cells, columns)
    is_new = listed.places == UNKNOWN
    is_skipped = is_new & np.array([not like for like in values.get("like", [""] * len(is_new))])
    notes = listed.note_on_skipped(is_skipped, names)

    terms: Terms = {}
    lines: dict[tuple[str, str], int] = {}
    known = {"like": {fold(name): name for name in names}}
    known["supplier"] = {fold(name): name for name in spec.get("supplier", {})}
    for line in np.flatnonzero(~is_skipped).tolist():
        item = listed.items[line] if is_new[line] else names[listed.places[line]]
        for key, column in columns.items():
            value = values[key][line]
            if value is None or (key == "like" and not is_new[line]):
                continue
            value = _checked(key, value, known, cells, line, column)
            if terms.setdefault(item, {}).setdefault(key, value) != value:
                raise SampleError(
                    f"{cells.where(line, column)}: {item!r:.80} has another {key} on row "
                    f"{cells.line(lines[item, key])}"
                )
            lines.setdefault((item, key), line)
    return terms, [*cells.notes, _reading(listed, columns), *notes]


def as_table(lines: Any) -> bytes:
    """Return a list of objects, each with an ``item`` and its terms, as CSV."""
    if not (isinstance(lines, list) and lines and all(isinstance(line, dict) for line in lines)):
        raise SampleError(
            'an item list is a table, or {"items": [{"item": ..., "pack": ...}, ...]}'
        )
    keys = list(dict.fromkeys(key for line in lines for key in line))
    for key in keys:
        if key not in ("item", *_ALSO_CALLED):
            raise SampleError(f"unknown key {key!r:.80}; {suggest(key, ['item', *_ALSO_CALLED])}")
    text = io.StringIO()
    table = csv.DictWriter(text, keys, quoting=csv.QUOTE_NONNUMERIC)
    table.writeheader()
    table.writerows(lines)
    return text.getvalue().encode(errors="replace")


def with_items(spec: Mapping[str, Any], names: Sequence[str], terms: Terms) -> dict[str, Any]:
    """Return the spec with these terms. A new item becomes a column that borrows another's past."""
    if spec.get("inventory") is None:
        raise SampleError(NO_INVENTORY.replace("stock", "an item list"))
    changed = deepcopy(dict(spec))
    likes = {item: own["like"] for item, own in terms.items() if "like" in own}
    if likes:
        changed.pop("dimension", None)
        changed["columns"] = [*names, *likes]
        samples = changed.setdefault("samples", {})
        samples["past"] = samples.get("past", {}) | likes
        _take_over(changed, names, likes)

    for column, (table, key) in KEYS.items():
        own = {item: given[column] for item, given in terms.items() if column in given}
        if own and table == "cost" and spec["cost"]["kind"] != "newsvendor":
            raise SampleError(f'the column {column} needs cost.kind = "newsvendor"')
        if own:
            before = changed.setdefault(table, {}).get(key, 0 if key in _NEED_A_REST else None)
            changed[table][key] = _updated(_by_name(before, names), own)
    return changed


def without_items(spec: Mapping[str, Any]) -> dict[str, Any]:
    """Return the part of a spec that no item list changes."""
    kept = deepcopy({key: own for key, own in spec.items() if key not in ("columns", "dimension")})
    for table, key in (*KEYS.values(), ("samples", "past")):
        kept.setdefault(table, {}).pop(key, None)
    for table, keys in _BY_ITEM.items():  # a new item may have added its name to these
        for key in keys:
            if isinstance(kept.get(table, {}).get(key), dict) and key not in _LISTS:
                kept[table][key] = kept[table][key].get(REST)
    return kept


_NEED_A_REST = ("shortage", "lead_time")
"""A table by name must say what these are for the items that it leaves out."""


def _columns(cells: Cells, naming: list[int]) -> dict[str, int]:
    """Return the column of each term that the list has."""
    found: dict[str, int] = {}
    for key, others in _ALSO_CALLED.items():
        words = {i: words_of(name) for i, name in enumerate(cells.header) if i not in naming}
        exact = [i for i, own in words.items() if own == words_of(key)]
        own = exact or [i for i, own in words.items() if re.fullmatch(others, own)]
        if len(own) > 1:
            headers = " and ".join(repr(cells.header[i]) for i in own)
            raise SampleError(f"both {headers:.200} could be the {key}; keep one of them")
        found |= {key: own[0]} if own else {}
    if not found:
        raise SampleError(f"an item list needs some of the columns {', '.join(_ALSO_CALLED)}")
    return found


def _cells_of(cells: Cells, columns: dict[str, int]) -> dict[str, list[Any]]:
    """Return each term's cells, with None for an empty one."""
    values: dict[str, list[Any]] = {}
    numeric = [key for key in columns if key not in _WORDS]
    numbers = cells.numbers([columns[key] for key in numeric]).T if numeric else np.zeros((0, 0))
    for key, own in zip(numeric, numbers, strict=True):
        values[key] = [None if np.isnan(value) else value for value in own.tolist()]
    for key in (key for key in _WORDS if key in columns):
        distinct, codes = cells.words(columns[key])
        words = distinct.to_list()
        values[key] = [words[code] or None for code in codes.tolist()]
    return values


def _checked(
    key: str, value: Any, known: dict[str, dict[str, str]], cells: Cells, line: int, column: int
) -> Any:
    """Return a cell as the spec takes it, or raise ``SampleError`` with its place."""
    if key in _WORDS and fold(value) in known[key]:
        return known[key][fold(value)]
    if key == "supplier":
        cause = unknown_supplier(value, dict.fromkeys(known[key].values()))
    elif key == "like":
        cause = f"there is no item {value!r:.80}; {suggest(value, known[key].values())}"
    else:
        is_allowed, allowed = _RANGES.get(key, _FROM_ZERO)
        value = int(value) if abs(value) < 2**53 and value == int(value) else value
        if is_allowed(value):
            return value
        cause = f"the {key} must be {allowed}, not {value:g}"
    raise SampleError(f"{cells.where(line, column)}: {cause}")


def _reading(listed: ItemLines, columns: dict[str, int]) -> str:
    header = listed.cells.header
    used = {*listed.naming, *columns.values()}
    read = [key if header[i] == key else f"{header[i]!r} as {key}" for key, i in columns.items()]
    others = ", ".join(repr(name) for i, name in enumerate(header) if name and i not in used)
    return f"read {', '.join(read)}" + (f"; passed over {others:.200}" if others else "")


def _by_name(given: Any, names: Sequence[str]) -> dict[str, Any]:
    """Return the value of a per-item key as a table by name."""
    if isinstance(given, list):
        return dict(zip(names, given, strict=False))
    return dict(given) if isinstance(given, dict) else {} if given is None else {REST: given}


def _updated(table: dict[str, Any], own: dict[str, Any]) -> dict[str, Any]:
    replaced = set(map(fold, own))
    return {name: value for name, value in table.items() if fold(name) not in replaced} | own


def _take_over(spec: dict[str, Any], names: Sequence[str], likes: dict[str, str]) -> None:
    """Give each new item the values that the spec has for the item that it is like."""
    for table, keys in _BY_ITEM.items():
        for key in keys:
            given = spec.get(table, {}).get(key)
            if isinstance(given, dict) or (isinstance(given, list) and key not in _LISTS):
                before = _by_name(given, names)
                folded = {fold(name): value for name, value in before.items()}
                new = {
                    item: folded[fold(like)] for item, like in likes.items() if fold(like) in folded
                }
                spec[table][key] = before | new
