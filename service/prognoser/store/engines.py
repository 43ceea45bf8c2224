"""Connections to SQLite and PostgreSQL, set up to be durable and never to hang."""

from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError

from prognoser.store.errors import Unusable

# A frozen replica loses its locks before those who wait for them give up.
IDLE_TRANSACTION_S = 5
LOCK_WAIT_S = 10
STATEMENT_S = 30

_SQLITE_SETUP = (
    "PRAGMA synchronous = FULL",
    "PRAGMA fullfsync = ON",
    "PRAGMA wal_autocheckpoint = 8000",
    "PRAGMA journal_size_limit = 67108864",
)
_POSTGRESQL_SETUP = (
    f"SET idle_in_transaction_session_timeout = '{IDLE_TRANSACTION_S}s'",
    f"SET lock_timeout = '{LOCK_WAIT_S}s'",
    f"SET statement_timeout = '{STATEMENT_S}s'",
    "SET default_transaction_isolation = 'read committed'",
)
_POSTGRESQL_DEFAULTS = {
    "application_name": "prognoser",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "tcp_user_timeout": "15000",
}


def parse_location(location: str) -> URL:
    """From a SQLite file's path, or a `sqlite:///` or `postgresql://` URL."""
    try:
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (ArgumentError, ValueError):
        # Not echoed: it may hold a password.
        raise Unusable("The database URL is malformed. Write postgresql://USER:PASSWORD@HOST:PORT/NAME.") from None
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() != "sqlite":
        raise Unusable(f"The database must be a file's path or a postgresql:// URL, not {url.drivername}://.")
    if not url.database or url.database == ":memory:":
        raise Unusable("The database must be a file, so that what is acknowledged survives a restart.")
    return URL.create("sqlite", database=str(Path(url.database).expanduser()))


def display_name(url: URL) -> str:
    """Safe to log: no password."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def open_engine(url: URL, *, writes: bool) -> Engine:
    """A pool of connections that are in no transaction until they say BEGIN."""
    setup: tuple[str, ...]
    options: dict[str, Any]
    if url.get_backend_name() == "sqlite":
        # SQLite has one writer. A pool of one makes threads queue for it, instead of polling the file's lock.
        setup = (*_SQLITE_SETUP, "PRAGMA cache_size = -32000") if writes else _SQLITE_SETUP
        options = {"pool_size": 1 if writes else 8, "connect_args": {"timeout": LOCK_WAIT_S}}
    else:
        setup = _POSTGRESQL_SETUP
        options = {
            "pool_size": 6 if writes else 8,
            "pool_pre_ping": True,
            "connect_args": _POSTGRESQL_DEFAULTS | dict(url.query),
        }
    try:
        engine = create_engine(
            url,
            isolation_level="AUTOCOMMIT",
            max_overflow=0,
            pool_timeout=LOCK_WAIT_S,
            pool_use_lifo=True,
            hide_parameters=True,
            **options,
        )
    except ImportError:
        raise Unusable("PostgreSQL needs psycopg. In prognoser's folder, run: pip install '.[postgres]'") from None

    @event.listens_for(engine, "connect")
    def set_up(connection: Any, _: object) -> None:
        for statement in setup:
            connection.execute(statement)

    return engine
