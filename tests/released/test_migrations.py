"""A kill in the middle of a migration loses nothing."""

import asyncio
import subprocess
import sys

import pytest

from app.settings import StoreSettings
from app.store.connect import open_store
from app.store.nats.bus import Bus
from tests.released import stores
from tests.released.test_promises import differences, recorded, unpack
from tests.servers import NatsServer

DIES_AT = """
import os, pathlib, sqlite3, sys
from app.store.sqlite_file import SqliteFile

def connect(*arguments, plain=sqlite3.connect, **options):
    db = plain(*arguments, **options)
    db.set_trace_callback(lambda statement: sys.argv[1] in statement and os._exit(9))
    return db

sqlite3.connect = connect
SqliteFile(pathlib.Path("onda.db"))
"""


def assert_whole(folder, kind, store):
    with stores.node(folder, store) as server:
        assert not list(differences(recorded("09e846f", kind)["stored"], stores.contents(server)))
        answer = server.http.delete("/streams/centroid/samples?rows=2-150001&wait=60").json()
        assert answer["result"]["n_used"] == 2


def test_sqlite(tmp_path):
    unpack("09e846f", "sqlite", tmp_path)
    for statement in ("CREATE TABLE edits", "COMMIT"):
        assert (
            subprocess.run([sys.executable, "-c", DIES_AT, statement], cwd=tmp_path).returncode == 9
        )
    assert_whole(tmp_path, "sqlite", "onda.db")


def test_nats(tmp_path, monkeypatch):
    unpack("09e846f", "nats", tmp_path)
    call = Bus.api

    async def dying(bus, verb, *arguments, **options):
        if verb == "STREAM.UPDATE.ONDA_KEYS":
            raise InterruptedError
        return await call(bus, verb, *arguments, **options)

    async def start():
        async with open_store(StoreSettings(store=nats.url)):
            pass

    monkeypatch.setattr(Bus, "api", dying)
    with NatsServer(tmp_path) as nats:
        with pytest.raises(InterruptedError):
            asyncio.run(start())
        assert_whole(tmp_path, "nats", nats.url)
