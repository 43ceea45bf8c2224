"""What the store needs of PostgreSQL, whatever the server's defaults and whatever pooler stands in between.

A pooler such as PgBouncer may give each transaction another session. So every transaction begins by setting, for
itself alone, all that it relies on, and statements are prepared only where there is no pooler.
"""

import json
import logging
import re
from functools import cache
from typing import Any
from urllib.parse import unquote

from sqlalchemy import URL, Connection, Engine, event, make_url, text
from sqlalchemy.engine import ExceptionContext

log = logging.getLogger(__name__)

# A frozen replica loses its locks before those who wait for them give up.
IDLE_WRITE_S = 5
STATEMENT_S = 30
# A read locks no rows, and a large upload is filtered in the middle of one.
IDLE_READ_S = 600

_CONNECTION_DEFAULTS = {
    "application_name": "prognoser",
    "connect_timeout": "3",
    "keepalives_idle": "10",
    "tcp_user_timeout": "15000",
}
_READ_ONLY_SQLSTATE = "25006"
# SQL_ASCII converts nothing, so it gives back the UTF-8 that it was sent.
_ENCODINGS_FOR_ANY_TEXT = ("UTF8", "SQL_ASCII")
_HOST_LIST = re.compile(r"(?P<head>[^:]*://(?:[^:/]*(?::[^@]*)?@)?+)(?P<hosts>[^/?]*[,%][^/?]*)(?P<tail>.*)")
_HOST = re.compile(r"(?:\[(?P<ipv6>.*)\]|(?P<name>[^:]*))(?::(?P<port>\d*))?")
_SCHEMA_OF_TABLE = text(
    "SELECT coalesce(min(nspname::text), current_schema(), 'public') FROM pg_namespace"
    " WHERE oid = (SELECT relnamespace FROM pg_class WHERE oid = to_regclass(:table))"
)
_SCHEMAS_WITH_TABLE = text("SELECT schemaname FROM pg_tables WHERE tablename = :table ORDER BY schemaname")


def parse_url(location: str) -> URL:
    """SQLAlchemy's reading of a URL, extended to libpq's lists of hosts. Raises `ValueError` or `ArgumentError`."""
    if listed := _HOST_LIST.fullmatch(location):
        hosts = [_HOST.fullmatch(entry) for entry in listed["hosts"].split(",")]
        if not all(hosts):
            raise ValueError("a host is malformed")
        names = ",".join(unquote(host["ipv6"] or host["name"]) for host in hosts if host)
        ports = ",".join(host["port"] or "" for host in hosts if host)
        url = make_url(listed["head"] + listed["tail"])
        url = url.update_query_dict({"host": names, "port": ports, **url.query})
    else:
        url = make_url(location)
    host, port = url.query.get("host"), url.query.get("port")
    if isinstance(host, str) and isinstance(port, str) and "," not in port:
        # To libpq, one port stands for that of every host.
        url = url.update_query_dict({"port": ",".join([port] * len(host.split(",")))})
    return url.set(drivername="postgresql+psycopg")


def connection_arguments(url: URL) -> dict[str, Any]:
    """For psycopg, on top of what the URL says."""
    defaults = dict(_CONNECTION_DEFAULTS)
    if "," in ",".join(url.normalized_query.get("host", ())):
        # Otherwise the first host that answers is taken, even if it is a standby.
        defaults["target_session_attrs"] = "read-write"
    unset = {name: value for name, value in defaults.items() if name not in url.query}
    return unset | {"client_encoding": "utf8"}


def adapt(engine: Engine) -> None:
    """Have the engine's connections cope with a pooler, a narrow encoding and a failover."""

    @event.listens_for(engine, "connect")
    def prepare_only_if_direct(connection: Any, _: object) -> None:
        # A pooler has no one server process to name when a client connects, so it makes up a number.
        if connection.execute("SELECT pg_backend_pid()").fetchone() != (connection.info.backend_pid,):
            connection.prepare_threshold = None

    @event.listens_for(engine, "connect")
    def escape_if_needed(connection: Any, _: object) -> None:
        if connection.info.parameter_status("server_encoding") not in _ENCODINGS_FOR_ANY_TEXT:
            connection.adapters.register_dumper(str, _escaping_dumper())

    @event.listens_for(engine, "handle_error")
    def leave_a_standby(context: ExceptionContext) -> None:
        # New connections look for the primary again.
        if getattr(context.original_exception, "sqlstate", None) == _READ_ONLY_SQLSTATE:
            context.is_disconnect = True


@cache
def _escaping_dumper() -> type:
    """Stored text that may hold any character is JSON, where `\\u03c3` means the same as the letter itself."""
    from psycopg.types.string import StrDumperUnknown

    class EscapingDumper(StrDumperUnknown):
        def dump(self, obj: str) -> Any:
            return super().dump(re.sub(r"[^\x00-\x7f]+", lambda found: json.dumps(found[0])[1:-1], obj))

    return EscapingDumper


def begin_statements(connection: Connection, schema: str | None, lock_wait_s: float, *, writes: bool) -> str:
    """What begins a transaction, in one round trip. With no `schema`, the server's search path holds."""
    settings = {
        "idle_in_transaction_session_timeout": f"'{IDLE_WRITE_S if writes else IDLE_READ_S}s'",
        "lock_timeout": f"'{lock_wait_s}s'",
        "statement_timeout": f"'{STATEMENT_S}s'",
        # With fewer digits, a time that is read back is not the time that was sent.
        "extra_float_digits": "3",
        # Without this, the driver escapes bytes twice, and a filter's state is stored garbled.
        "standard_conforming_strings": "on",
    }
    if writes:
        settings |= {"synchronous_commit": "on", "array_nulls": "on"}
    if (connection.dialect.server_version_info or ()) >= (17,):
        settings["transaction_timeout"] = "0"
    if schema is not None:
        settings["search_path"] = '"{}"'.format(schema.replace('"', '""'))
    # A database that its operator has made read-only stays so: READ WRITE would override that.
    begin = "BEGIN ISOLATION LEVEL READ COMMITTED"
    return "; ".join([begin, *(f"SET LOCAL {name} = {value}" for name, value in settings.items())])


def find_schema(connection: Connection, table: str) -> str:
    """The schema on the search path that holds `table`, or else the one where it should be made."""
    schema: str = connection.execute(_SCHEMA_OF_TABLE, {"table": table}).scalar_one()
    holding = connection.scalars(_SCHEMAS_WITH_TABLE, {"table": table}).all()
    if holding and schema not in holding:
        log.warning(
            f"Starting afresh in the schema '{schema}', although '{holding[0]}' holds prognoser's tables. "
            "To use those, put that schema on the search path."
        )
    return schema


def warn_if_not_durable(connection: Connection) -> None:
    """This is the one setting that matters and that a client cannot choose."""
    if connection.exec_driver_sql("SHOW fsync").scalar() == "off":
        log.warning("PostgreSQL runs with fsync off, so a power cut can lose what was acknowledged.")
