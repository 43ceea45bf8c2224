"""Many rows in one statement, past SQLAlchemy's work for each row. NaN is stored as NULL."""

import math
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache
from typing import Any, TypeVar

from sqlalchemy import Connection, Dialect, Table, bindparam
from sqlalchemy.dialects import postgresql, sqlite

from prognoser.store.batteries.tables import batteries
from prognoser.store.schema import Query

T = TypeVar("T")
Rows = Sequence[Sequence[Any]]

# Under both databases' limits on parameters, and short enough for other threads to get their turn.
STATEMENT_ROWS = 2000
_SQLITE_ROWS = 200

IS_NAMED = batteries.c.id.in_(bindparam("ids", expanding=True))


def chunks(items: Sequence[T], size: int = STATEMENT_ROWS) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def select_named(connection: Connection, query: Query, ids: Collection[str]) -> Iterator[Sequence[Any]]:
    """The rows of a query whose only parameter is that of `IS_NAMED`, for the batteries with these ids."""
    for chunk in chunks(sorted(ids)):
        if connection.dialect.name == "postgresql":
            yield from connection.execute(query, {"ids": chunk}).all()
        else:
            # Repeating an id fills the list to a power of two, so that a few statements serve for every length.
            count = 1 << (len(chunk) - 1).bit_length()
            filled = (*chunk, *[chunk[-1]] * (count - len(chunk)))
            yield from connection.exec_driver_sql(_written_out(connection.dialect, query, count), filled).all()


@lru_cache(maxsize=256)
def _written_out(dialect: Dialect, query: Query, id_count: int) -> str:
    compiled = query.compile(dialect=dialect)
    return compiled.construct_expanded_state({"ids": [""] * id_count}).statement


def insert_if_new(connection: Connection, table: Table) -> Any:
    """An INSERT that passes over a row whose key is taken."""
    dialect = postgresql if connection.dialect.name == "postgresql" else sqlite
    return dialect.insert(table).on_conflict_do_nothing()


def insert_rows(connection: Connection, table: Table, rows: Rows, *, replace: bool = False) -> None:
    """Each row has all the table's columns, in order. With `replace`, it takes the place of one with its key."""
    names, keys = tuple(table.c.keys()), table.primary_key.columns.keys()
    changes = ", ".join(f"{name} = excluded.{name}" for name in names if name not in keys)
    conflict = f" ON CONFLICT ({', '.join(keys)}) DO UPDATE SET {changes}" if replace else ""
    _send(connection, f"INSERT INTO {table.name} ({', '.join(names)}) {{rows}}{conflict}", table, names, rows)


def update_rows(connection: Connection, table: Table, names: tuple[str, ...], rows: Rows) -> None:
    """Each row has the values of `names`, then the primary key. The caller has locked them."""
    (key,) = table.primary_key.columns.keys()
    changes = ", ".join(f"{name} = new.column{number}" for number, name in enumerate(names, 1))
    is_row = f"{table.name}.{key} = new.column{len(names) + 1}"
    statement = f"UPDATE {table.name} SET {changes} FROM ({{rows}}) AS new WHERE {is_row}"
    _send(connection, statement, table, (*names, key), rows)


def _send(connection: Connection, statement: str, table: Table, names: tuple[str, ...], rows: Rows) -> None:
    """The statement's `{rows}` becomes a query of these rows, with the columns `column1`, `column2` and so on."""
    if connection.dialect.name == "postgresql":
        for chunk in chunks(rows):
            columns = ([value if value == value else None for value in column] for column in zip(*chunk, strict=True))
            connection.exec_driver_sql(statement.format(rows=_unnest(connection.dialect, table, names)), tuple(columns))
        return
    # The driver gives up the GIL at each statement, and under load waits long to get it back.
    row, whole = f"({', '.join('?' * len(names))})", len(rows) - len(rows) % _SQLITE_ROWS
    for count, some in ((_SQLITE_ROWS, rows[:whole]), (1, rows[whole:])):
        if some:
            values = f"VALUES {', '.join([row] * count)}"
            connection.exec_driver_sql(statement.format(rows=values), list(map(_flattened, chunks(some, count))))


def _flattened(rows: Rows) -> tuple[Any, ...]:
    # The driver seeks an adapter for each None, which takes ten times as long as binding a NaN.
    return tuple([math.nan if value is None else value for row in rows for value in row])


@cache
def _unnest(dialect: Dialect, table: Table, names: tuple[str, ...]) -> str:
    arrays = ", ".join(f"%s::{table.c[name].type.compile(dialect)}[]" for name in names)
    return f"SELECT * FROM unnest({arrays}) AS new({', '.join(f'column{k + 1}' for k in range(len(names)))})"
