"""`prognoser fit`: a model file for your own battery."""

import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from prognoser.cli.common import (
    CommandError,
    LogFlags,
    check_output,
    check_plot_format,
    command,
    note,
    printable,
    progress,
    write_model,
)

if TYPE_CHECKING:
    from prognoser.learning.fitting.fit import FittedLog
    from prognoser.models.specs import ModelFile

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
    from prognoser.models.datasheet import datasheet_model

    for flag, value in (("--cutoff-v", cutoff_v), ("--capacity-ah", capacity_ah)):
        if value is not None and not 0 < value < math.inf:
            raise CommandError(f"{flag} must be a number more than 0")
    check_plot_format(plot)
    check_output(output, logs or [])
    if bool(chemistry) != bool(capacity_ah) or not (logs or chemistry) or (plot and not logs):
        raise CommandError("give logs, or --chemistry and --capacity-ah, or both; --plot needs logs")
    fitted: list[FittedLog] = []
    if chemistry and capacity_ah:
        model = datasheet_model(chemistry, capacity_ah, cells, cutoff_v)
        if model.cutoff_v >= model.open_circuit_v[-1]:
            raise CommandError(f"--cutoff-v must be under the {model.open_circuit_v[-1]:.4g} V of a full battery")
        if logs:
            model, fitted = _learn_logs(logs, reading, model)
        else:
            note("This is a typical battery of its kind, so the bounds will be wide. Fit a log once you have one.")
    elif cutoff_v is None:
        raise CommandError("give --cutoff-v, the voltage at which the logged battery counts as empty")
    else:
        model, fitted = _fit_logs(logs or [], reading, cutoff_v)
    if fitted:
        _print_logs(fitted)
    write_model(model, output)
    spread = model.spread
    print(f"Capacity: {model.capacity_ah:.4g} Ah ± {spread.capacity:.0%}; resistance ± {spread.resistance:.0%}")
    print(
        f"Voltage: {1000 * spread.voltage_noise_v:.1f} mV of noise, {1000 * spread.model_error_v:.1f} mV of model error"
    )
    print(printable(f"Wrote {output}"))
    if plot:
        from prognoser.plots.fit import plot_fit

        plot_fit(model, fitted, plot)
        print(printable(f"Wrote {plot}"))


def _fit_logs(paths: list[Path], reading: LogFlags, cutoff_v: float) -> tuple["ModelFile", list["FittedLog"]]:
    from prognoser.learning.fitting.discharge import FitError
    from prognoser.learning.fitting.fit import fit_model

    logs = reading.discharges(*paths)
    try:
        with progress("Fitting"):
            found = fit_model(logs, cutoff_v)
    except FitError as error:
        raise CommandError(str(error)) from None
    if found.model.cutoff_v >= found.model.open_circuit_v[-1]:
        raise CommandError(f"--cutoff-v must be under the {found.model.open_circuit_v[-1]:.4g} V of a full battery")
    for caution in found.cautions:
        note(f"Warning: {caution}")
    return found.model, found.logs


def _learn_logs(paths: list[Path], reading: LogFlags, datasheet: "ModelFile") -> tuple["ModelFile", list["FittedLog"]]:
    """As a group learns from uploaded logs of no known battery."""
    from prognoser.learning.health import fitted_logs
    from prognoser.learning.knowledge import Knowledge
    from prognoser.learning.learn import learn
    from prognoser.learning.run import Run
    from prognoser.models.specs import ModelFile
    from prognoser.prognosis import BatteryConfig

    logs, config = reading.discharges(*paths), BatteryConfig(model=datasheet)
    knowledge, names = Knowledge.of(config), []
    with progress("Fitting", len(logs)) as advance:
        for log in logs:
            whole_pack = replace(log, cell_voltages_v=None)
            knowledge = learn(knowledge, Run(None, config, whole_pack.samples(log.steadier_load())))
            if knowledge.refusal:
                note(f"Warning: {log.name} is left out. {knowledge.refusal}")
            else:
                names.append(log.name)
            advance(1)
    model = knowledge.model()
    if knowledge.curves is None or not isinstance(model, ModelFile):
        raise CommandError("no log could be fitted; check --chemistry, --capacity-ah, --cells and --cutoff-v")
    fitted = fitted_logs(datasheet, knowledge.curves, names)
    if not any(each.reaches_cutoff for each in fitted):
        note(
            "Warning: No log reaches the cut-off, so the end of discharge is the datasheet's, and the bounds stay wide."
        )
    return model, fitted


def _print_logs(fitted: list["FittedLog"]) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    numbers = (Column(name, justify="right") for name in ("Starts at", "Capacity", "Resistance", "Error, rms"))
    table = Table(Column("Log", overflow="fold"), *numbers, box=None, pad_edge=False)
    for log in fitted:
        table.add_row(
            Text(printable(log.name)),
            f"{min(log.start_soc, 1):.0%}",
            f"{log.capacity_ah:.4g} Ah" if log.reaches_cutoff else "no cut-off",
            f"× {log.resistance:.2f}",
            f"{1000 * log.rms_error_v:.1f} mV",
        )
    Console().print(table)
