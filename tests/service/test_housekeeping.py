"""What an operator expects of the process and its files."""

import resource
import sqlite3
from contextlib import closing

import numpy as np

from app.server import _raise_file_limit
from tests.released import stores
from tests.released.test_promises import unpack
from tests.servers import until

SHOP = {"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}, "window": 10}


def size(folder):
    return sum(path.stat().st_size for path in folder.glob("onda.db*"))


def test_head_answers_as_get_does_but_without_a_body(server):
    for path in ("/healthz", "/readyz", "/", "/certificate", "/samples", "/streams/absent"):
        head = server.http.head(path)
        assert (head.status_code, head.content) == (server.http.get(path).status_code, b"")


def test_a_new_store_is_announced_once(start, tmp_path):
    server = start(store="mistyped/onda.db")
    assert f'"store_created", "place": "{tmp_path}/mistyped/onda.db"' in server.log
    server.stop()
    assert server.start().log.count("store_created") == 1


def test_a_deleted_stream_returns_its_space(start, tmp_path):
    server = start()
    path, kept = server.create(SHOP), server.certify("", [[1, 2]])
    for _ in range(3):
        server.certify(path, np.ones((100_000, 10), int))
    assert size(tmp_path) > 24_000_000
    server.http.delete(path)
    until(lambda: size(tmp_path) < 500_000, 10)
    assert server.settled("", 1) == kept


def test_so_does_one_in_a_released_store_whose_deletion_was_cut_short(tmp_path):
    unpack("09e846f", "sqlite", tmp_path)
    with closing(sqlite3.connect(tmp_path / "onda.db")) as db, db:
        db.execute("DELETE FROM streams WHERE name IN ('centroid', 'cover', 'window')")
    assert size(tmp_path) > 3_000_000
    with stores.node(tmp_path, "onda.db") as server:
        until(lambda: size(tmp_path) < 500_000, 10)
        assert len(server.samples("/streams/alarm")) == 240


def test_the_file_limit_is_raised_where_an_infinite_one_is_refused(monkeypatch):
    limits = [256, resource.RLIM_INFINITY]

    def as_on_macos(_, wanted):
        if not 0 <= wanted[0] <= 24_576:
            raise ValueError("current limit exceeds maximum limit")
        limits[:] = wanted

    monkeypatch.setattr(resource, "getrlimit", lambda _: tuple(limits))
    monkeypatch.setattr(resource, "setrlimit", as_on_macos)
    _raise_file_limit()
    assert limits == [24_576, resource.RLIM_INFINITY]
