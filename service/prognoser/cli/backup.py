"""`prognoser backup`."""

from pathlib import Path
from typing import Annotated

import typer

from prognoser.cli import hosting
from prognoser.cli.common import note


def backup(
    output: Annotated[Path, typer.Argument(metavar="FILE", help="The copy to write; it must not exist yet.")],
    database: hosting.DatabaseOption = None,
) -> None:
    """Copy a SQLite database, even while it is in use. To restore, serve the copy."""
    from prognoser.settings import StoreSettings
    from prognoser.store.engines.backup import back_up

    settings = hosting.read_settings(StoreSettings, database=database)
    with hosting.clear_store_errors():
        back_up(settings.database, output)
    note(f"Wrote {output} ({output.stat().st_size / 1e6:.1f} MB).")
