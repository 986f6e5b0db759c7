"""Reading what a user says is on hand and on its way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from onda_core.arrays import Matrix
from onda_core.errors import DecisionError, SampleError
from onda_core.inventory.motion import StockMotion
from onda_core.model.position import read_position
from onda_core.names import Names

NO_INVENTORY = "stock needs an [inventory] table in the spec"


def read_stock(given: Any, motion: StockMotion | None, names: Names) -> Matrix:
    """Read {"on_hand", "arriving"}. Each row is a list, or a table by name whose rest is 0."""
    if motion is None:
        raise SampleError(NO_INVENTORY)
    if not isinstance(given, Mapping) or not {"on_hand"} <= given.keys() <= {"on_hand", "arriving"}:
        raise SampleError('stock must have "on_hand", and may have "arriving"')
    items, longest = len(motion.lead_times), motion.longest
    arriving = _rows(given.get("arriving"), items, longest)
    if len(arriving) not in (0, longest, longest + 1):
        raise SampleError(
            f"arriving has {len(arriving)} rows, but a lead_time of {longest} needs {longest}: one "
            "for each coming sample, and one more only if this period's order has been placed"
        )
    labels = ["on_hand", *(f"arriving, row {k + 1}" for k in range(len(arriving)))]
    rows = [_listed(row, items) for row in (given["on_hand"], *arriving)]
    pairs = zip(labels, rows, strict=True)
    try:
        stock = np.array([read_position(row, items, names, label) for label, row in pairs])
    except DecisionError as error:
        raise SampleError(str(error)) from None
    for row, i in np.argwhere(stock < 0).tolist():
        if row or motion.least == 0:
            advice = "" if row else '; that needs inventory.unmet = "backordered"'
            item = repr(names[i]) if names else f"item {i + 1}"
            raise SampleError(f"{labels[row]}: {item:.80} is negative ({stock[row, i]:g}){advice}")
    return stock


def _listed(row: Any, items: int) -> Any:
    return [row] if items == 1 and np.isscalar(row) else row


def _rows(arriving: Any, items: int, longest: int) -> list[Any]:
    """Return the rows of a list, an array, a frame, or a table of each item's arrivals by name."""
    if arriving is None:
        return []
    if hasattr(arriving, "iloc") and arriving.ndim == 2:
        return [row for _, row in arriving.iterrows()]
    if hasattr(arriving, "to_dicts"):
        return list(arriving.to_dicts())
    if isinstance(arriving, Mapping):
        return _by_item(arriving, longest)
    rows = arriving.tolist() if hasattr(arriving, "tolist") else arriving
    if not isinstance(rows, list | tuple) or (items > 1 and any(map(np.isscalar, rows))):
        raise SampleError("arriving must be a list with a row for each coming sample")
    return list(rows)


def _by_item(arriving: Mapping[str, Any], longest: int) -> list[dict[str, Any]]:
    counts = set()
    for name, values in arriving.items():
        if not isinstance(values, list | tuple | np.ndarray):
            raise SampleError(f"arriving: {name!r:.80} needs a list of {longest} numbers")
        counts.add(len(values))
        if len(counts) > 1:
            raise SampleError(
                f"arriving: {name!r:.80} has another number of arrivals than the rest"
            )
    rows = zip(*arriving.values(), strict=True)
    return [dict(zip(arriving, row, strict=True)) for row in rows]
