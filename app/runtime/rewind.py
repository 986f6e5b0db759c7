"""Taking the audit back to before rows that were withdrawn or replaced."""

from functools import cache
from typing import Any, NamedTuple

from app.store.base import Publication, Store, StreamRecord, scan_history
from onda_core.intake.edits import Edits

_RECENT = 64


class Start(NamedTuple):
    progress: dict[str, Any] | None
    """The newest that the changes leave untouched."""
    stops: list[int]
    """Where the stream was solved after that. Solving there again renews the promises."""


async def starting_point(
    store: Store, record: StreamRecord, last: Publication | None, edits: Edits
) -> Start:
    first_change = cache(edits.first_change)
    if last is None or first_change(last.edits) >= last.covers:
        return Start(last and last.progress, [])
    for after in (max(0, last.seq - _RECENT), 0):
        progress, stops = None, set()
        async for past in scan_history(store, record, after):
            if past.revision != record.revision or not past.progress:
                continue
            stops.add(past.progress["n"])
            if past.progress["n"] <= first_change(past.edits):
                progress = past.progress
        if progress or not after:
            break
    return Start(progress, sorted(n for n in stops if n > (progress["n"] if progress else 0)))
