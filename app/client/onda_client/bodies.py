"""Frames, series and times as the JSON that a server takes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from onda_core.intake.batch import Batch
from onda_core.intake.features import plain_features, read_features
from onda_core.intake.fields import FIELDS, TIMES, plain_fields, with_user_fields
from onda_core.intake.labels import Labelled, take_apart
from onda_core.intake.times import times_as_json

Describe = Callable[[], dict[str, Any]]


def samples_body(samples: Any, given: dict[str, Any], describe: Describe) -> Any:
    """``given`` has the values of the fields, or None."""
    given = {name: values for name, values in given.items() if values is not None}
    rows = samples
    if hasattr(samples, "to_numpy") or hasattr(samples, "column_names"):
        stream = describe()
        # A new stream cannot tell one item's history from a row; dates on the series can.
        is_history = getattr(samples, "ndim", 0) == 1 and hasattr(samples.index[0], "toordinal")
        data = take_apart(
            samples, stream["dimension"] or (1 if is_history else None), stream["columns"]
        )
        rows = _rows(data, stream)
        given = given if data.times is None else {"times": data.times} | given
    if not given:
        return rows
    rows = wrapped(rows)["samples"]
    names = describe()["columns"] if given.keys() != {"times"} else None
    names = names or (list(rows[0]) if isinstance(rows[0], dict) else None)
    shaped = Batch(np.broadcast_to(0.0, (len(rows), len(rows[0]))))
    body = {"samples": rows} | plain_fields(with_user_fields(shaped, given, names))
    return body | ({"times": times_as_json(given["times"], len(rows))} if "times" in given else {})


def wrapped(rows: Any) -> dict[str, Any]:
    """A row, rows or a whole body, as a body with "samples"."""
    if isinstance(rows, dict) and rows.keys() & {"sample", "samples"}:
        return rows if "samples" in rows else _as_several(rows)
    is_one = isinstance(rows, dict) or (np.ndim(rows[0]) == 0 and not isinstance(rows[0], dict))
    return {"samples": [rows] if is_one else rows}


def stock_body(stock: Any, describe: Describe) -> Any:
    """What is wrong with it is left for the server to name."""
    if not isinstance(stock, dict):
        return stock

    def row(entries: Any) -> Any:
        """By name even for a new stream, which learns its columns from the same request."""
        is_series = hasattr(getattr(entries, "index", None), "dtype") and entries.ndim == 1
        return _rows(take_apart(entries, None, None), describe())[0] if is_series else entries

    body = {key: row(value) for key, value in stock.items() if key != "arriving"}
    arriving: Any = stock.get("arriving")
    if hasattr(arriving, "columns"):
        arriving = _rows(take_apart(arriving, None, None), describe()) if len(arriving) else None
    elif isinstance(arriving, list | tuple):
        arriving = list(map(row, arriving))
    return body | {"arriving": arriving}


def entries_body(entries: Any, describe: Describe) -> Any:
    """One value for each column, by name if both sides have names."""
    if not hasattr(getattr(entries, "index", None), "dtype"):
        return entries
    stream = describe()
    return _rows(take_apart(entries, None, None), stream)[0] if stream["columns"] else entries


def order_body(order: Any, due: Any, lines: Any, describe: Describe) -> dict[str, Any]:
    if lines is None:
        return {"order": entries_body(order, describe), "due": due_body(due)}
    if order is not None or due is not None:
        raise ValueError("give either lines, or an order and when it is due")
    return {"lines": [line | {"due": due_body(line.get("due"))} for line in records_of(lines)]}


def due_body(due: Any) -> Any:
    """Return counts of samples as they are and times as text, alone, in a list or by name."""
    if hasattr(due, "items"):
        return {str(name): due_body(own) for name, own in due.items()}
    if isinstance(due, list | tuple | np.ndarray):
        return list(map(due_body, due))
    return plain_time(due) if hasattr(due, "isoformat") or isinstance(due, np.datetime64) else due


def records_of(lines: Any) -> Any:
    """Return a frame's rows as dicts, without their empty cells. A named index is a column too."""
    if hasattr(lines, "reset_index"):
        lines = (lines if "item" in lines else lines.rename_axis("item").reset_index()).to_dict(
            "records"
        )
    elif hasattr(lines, "to_dicts"):
        lines = lines.to_dicts()
    # A gap is not equal to itself.
    return [
        {key: own for key, own in line.items() if own is not None and own == own} for line in lines
    ]


def features_body(features: Any, describe: Describe) -> Any:
    stream = describe()
    fields = read_features(features, None, stream["dimension"] or 1, stream["columns"], None)
    return {"features": plain_features(fields)}


def plain_time(time: Any) -> str:
    return str(times_as_json(time, 1)[0])


def _as_several(body: dict[str, Any]) -> dict[str, Any]:
    plurals = {"sample": "samples"} | {field.singular: field.name for field in (TIMES, *FIELDS)}
    return {plurals.get(key, key): [v] if key in plurals else v for key, v in body.items()}


def _rows(data: Labelled, stream: dict[str, Any]) -> list[Any]:
    rows, known = np.asarray(data.values).tolist(), stream["columns"]
    names = data.names_among(known) if known else data.names
    is_text = any(isinstance(label, str) for label in data.labels or ())
    is_related = set(names or ()) & set(known) if known else not stream["n_received"]
    if names and (is_text or is_related):
        return [dict(zip(names, row, strict=True)) for row in rows]
    return rows
