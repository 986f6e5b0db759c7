"""Sending a table in batches, each exactly once."""

import csv
import io
from typing import Any

import numpy as np

from app.cli.output import note, progress_bar
from onda_client import Client, ClientError
from onda_core.arrays import Matrix
from onda_core.forecast.calendar import SAMPLES_FOR_A_CALENDAR
from onda_core.intake.batch import Batch, join
from onda_core.intake.fields import plain_fields
from onda_core.intake.settings import Samples
from onda_core.intake.times import read_times
from onda_core.layout.sheet import Sheet
from onda_core.model.ball import Support

_BATCH_CELLS = 400_000


def upload(
    client: Client,
    known: dict[str, Any],
    table: Sheet,
    size: int | None,
    key: str,
    stock: Matrix | None,
) -> tuple[int, int]:
    """Returns how many rows were accepted, and how many the stream then had. The ``stock`` goes
    with the last of them."""
    (count, width), names, spec = table.rows.shape, known["columns"] or table.columns, known["spec"]
    # Checked whole, so that a bad row in a late batch does not leave half a file stored.
    support = Support(**spec.get("support", {})).build(width, names)
    with table.placing_refusals():
        Samples(**spec.get("samples", {})).check(table.rows, support, names)
    cells = width + sum(values.size for values in table.fields.values()) // count
    size, accepted, notes = size or max(1, _BATCH_CELLS // cells), 0, list[str]()
    with progress_bar() as show:
        for start in range(0, count, size):
            body = _body(table.batch.select(slice(start, start + size)))
            if stock is not None and start + size >= count:
                body["stock"] = {"on_hand": stock[0].tolist(), "arriving": stock[1:].tolist()}
            try:
                if names and not (start or known["n_received"] or known["columns"]):
                    receipt = client.send(_with_names(body, names), key=f"{key}:{start}")
                else:
                    receipt = client.send(body, key=f"{key}:{start}")
            except ClientError as error:
                resume = f"; {start} rows were acknowledged, and --key {key} carries on from there"
                unsure = start or error.status in (None, 503)
                raise ClientError(f"{error}{resume if unsure else ''}", error.status) from None
            accepted += receipt["accepted"]
            notes += [text for text in receipt.get("notes", ()) if text not in table.notes]
            show("sending", min(start + size, count), count)
    for text in notes[:5]:
        note(text)
    return accepted, receipt["n_received"]


def with_stored_times(client: Client, known: dict[str, Any], table: Sheet) -> Batch:
    """Return the times of the stream's latest samples and then the table's, as rows of no values.

    An evening's file alone is too short to show which days are closed.
    """
    clock = {name: values for name, values in table.fields.items() if name in ("times", "offsets")}
    own = Batch(table.rows[:, :0], clock)
    if not known["n_received"] or own.times is None or own.size >= SAMPLES_FOR_A_CALENDAR:
        return own
    _, *rows = csv.reader(io.StringIO(client.export(times=True, last=SAMPLES_FOR_A_CALENDAR)))
    times = read_times([row[0] or None for row in rows], len(rows))
    if "offsets" in clock and "offsets" not in times:  # which an export has only under a zone
        times["offsets"] = np.full(len(rows), clock["offsets"][0])
    return join([Batch(np.zeros((len(rows), 0)), times), own])


def _body(batch: Batch) -> dict[str, Any]:
    return {"samples": batch.rows.tolist()} | plain_fields(batch)


def _with_names(body: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """One row as an object teaches a new stream the names."""
    first, *rest = body["samples"]
    return body | {"samples": [dict(zip(names, first, strict=True)), *rest]}
