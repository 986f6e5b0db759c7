"""Frames, series and times as the JSON that a server takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from onda_core.intake.forecasts import read_forecasts, split_forecasts
from onda_core.intake.labels import Labelled, take_apart
from onda_core.intake.times import NO_TIME, iso, to_times

Describe = Callable[[], dict[str, Any]]


def samples_body(samples: Any, times: Any, forecasts: Any, describe: Describe) -> Any:
    rows = samples
    if hasattr(samples, "to_numpy") or hasattr(samples, "column_names"):
        stream = describe()
        # A new stream cannot tell one item's history from a row; dates on the series can.
        is_history = getattr(samples, "ndim", 0) == 1 and hasattr(samples.index[0], "toordinal")
        data = take_apart(
            samples, stream["dimension"] or (1 if is_history else None), stream["columns"]
        )
        rows, times = _rows(data, stream), data.times if times is None else times
    if times is None and forecasts is None:
        return rows
    if isinstance(rows, dict) and rows.keys() & {"sample", "samples"}:
        rows = rows.get("samples") or [rows["sample"]]
    rows = (
        [rows]
        if isinstance(rows, dict) or (np.ndim(rows[0]) == 0 and not isinstance(rows[0], dict))
        else rows
    )
    body = {"samples": rows} | ({} if times is None else {"times": plain_times(times, len(rows))})
    if forecasts is not None:
        stream = describe()
        names = stream["columns"] or (list(rows[0]) if isinstance(rows[0], dict) else None)
        when = None if times is None else to_times(times, len(rows))
        given = read_forecasts(*split_forecasts(forecasts), len(rows), len(rows[0]), names, when)
        body["forecasts"] = [{"mean": mean, "scale": scale} for mean, scale in given.tolist()]
    return body


def entries_body(entries: Any, describe: Describe) -> Any:
    """One value for each column, by name if both sides have names."""
    if not hasattr(getattr(entries, "index", None), "dtype"):
        return entries
    stream = describe()
    return _rows(take_apart(entries, None, None), stream)[0] if stream["columns"] else entries


def plain_times(times: Any, count: int) -> list[str | None]:
    return [None if time == NO_TIME else iso(time) for time in to_times(times, count).tolist()]


def _rows(data: Labelled, stream: dict[str, Any]) -> list[Any]:
    rows, known = np.asarray(data.values).tolist(), stream["columns"]
    names = data.names_among(known) if known else data.names
    is_text = any(isinstance(label, str) for label in data.labels or ())
    is_related = set(names or ()) & set(known) if known else not stream["n_received"]
    if names and (is_text or is_related):
        return [dict(zip(names, row, strict=True)) for row in rows]
    return rows
