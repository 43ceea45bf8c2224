"""`prognoser fit`: a model file for your own battery."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from prognoser.cli.common import CommandError, LogFlags, check_plot_format, command, note, printable, progress

if TYPE_CHECKING:
    from prognoser.learning.fitting.fit import Fit

_NO_LOG = "With no log"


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
        Literal["li-ion", "lipo", "lfp", "nimh", "lead-acid"] | None, typer.Option(rich_help_panel=_NO_LOG)
    ] = None,
    capacity_ah: Annotated[float | None, typer.Option(help="The pack's.", rich_help_panel=_NO_LOG)] = None,
    cells: Annotated[int, typer.Option(help="In series.", min=1, max=1000, rich_help_panel=_NO_LOG)] = 1,
    reading: LogFlags,
) -> None:
    """Make a model file from discharge logs, or from a chemistry and a capacity."""
    from prognoser.models.datasheet import datasheet_model

    for flag, value in (("--cutoff-v", cutoff_v), ("--capacity-ah", capacity_ah)):
        if value is not None and not 0 < value < math.inf:
            raise CommandError(f"{flag} must be a number more than 0")
    check_plot_format(plot)
    if any(output.resolve() == log.resolve() for log in logs or []):
        raise CommandError(f"--output would overwrite the log {output}")
    found = None
    if logs and not (chemistry or capacity_ah):
        if cutoff_v is None:
            raise CommandError("give --cutoff-v, the voltage at which the logged battery counts as empty")
        found = _fit_logs(logs, reading, cutoff_v)
        model = found.model
    elif chemistry and capacity_ah and not (logs or plot):
        model = datasheet_model(chemistry, capacity_ah, cells, cutoff_v)
        note("This is a typical battery of its kind, so the bounds will be wide. Fit a log once you have one.")
    else:
        raise CommandError("give either logs, or --chemistry and --capacity-ah; --plot needs logs")
    if model.cutoff_v >= model.open_circuit_v[-1]:
        raise CommandError(f"--cutoff-v must be under the {model.open_circuit_v[-1]:.4g} V of a full battery")
    output.write_text(model.model_dump_json(indent=1, exclude_none=True) + "\n", encoding="utf-8")
    spread = model.spread
    print(f"Capacity: {model.capacity_ah:.4g} Ah ± {spread.capacity:.0%}; resistance ± {spread.resistance:.0%}")
    print(
        f"Voltage: {1000 * spread.voltage_noise_v:.1f} mV of noise, {1000 * spread.model_error_v:.1f} mV of model error"
    )
    print(printable(f"Wrote {output}"))
    if found and plot:
        from prognoser.plots.fit import plot_fit

        plot_fit(found, plot)
        print(printable(f"Wrote {plot}"))


def _fit_logs(paths: list[Path], reading: LogFlags, cutoff_v: float) -> "Fit":
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    from prognoser.learning.fitting.discharge import FitError
    from prognoser.learning.fitting.fit import fit_model, rms_error_v

    logs = reading.discharges(*paths)
    try:
        with progress("Fitting"):
            found = fit_model(logs, cutoff_v)
    except FitError as error:
        raise CommandError(str(error)) from None
    numbers = (Column(name, justify="right") for name in ("Starts at", "Capacity", "Resistance", "Error, rms"))
    table, curves = Table(Column("Log", overflow="fold"), *numbers, box=None, pad_edge=False), found.curves
    for index, discharge in enumerate(found.discharges):
        table.add_row(
            Text(printable(discharge.name)),
            f"{min(curves.start_socs[index], 1):.0%}",
            f"{curves.capacities[index] * found.model.capacity_ah:.4g} Ah"
            if discharge.reaches_cutoff
            else "no cut-off",
            f"× {curves.resistances[index]:.2f}",
            f"{1000 * rms_error_v(discharge, curves.residuals_v[index]):.1f} mV",
        )
    Console().print(table)
    for caution in found.cautions:
        note(f"Warning: {caution}")
    return found
