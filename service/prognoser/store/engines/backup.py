"""A consistent copy of a SQLite database that may be in use."""

import os
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from prognoser.store.engines.pools import LOCK_WAIT_S, parse_location
from prognoser.store.errors import Unusable
from prognoser.store.versions import VERSION_TABLE


def back_up(location: str, output: Path) -> None:
    """Never migrates or changes the source, and `output` appears only once it is whole."""
    url = parse_location(location)
    if url.get_backend_name() != "sqlite":
        raise Unusable("Back up PostgreSQL with its own tool: pg_dump --format=custom --file=FILE URL")
    source = Path(str(url.database))
    if not source.is_file():
        raise Unusable(f"There is no database at {source}. Name it with --database.")
    if output.exists():
        raise Unusable(f"{output} already exists. Choose another name.")
    try:
        with (
            tempfile.TemporaryDirectory(dir=output.parent) as folder,
            closing(sqlite3.connect(source, timeout=LOCK_WAIT_S)) as connection,
        ):
            copy = Path(folder) / "copy.db"
            connection.execute(f"SELECT version_num FROM {VERSION_TABLE}").fetchall()
            connection.execute("VACUUM INTO ?", (str(copy),))
            with copy.open("r+b") as file:
                os.fsync(file.fileno())
            copy.rename(output)
    except (sqlite3.Error, OSError) as error:
        raise Unusable(f"Cannot back up {source} to {output}: {getattr(error, 'strerror', None) or error}.") from error
