"""What the store needs of SQLite and of its file."""

import logging
import os
import sqlite3
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

from sqlalchemy import Connection, Engine, event

from prognoser.store.errors import Unavailable, Unusable

log = logging.getLogger(__name__)

# The first with RETURNING.
OLDEST_VERSION = (3, 35)

_SETUP = (
    "PRAGMA synchronous = FULL",
    "PRAGMA fullfsync = ON",
    "PRAGMA wal_autocheckpoint = 8000",
    "PRAGMA journal_size_limit = 67108864",
    # Some builds overwrite each freed page with zeros, which would write every snapshot a second time.
    "PRAGMA secure_delete = FAST",
)


def adapt(engine: Engine, *, writes: bool) -> None:
    """Make the engine's connections durable, and give the one that writes a larger cache."""

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _: object) -> None:
        for statement in (*_SETUP, "PRAGMA cache_size = -32000") if writes else _SETUP:
            connection.execute(statement)


def begin_writing(connection: Connection, wait_s: float) -> None:
    """Take the file's write lock, which another process may hold.

    SQLite's own wait soon tries only ten times a second, and so would seldom hit the gap between two commits of a busy
    service. This tries hundreds of times a second.
    """
    driver, deadline = cast(sqlite3.Connection, connection.connection.driver_connection), time.monotonic() + wait_s
    driver.execute("PRAGMA busy_timeout = 1")
    try:
        # The tries go past SQLAlchemy, whose errors take longer to make than the wait between two.
        while time.monotonic() < deadline:
            try:
                driver.execute("BEGIN IMMEDIATE")
            except sqlite3.Error as error:
                if _primary_code(error) != sqlite3.SQLITE_BUSY:
                    break
            else:
                connection.begin()
                return
        connection.exec_driver_sql("BEGIN IMMEDIATE")
    finally:
        driver.execute(f"PRAGMA busy_timeout = {1000 * wait_s:.0f}")


def has_reset_race(version: tuple[int, int, int]) -> bool:
    """SQLite's "WAL-reset bug": a commit just as another connection starts a checkpoint can corrupt the file."""
    return version < {(3, 44): (3, 44, 6), (3, 50): (3, 50, 7)}.get(version[:2], (3, 51, 3))


@contextmanager
def sole_writer(path: str, wait_s: float) -> Iterator[None]:
    """Keep other processes from writing, on a library with that race.

    SQLite runs its checkpoint within COMMIT, but after it has let go of its own write lock. This lock lasts through it.
    """
    if sys.platform == "win32" or not has_reset_race(sqlite3.sqlite_version_info):
        yield
        return
    import fcntl

    deadline = time.monotonic() + wait_s
    try:
        # Closing a second descriptor of a file drops the process's POSIX locks on it. SQLite holds none on this one.
        descriptor = os.open(f"{os.path.realpath(path)}-wal", os.O_RDONLY)
    except FileNotFoundError:
        descriptor = None
    except OSError as error:
        raise Unavailable(f"its write-ahead log cannot be opened: {error.strerror}") from error
    if descriptor is None:
        # No process has begun a log, so there is none to checkpoint.
        yield
        return
    try:
        while True:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise Unavailable("database is locked") from None
                time.sleep(0.001)
        yield
    finally:
        os.close(descriptor)


def check_library() -> None:
    if sqlite3.sqlite_version_info < OLDEST_VERSION:
        found, needed = (".".join(map(str, each)) for each in (sqlite3.sqlite_version_info, OLDEST_VERSION))
        raise Unusable(
            f"this Python has SQLite {found}, and {needed} or later is needed. "
            "Use a newer Python, the Docker image, or PostgreSQL"
        )
    if sys.platform == "win32" and has_reset_race(sqlite3.sqlite_version_info):
        log.warning(
            f"SQLite {sqlite3.sqlite_version} can, very rarely, corrupt a file that several processes write. "
            "Use 3.51.3 or later, or run one process with --helpers 0."
        )


def prepare_file(path: Path) -> None:
    """SQLite takes an empty file for a new database, although a failed copy or restore leaves one too."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # In this order, since another process that is creating the database fills the file before its log.
    has_log = bool(_size_of(Path(f"{path}-wal")))
    if _size_of(path) != 0:
        return
    if has_log:
        # Opening the file would delete the log.
        raise Unusable(
            f"it is empty, yet {path.name}-wal beside it holds commits. "
            "Restore a backup, or move both away to start afresh"
        )
    log.warning(f"{path} is an empty file, so a new database starts in it. If it should hold data, restore a backup.")


def is_damage(error: BaseException | None) -> bool:
    """Whether an error of the driver says that the file is corrupt."""
    return _primary_code(error) in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


def _primary_code(error: BaseException | None) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _size_of(path: Path) -> int | None:
    return path.stat().st_size if path.is_file() else None
