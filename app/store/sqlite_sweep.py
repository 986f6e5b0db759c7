"""Removing deleted streams' data from an SQLite store, in pieces that hold up no other write."""

import sqlite3

from app.store.base import READ_BYTES, SNAPSHOT_KINDS

_TABLES = {
    "samples": ("start", "length(data)"),
    "edits": ("number", "length(edit)"),
    "history": ("seq", "length(publication)"),
    "keys": ("name", "100"),
    "snapshots": ("stream", "length(data)"),
}
"""For each, the column that orders a stream's rows, and a row's size."""


def orphans(db: sqlite3.Connection) -> set[str]:
    """The streams that have data, but no record. Each look-up is one step in an index."""
    found = set()
    for table in _TABLES:
        stream, following = "", f"SELECT min(stream) FROM {table} WHERE stream > ?"
        while stream := db.execute(following, (stream,)).fetchone()[0]:
            found.add(stream)
    ids = db.execute("SELECT json_extract(CAST(record AS TEXT), '$.id') FROM streams")
    return found - {stream + kind for (stream,) in ids for kind in SNAPSHOT_KINDS}


def delete_some(db: sqlite3.Connection, stream: str) -> bool:
    """Delete a few megabytes of the stream's rows. False if there were none."""
    for table, (order, size) in _TABLES.items():
        query = f"SELECT {order}, {size} FROM {table} WHERE stream = ? ORDER BY {order} LIMIT 2000"
        total, last = 0, None
        for last, length in db.execute(query, (stream,)).fetchall():  # noqa: B007
            if (total := total + length) > READ_BYTES:
                break
        if last is not None:
            db.execute(f"DELETE FROM {table} WHERE stream = ? AND {order} <= ?", (stream, last))
            return True
    return False
