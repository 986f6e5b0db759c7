"""Copying streams from one store to another."""

import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from app.errors import ConflictError, NotFoundError, UnavailableError
from app.store.base import SNAPSHOT_KINDS, Append, Store, StreamRecord, scan_history, scan_stored
from onda_core.intake.batch import NO_ROWS


async def migrate(
    source: Store, target: Store, names: list[str], on_progress: Callable[[str, int, int], None]
) -> dict[str, int]:
    """Copy the named streams, or all; returns their sample counts. Nothing is overwritten."""
    records = {record.name: record for record in await source.records()}
    if missing := [name for name in names if name not in records]:
        raise NotFoundError(f"the source has no stream {missing[0]!r}")
    chosen = [records[name] for name in dict.fromkeys(names or records)]
    if taken := [record.name for record in chosen if await target.record(record.name)]:
        raise ConflictError(
            f"the target already has {', '.join(taken)}; delete those streams there, "
            "or choose others with --stream"
        )
    return {record.name: await _copy(source, target, record, on_progress) for record in chosen}


async def _copy(
    source: Store, target: Store, record: StreamRecord, on_progress: Callable[[str, int, int], None]
) -> int:
    """The record goes last, so a stream appears in the target whole or not at all."""
    copy = replace(record, id=uuid.uuid4().hex)
    extent = await source.extent(record)
    total, copied = extent.rows, 0
    try:
        async for batch in scan_stored(source, record, 0, total):
            await target.append(copy, Append(batch))
            on_progress(record.name, copied := copied + batch.size, total)
        for edit in await source.edits(record, 0):
            await target.append(copy, Append(NO_ROWS, edits=[edit]))
        await target.add_keys(copy, await source.keys(record))
        after, latest = 0, await source.latest(record)
        async for publication in scan_history(source, record, 0):
            await target.publish(copy, publication, durable=False)
            after = publication.seq
        if latest and latest.seq > after:
            await target.publish(copy, latest, durable=True)
        for kind in SNAPSHOT_KINDS:
            if snapshot := await source.load_snapshot(record, kind):
                await target.save_snapshot(copy, snapshot, kind)
        if await source.extent(record) != extent:
            raise ConflictError(f"{record.name!r} is still being written; stop its writers first")
    except BaseException:
        with suppress(UnavailableError):
            await target.delete(copy)
        raise
    await target.put(copy, None)
    return total
