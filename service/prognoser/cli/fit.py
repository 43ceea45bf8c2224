"""`prognoser fit`: a model file for your own battery."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from prognoser.cli.common import LogFlags, check_output, check_plot, command
from prognoser.offline.listener import UsageError
from prognoser.offline.showing import printable

_DATASHEET = "A datasheet, alone or with logs that need not reach the cut-off"


@command
def fit(
    *,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="LOG...", help="Discharges of one kind of battery.")
    ] = None,
    output: Annotated[Path, typer.Option(metavar="FILE", help="The model file to write.")],
    cutoff_v: Annotated[float | None, typer.Option(metavar="VOLTS", help="Where the logged battery is empty.")] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the fit, as PNG, SVG or PDF.")] = None,
    chemistry: Annotated[
        Literal["li-ion", "lipo", "lfp", "nimh", "lead-acid"] | None, typer.Option(rich_help_panel=_DATASHEET)
    ] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The pack's.", rich_help_panel=_DATASHEET)] = None,
    cells: Annotated[int, typer.Option(help="In series.", min=1, max=1000, rich_help_panel=_DATASHEET)] = 1,
    reading: LogFlags,
) -> None:
    """Make a model file from discharge logs, from a datasheet, or from both."""
    from prognoser.offline import fitting

    check_plot(plot)
    check_output(output, logs or [])
    if plot and not logs:
        raise UsageError("--plot needs logs")
    model = fitting.fit(logs or [], reading.reader(), cutoff_v, fitting.datasheet_of(chemistry, capacity_ah, cells))
    model.save(output)
    print(model)
    print(printable(f"Wrote {output}"))
    if plot:
        model.plot(plot)
        print(printable(f"Wrote {plot}"))
