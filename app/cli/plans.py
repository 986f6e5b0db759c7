"""A plan as tables: one for each supplier to read, or one of all figures for a spreadsheet."""

from collections.abc import Iterator
from typing import Any

_SHOWN = {
    "item": "item",
    "order": "order",
    "value": "value",
    "on_hand": "on hand",
    "arriving": "arriving",
    "arrives": "arrives",
    "lasts_until": "lasts until",
    "demand": "demand",
    "safety_stock": "safety stock",
    "stockout_chance": "runs out",
    "expected_waste": "waste",
    "next_order": "next order",
}
"""The figures of an item, each with its heading."""


def plan_rows(plan: dict[str, Any]) -> list[list[Any]]:
    """Return a header and a row for each item, with every figure as it is."""
    keys = ["item", "supplier", *list(_SHOWN)[1:]]
    return [keys, *([line[key] for key in keys] for line in plan["items"])]


def plan_tables(plan: dict[str, Any]) -> Iterator[list[list[Any]]]:
    """Yield a table for each supplier, which is headed by its name and ends with its total."""
    by_supplier: dict[str | None, list[dict[str, Any]]] = {}
    for line in plan["items"]:
        by_supplier.setdefault(line["supplier"], []).append(line)
    has_waste = any(line["expected_waste"] for line in plan["items"])
    keys = [key for key in _SHOWN if has_waste or key != "expected_waste"]
    for supplier, lines in by_supplier.items():
        header = [supplier or "item", *(_SHOWN[key] for key in keys[1:])]
        total = ["total", "", sum(line["value"] for line in lines), *[""] * (len(keys) - 3)]
        yield [header, *([_cell(line, key) for key in keys] for line in lines), total]


def _cell(line: dict[str, Any], key: str) -> Any:
    if key == "stockout_chance":
        return f"{line[key]:.0%}"
    if key == "arrives" and not line["is_order_day"]:
        return "-"
    is_estimate = key in ("demand", "safety_stock", "expected_waste")
    return round(line[key], 1) + 0.0 if is_estimate else line[key]
