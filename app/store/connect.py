"""From a ``--store`` value to an open store."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path

from app.errors import UnavailableError
from app.settings import StoreSettings
from app.store.base import Store
from app.store.sqlite import SqliteStore


def is_url(location: str) -> bool:
    return "://" in location


@asynccontextmanager
async def open_store(settings: StoreSettings) -> AsyncIterator[Store]:
    store: Store
    if not is_url(settings.store):
        store = SqliteStore(Path(settings.store), settings.idempotency_hours * 3600)
    elif not settings.store.startswith(("nats://", "tls://")):
        raise UnavailableError("a store is a file path, or a list of nats:// or tls:// URLs")
    elif find_spec("nats") is None:
        raise UnavailableError('a NATS store needs the extra "nats": pip install ".[nats]"')
    else:
        from app.store.nats.store import NatsStore

        store = NatsStore(settings)
    await store.open()
    try:
        yield store
    finally:
        await store.close()
