"""A kill in the middle of a migration loses nothing."""

import asyncio
import json
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from nats import connect

from app.settings import StoreSettings
from app.store.connect import open_store
from app.store.nats.bus import Bus
from tests.released import stores
from tests.released.test_promises import RELEASES, differences, recorded, unpack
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


def assert_whole(release, folder, kind, store):
    with stores.node(folder, store) as server:
        assert not list(differences(recorded(release, kind)["stored"], stores.contents(server)))
        answer = server.http.delete("/streams/centroid/samples?rows=2-150001&wait=60").json()
        assert answer["result"]["n_used"] == 2


@pytest.mark.parametrize(
    ("release", "statements"),
    [
        ("09e846f", ["CREATE TABLE edits", "COMMIT", "fields BLOB"]),
        ("124777b", ["fields BLOB", "COMMIT"]),
        ("051b132", ["user_version = 4", "COMMIT"]),
    ],
)
def test_sqlite(release, statements, tmp_path):
    unpack(release, "sqlite", tmp_path)
    for statement in statements:
        assert (
            subprocess.run([sys.executable, "-c", DIES_AT, statement], cwd=tmp_path).returncode == 9
        )
    assert_whole(release, tmp_path, "sqlite", "onda.db")
    with closing(sqlite3.connect(tmp_path / "onda.db")) as db:  # which turns older releases away
        assert db.execute("PRAGMA user_version").fetchone() == (4,)


async def label_as_an_operator(url):
    async with await connect(url) as client:
        info = await client.request("$JS.API.STREAM.INFO.ONDA_LOG")
        config = json.loads(info.data)["config"]
        config["metadata"]["owner"] = "ops"
        await client.request("$JS.API.STREAM.UPDATE.ONDA_LOG", json.dumps(config).encode())


@pytest.mark.parametrize("release", RELEASES)
def test_nats(release, tmp_path, monkeypatch):
    unpack(release, "nats", tmp_path)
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
        asyncio.run(label_as_an_operator(nats.url))
        with pytest.raises(InterruptedError):
            asyncio.run(start())
        assert_whole(release, tmp_path, "nats", nats.url)
    marks = [
        json.loads(meta.read_text()) for meta in tmp_path.glob("jetstream/*/streams/*/meta.inf")
    ]
    assert {mark["metadata"]["onda_format"] for mark in marks} == {"4"}
    assert [mark["metadata"].get("owner") for mark in marks if mark["name"] == "ONDA_LOG"] == [
        "ops"
    ]
