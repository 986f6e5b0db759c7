"""Tables that can be read, but probably not as their author meant."""

from typing import Any

import numpy as np

from app.tables.cells import is_date
from app.tables.table import Table
from onda_core.errors import SampleError

_FEWEST_ROWS = 8


def drop_unlabelled_total(table: Table, line: int) -> None:
    """A spreadsheet's sum under the last row would pass for one enormous sample."""
    above, last = table.rows[:-1], table.rows[-1]
    undated = table.dates is not None and not table.dates[-1] and all(table.dates[:-1])
    telling = len(above) >= _FEWEST_ROWS and (np.count_nonzero(above, axis=0) >= 5).all()
    with np.errstate(all="ignore"):
        is_sum = (undated or telling) and np.allclose(above.sum(axis=0), last, rtol=1e-9, atol=0)
    if is_sum:
        table.rows, table.dates = above, table.dates and table.dates[:-1]
        table.notes.append(f"skipped row {line}, which is the sum of the others")
    elif undated:
        raise SampleError(f"row {line} has no date; if it is a summary, delete it or name it Total")


def note_doubts(table: Table, spec: dict[str, Any]) -> None:
    rows, dates = table.rows, table.dates
    if dates and 3 * len(set(dates)) < 2 * len(dates) and len(dates) >= _FEWEST_ROWS:
        table.notes.append("dates repeat; each row should be one sample, with a column per item")
    if table.columns and all(map(is_date, table.columns)):
        table.notes.append("the header holds dates; samples should run down, and items across")
    takes_returns = spec["cost"]["kind"] in ("mean_cvar", "portfolio")
    if takes_returns and len(rows) >= _FEWEST_ROWS and rows.min() > 0 and np.median(rows) > 2:
        table.notes.append(
            "these look like prices, not returns; see --prices (prices=true over HTTP)"
        )
