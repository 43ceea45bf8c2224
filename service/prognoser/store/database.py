"""An open database: reads, and write transactions."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from sqlalchemy import Connection, exc, update

from prognoser.store import versions
from prognoser.store.configs import ConfigCache, Revision
from prognoser.store.engines import LOCK_WAIT_S, display_name, open_engine, parse_location
from prognoser.store.errors import StoreError, Unavailable, Unusable
from prognoser.store.tables import feed


class Database:
    """Opens the database at a path or URL, creating and migrating its tables as needed, or raises `Unusable`."""

    def __init__(self, location: str) -> None:
        url = parse_location(location)
        self.name = display_name(url)
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.configs = ConfigCache()
        self._readers = open_engine(url, writes=False)
        self._writers = open_engine(url, writes=True)
        self._write_failed = False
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
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            raise _unavailable(error) from error

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """One transaction: on disk when the block ends, and rolled back if it raises."""
        try:
            with self._writers.connect() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN")
                yield connection
                connection.commit()
        except (exc.DBAPIError, exc.TimeoutError) as error:
            self._write_failed = True
            raise _unavailable(error) from error

    def resolve(self, key: int, digest: str) -> Revision:
        """A revision of a battery's config. Inside `read` or `write`, use `configs.load` instead."""
        if cached := self.configs.get(digest):
            return cached
        with self.read() as connection:
            return self.configs.load(connection, key, digest)

    def check(self) -> None:
        """Raise unless the database answers, is still of this version, and, if a write has failed, writes again."""
        with self.read() as connection:
            versions.check_version(connection)
        if self._write_failed:
            self._write_failed = False
            with self.write() as connection:
                connection.execute(update(feed).values(position=feed.c.position + 1))

    def _prepare(self) -> None:
        if self.is_sqlite:
            Path(self.name).parent.mkdir(parents=True, exist_ok=True)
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
    return Unavailable(str(error.orig).partition("\n")[0])
