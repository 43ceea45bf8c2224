"""The version of the stored data, and bringing it up to date."""

from importlib import import_module
from pathlib import Path

from sqlalchemy import Connection, insert, inspect

from prognoser.store.errors import Unusable
from prognoser.store.predictions.tables import feed
from prognoser.store.schema import metadata

# The last revision in migrations/versions. Known here so that an ordinary start need not import Alembic.
VERSION = 4
VERSION_TABLE = "prognoser_version"
MIGRATIONS = Path(__file__).with_name("migrations")
_MIGRATION_LOCK = int.from_bytes(b"prognose")

# Declaring a table adds it to `metadata`, so this finds those of every resource.
for _declarations in sorted(Path(__file__).parent.glob("*/tables.py")):
    import_module(f"{__package__}.{_declarations.parent.name}.tables")


def stored_version(connection: Connection) -> int:
    """0 for a new database. Only reads, so what it refuses is left untouched."""
    tables = inspect(connection).get_table_names()
    if VERSION_TABLE in tables:
        return check_version(connection)
    if tables and connection.dialect.name == "sqlite":
        raise Unusable("it holds another program's tables. Choose another file")
    if taken := sorted(metadata.tables.keys() & tables):
        raise Unusable(f"another program has a table '{taken[0]}' there. Choose another database or schema")
    return 0


def check_version(connection: Connection) -> int:
    found = str(connection.exec_driver_sql(f"SELECT version_num FROM {VERSION_TABLE}").scalar())
    if not found.isdecimal() or int(found) > VERSION:
        raise Unusable(
            f"a newer release wrote it (version {found}; this release reads up to {VERSION}). Upgrade prognoser"
        )
    return int(found)


def bring_up_to_date(connection: Connection) -> None:
    """Inside the caller's write transaction. Of processes that start together, one does the work."""
    if connection.dialect.name == "postgresql":
        for timeout in ("lock_timeout", "statement_timeout", "idle_in_transaction_session_timeout"):
            connection.exec_driver_sql(f"SET LOCAL {timeout} = '10min'")
        connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
    version = stored_version(connection)
    if version == 0:
        _create(connection)
    elif version < VERSION:
        migrate(connection)


def migrate(connection: Connection) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")


def _create(connection: Connection) -> None:
    """What all the migrations would make, without the time and memory that loading Alembic takes."""
    metadata.create_all(connection, checkfirst=False)
    connection.execute(insert(feed).values(position=0))
    connection.exec_driver_sql(f"CREATE TABLE {VERSION_TABLE} (version_num VARCHAR(32) NOT NULL PRIMARY KEY)")
    connection.exec_driver_sql(f"INSERT INTO {VERSION_TABLE} VALUES ('{VERSION}')")
