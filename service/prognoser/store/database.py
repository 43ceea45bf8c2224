"""An open database: reads, and write transactions."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Self

from sqlalchemy import Connection, delete, exc

from prognoser.store import versions
from prognoser.store.batteries.configs import ConfigCache, StoredConfig
from prognoser.store.batteries.tracker_cache import TrackerCache
from prognoser.store.engines import postgresql, sqlite
from prognoser.store.engines.bulk import insert_if_new
from prognoser.store.engines.pools import LOCK_WAIT_S, display_name, open_engine, parse_location
from prognoser.store.errors import Rejected, StoreError, Unavailable, Unusable
from prognoser.store.groups.knowledge import KnowledgeCache
from prognoser.store.telemetry.tables import journal

# A nearly full disk still takes a small write, so the trial of one is larger than any shared commit of telemetry.
_TRIAL_BYTES = 4 * 2**20
# The keys of batteries start at 1.
_TRIAL_KEY = 0


class Database:
    """Opens the database at a path or URL, creating and migrating its tables as needed, or raises `Unusable`."""

    def __init__(self, location: str) -> None:
        url = parse_location(location)
        self.location = location
        """For a child process to open it by. It may hold a password, so show `name` instead."""
        self.name = display_name(url)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.configs = ConfigCache()
        self.trackers = TrackerCache()
        self.knowledge = KnowledgeCache()
        self._readers = open_engine(url, writes=False)
        self._writers = open_engine(url, writes=True)
        self._schema: str | None = None
        self._write_failed = self._damaged = False
        self._trial = threading.Lock()
        try:
            self._prepare()
        except (StoreError, OSError) as error:
            self.close()
            raise Unusable(f"Cannot use the database {self.name}: {error}.") from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._readers.dispose()
        self._writers.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """Each statement sees what was committed when it began."""
        try:
            with self._readers.connect() as connection:
                self._begin(connection, writes=False)
                yield connection
                # After a rollback, PostgreSQL's driver would prepare all its statements again.
                connection.commit()
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise _unavailable(error) from error

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction: on disk when the block ends, and rolled back if it raises."""
        turn = sqlite.sole_writer(self.name, LOCK_WAIT_S) if self.is_sqlite else nullcontext()
        try:
            with self._writers.connect() as connection, turn:
                self._begin(connection, writes=True)
                yield connection
                connection.commit()
        except (exc.DBAPIError, exc.TimeoutError) as error:
            self._write_failed = True
            self._damaged |= sqlite.is_damage(error.__cause__)
            raise _unavailable(error) from error

    def resolve(self, key: int, digest: str) -> StoredConfig:
        """One of a battery's configs. Inside `read` or `write`, use `configs.load` instead."""
        if cached := self.configs.get(digest):
            return cached
        with self.read() as connection:
            return self.configs.load(connection, key, digest)

    def check(self) -> None:
        """Raise unless the database answers, is still of this version, and, if a write has failed, writes again."""
        with self.read() as connection:
            versions.check_version(connection)
        if self._damaged:
            raise Unusable("its file is damaged. Stop the service and restore a backup")
        with self._trial:
            if self._write_failed:
                self._write_failed = False
                self._try_writing()

    def _try_writing(self) -> None:
        """Store a large entry in the journal that belongs to no battery, and remove it."""
        remove = delete(journal).where(journal.c.stamp == 0, journal.c.battery == _TRIAL_KEY)
        with self.write() as connection:
            connection.execute(remove)
            # Random, so that nothing on the way to the disk compresses it.
            row = {"stamp": 0, "battery": _TRIAL_KEY, "content": os.urandom(_TRIAL_BYTES)}
            connection.execute(insert_if_new(connection, journal), row)
        with self.write() as connection:
            connection.execute(remove)

    def _begin(self, connection: Connection, *, writes: bool) -> None:
        if self.is_sqlite:
            if writes:
                sqlite.begin_writing(connection, LOCK_WAIT_S)
            return
        statements = postgresql.begin_statements(connection, self._schema, LOCK_WAIT_S, writes=writes)
        begin = partial(connection.exec_driver_sql, statements, execution_options={"no_parameters": True})
        try:
            begin()
        except exc.DBAPIError as error:
            if not error.connection_invalidated:
                raise
            # The server closed this connection while it lay in the pool. After a rollback, it is made anew.
            connection.rollback()
            begin()

    def _prepare(self) -> None:
        if self.is_sqlite:
            sqlite.check_library()
            sqlite.prepare_file(Path(self.name))
        else:
            with self.read() as connection:
                self._schema = postgresql.find_schema(connection, versions.VERSION_TABLE)
                postgresql.warn_if_not_durable(connection)
        with self.read() as connection:
            version = versions.stored_version(connection)
        if self.is_sqlite:
            self._use_write_ahead_log()
        if version < versions.VERSION:
            with self.write() as connection:
                versions.bring_up_to_date(connection)

    def _use_write_ahead_log(self) -> None:
        # This is the one statement for which SQLite does not itself wait for another process.
        deadline = time.monotonic() + LOCK_WAIT_S
        while True:
            try:
                with self.read() as connection:
                    connection.exec_driver_sql("PRAGMA journal_mode = WAL").all()
                return
            except Unavailable as error:
                if "locked" not in str(error) or time.monotonic() > deadline:
                    raise
                time.sleep(0.05)


def _unavailable(error: exc.DBAPIError | exc.TimeoutError) -> Unavailable:
    if isinstance(error, exc.TimeoutError):
        return Unavailable("every connection is busy")
    is_outage = error.connection_invalidated or isinstance(error, exc.OperationalError | exc.InterfaceError)
    return (Unavailable if is_outage else Rejected)(str(error.orig).partition("\n")[0])
