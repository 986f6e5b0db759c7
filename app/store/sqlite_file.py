"""Opening an SQLite store: its format, its lock and its connections."""

import logging
import sqlite3
from contextlib import closing
from pathlib import Path

from filelock import FileLock, Timeout

from app.errors import UnavailableError
from app.logs import log

APPLICATION_ID = 0x4F6E4441  # "OnDA"

MIGRATIONS = (
    """
    CREATE TABLE streams (name TEXT PRIMARY KEY, record BLOB NOT NULL);
    CREATE TABLE samples (
        stream TEXT, start INTEGER, stop INTEGER NOT NULL, data BLOB NOT NULL,
        PRIMARY KEY (stream, start)
    );
    CREATE TABLE keys (
        stream TEXT, name TEXT, accepted INTEGER, n_received INTEGER, fingerprint TEXT, time REAL,
        PRIMARY KEY (stream, name)
    ) WITHOUT ROWID;
    CREATE INDEX keys_by_time ON keys (time);
    CREATE TABLE history (
        stream TEXT, seq INTEGER, level INTEGER NOT NULL, publication BLOB NOT NULL,
        PRIMARY KEY (stream, seq)
    );
    CREATE INDEX history_by_level ON history (stream, level, seq);
    CREATE TABLE snapshots (stream TEXT PRIMARY KEY, data BLOB NOT NULL);
    """,
    """
    ALTER TABLE samples ADD COLUMN form INTEGER NOT NULL DEFAULT 0;
    CREATE TABLE edits (
        stream TEXT, number INTEGER, edit BLOB NOT NULL, PRIMARY KEY (stream, number)
    );
    """,
    "ALTER TABLE samples ADD COLUMN fields BLOB;",
    "",  # the tables stay, but records and statements gain keys that older releases would misread
)
"""Entry k takes a store from format k to k + 1. Add entries; never change a released one."""


class SqliteFile:
    """One connection writes and checkpoints; the other only reads."""

    def __init__(self, path: Path) -> None:
        path = path.resolve()
        self._lock = FileLock(f"{path}.lock", thread_local=False)
        try:
            _stored_format(path)  # before the lock, so that a refusal leaves nothing behind
            self._lock.acquire(timeout=0)
            version = _stored_format(path)
            self.writer = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            self.writer.execute("PRAGMA auto_vacuum = INCREMENTAL")  # see ``make_shrinkable``
            self.writer.execute("PRAGMA journal_mode = WAL")
            # Anything less than FULL can lose the last commits to a power cut.
            self.writer.execute("PRAGMA synchronous = FULL")
            self.writer.execute("PRAGMA fullfsync = ON")
            for number, script in enumerate(MIGRATIONS[version:], start=version + 1):
                stamp = f"PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {number};"
                self.writer.executescript(f"BEGIN; {script} {stamp} COMMIT;")
            self.reader = _read_only(path)
            self.is_new = version == 0
        except Timeout:
            raise UnavailableError(f"{path} is in use by another OnDA process") from None
        except (sqlite3.Error, OSError) as error:
            self._lock.release()
            raise UnavailableError(f"cannot open the store {path}: {error}") from None

    def make_shrinkable(self) -> None:
        """A file from a release that never returned space must be rewritten once, atomically."""
        if self.writer.execute("PRAGMA auto_vacuum").fetchone() == (0,):
            log("store_rewriting", cause="once, so that deleted streams return their space")
            try:
                self.writer.execute("VACUUM")
            except sqlite3.Error as error:  # such as no room for the copy; the next start retries
                log("store_not_rewritten", level=logging.WARNING, cause=str(error))
            self.shrink()

    def shrink(self) -> bool:
        """Return a few megabytes of free pages to the disk. True if there is more to return."""
        (before,) = self.writer.execute("PRAGMA freelist_count").fetchone()
        self.writer.executescript("PRAGMA incremental_vacuum(2048)")
        (after,) = self.writer.execute("PRAGMA freelist_count").fetchone()
        if 0 < after < before:
            return True
        self.writer.execute("PRAGMA busy_timeout = 50")  # a backup may be reading
        self.writer.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        self.writer.execute("PRAGMA busy_timeout = 5000")
        return False

    def close(self) -> None:
        self.reader.close()
        self.writer.close()
        self._lock.release()


def _read_only(path: Path) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True, check_same_thread=False)


def _stored_format(path: Path) -> int:
    if not path.exists():
        return 0
    with closing(_read_only(path)) as connection:
        (owner,) = connection.execute("PRAGMA application_id").fetchone()
        (version,) = connection.execute("PRAGMA user_version").fetchone()
        (tables,) = connection.execute("SELECT count(*) FROM sqlite_master").fetchone()
    if tables and owner != APPLICATION_ID:
        raise UnavailableError(f"{path} is an SQLite file, but not an OnDA store")
    if version > len(MIGRATIONS):
        raise UnavailableError(
            f"{path} has the newer format {version}, and this OnDA reads up to "
            f"{len(MIGRATIONS)}; upgrade OnDA"
        )
    return int(version)
