"""Pools of connections to SQLite and PostgreSQL, set up to be durable and never to hang."""

from pathlib import Path
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Engine, create_engine, make_url
from sqlalchemy.exc import ArgumentError

from prognoser.store.engines import postgresql, sqlite
from prognoser.store.errors import Unusable

LOCK_WAIT_S = 10

# The URL itself is not echoed, since it may hold a password.
_MALFORMED = "The database URL is malformed. Write postgresql://USER:PASSWORD@HOST:PORT/NAME."


def parse_location(location: str) -> URL:
    """From a SQLite file's path, or a `sqlite:///` or `postgresql://` URL."""
    try:
        if "://" in location and location.partition("://")[0].partition("+")[0] in ("postgres", "postgresql"):
            return postgresql.parse_url(location)
        url = make_url(location) if "://" in location else URL.create("sqlite", database=location)
    except (ArgumentError, ValueError):
        raise Unusable(_MALFORMED) from None
    if url.get_backend_name() != "sqlite":
        raise Unusable(f"The database must be a file's path or a postgresql:// URL, not {url.drivername}://.")
    if not url.database or url.database == ":memory:":
        raise Unusable("The database must be a file, so that what is acknowledged survives a restart.")
    return URL.create("sqlite", database=str(Path(url.database).expanduser()))


def display_name(url: URL) -> str:
    """Safe to log: no password."""
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    where = {name: url.query[name] for name in ("host", "port") if name in url.query}
    return unquote(url.set(drivername="postgresql", query=where).render_as_string(hide_password=True))


def open_engine(url: URL, *, writes: bool) -> Engine:
    """A pool of connections that are in no transaction until they say BEGIN."""
    if url.get_backend_name() == "sqlite":
        # SQLite has one writer. A pool of one makes threads queue for it, instead of polling the file's lock.
        engine = _pool(url, 1 if writes else 8, {"timeout": LOCK_WAIT_S})
        sqlite.adapt(engine, writes=writes)
        return engine
    try:
        # Looking up the hstore type, which the store has no use for, would be a transaction on the server's terms.
        engine = _pool(url, 6 if writes else 8, postgresql.connection_arguments(url), use_native_hstore=False)
    except ImportError:
        raise Unusable("PostgreSQL needs psycopg. In prognoser's folder, run: pip install '.[postgres]'") from None
    except (ArgumentError, ValueError):
        raise Unusable(_MALFORMED) from None
    postgresql.adapt(engine)
    return engine


def _pool(url: URL, size: int, driver_arguments: dict[str, Any], **options: Any) -> Engine:
    return create_engine(
        url,
        connect_args=driver_arguments,
        isolation_level="AUTOCOMMIT",
        pool_size=size,
        max_overflow=0,
        pool_timeout=LOCK_WAIT_S,
        pool_use_lifo=True,
        hide_parameters=True,
        **options,
    )
