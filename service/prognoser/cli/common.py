"""What the commands that read logs share: groups of flags, errors without tracebacks, notes and progress bars.

    @command
    def example(log: LogPath, reading: LogFlags, flags: BatteryFlags) -> None:
        config = flags.settings().battery_config()
        discharges = reading.reader().discharges(log)

Results go to standard output and all else to standard error, so that a pipe gets only results.
"""

import functools
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from prognoser.offline.listener import Listener, UsageError
from prognoser.offline.showing import printable

if TYPE_CHECKING:
    from prognoser.offline.reading import LogReader
    from prognoser.offline.settings import Settings

_LOG_HELP = "Time, voltage and current as CSV, xlsx, Parquet, JSON Lines, .bin, .tlog, .ulg or a ROS bag."
LogPath = Annotated[Path, typer.Argument(metavar="LOG", help=_LOG_HELP)]
LogPaths = Annotated[list[Path], typer.Argument(metavar="LOG...", help=_LOG_HELP)]
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    print(printable(text), file=sys.stderr)


def check_plot(plot: Path | None) -> None:
    """Refuse now a plot that could not be written after all the work."""
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise UsageError(f"--plot {plot} must end in one of {', '.join(_PLOT_SUFFIXES)}")
    if plot and not plot.parent.is_dir():
        raise UsageError(f"--plot {plot}: there is no folder {plot.parent}")


def check_output(output: Path, inputs: list[Path]) -> None:
    """Refuse now a model file that could not be written after all the work, or that would destroy an input."""
    if any(output.resolve() == path.resolve() for path in inputs):
        raise UsageError(f"--output would overwrite the input {output}")
    if not output.parent.is_dir():
        raise UsageError(f"--output {output}: there is no folder {output.parent}")


class Terminal(Listener):
    """Tells each note at once, and shows a bar while the work goes on."""

    def __init__(self, verbose: bool) -> None:
        super().__init__()
        self._verbose = verbose

    def note(self, text: str) -> None:
        note(text)

    def reading(self, text: str) -> None:
        note(text)

    def about(self, log_name: str, text: str) -> None:
        note(f"  {text}")

    def detail(self, text: str) -> None:
        if self._verbose:
            note(text)

    @contextmanager
    def progress(self, description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
        if not sys.stderr.isatty():
            yield lambda _: None
            return
        from rich.console import Console
        from rich.markup import escape
        from rich.progress import Progress

        # Rich carries printed results to its own stream, which is right only while both are the terminal.
        with Progress(
            console=Console(stderr=True, soft_wrap=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),
        ) as bar:
            task = bar.add_task(escape(printable(description)), total=total)
            yield functools.partial(bar.advance, task)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Turn each dataclass parameter's fields into flags, and errors that the user can mend into one message."""
    own = inspect.signature(function, eval_str=True).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}
    flat = [p for p in own if p.name not in groups] + [p for group in members.values() for p in group.values()]

    @functools.wraps(function)
    def run(**values: Any) -> None:
        for name, group in groups.items():
            values[name] = group(**{field: values.pop(field) for field in members[name]})
        with _clear_errors():
            function(**values)

    run.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in flat])  # type: ignore[attr-defined]
    run.__annotations__ = {p.name: p.annotation for p in flat}
    return run


@contextmanager
def _clear_errors() -> Iterator[None]:
    from pydantic import ValidationError

    from prognoser.logs import LogError
    from prognoser.schema import ConfigError

    try:
        yield
        sys.stdout.flush()
        return
    except BrokenPipeError:
        # The reader, such as `head`, has had enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return
    except ValidationError as error:
        causes = [f"{'.'.join(map(str, e['loc'])) or 'config'}: {e['msg']}" for e in error.errors()[:5]]
    except OSError as error:
        causes = [f"{error.filename}: {error.strerror}" if error.filename else str(error)]
    except (UsageError, ConfigError, LogError) as error:
        causes = [str(error)]
    for cause in causes:
        note(f"Error: {cause}")
    raise typer.Exit(1)


def _flag(panel: str, help: str, metavar: str | None = None) -> Any:
    return typer.Option(help=help, metavar=metavar, rich_help_panel=panel, show_default=False)


_log = functools.partial(_flag, "Reading logs (each is found from the file unless given)")
_battery = functools.partial(_flag, "Battery")


@dataclass(frozen=True, kw_only=True)
class LogFlags:
    """How to read logs."""

    time_column: Annotated[str | None, _log("A name, or a number from 1. Join two as DATE+TIME.", "COLUMN")] = None
    voltage_column: Annotated[str | None, _log("The pack's voltage.", "COLUMN")] = None
    current_column: Annotated[str | None, _log("The pack's current.", "COLUMN")] = None
    power_column: Annotated[str | None, _log("The pack's power, in place of its current.", "COLUMN")] = None
    temperature_column: Annotated[str | None, _log("The battery's temperature, or 'none'.", "COLUMN")] = None
    time_unit: Annotated[str | None, _log("d, h, min, s, ms, us or ns.", "UNIT")] = None
    voltage_unit: Annotated[str | None, _log("V, cV (hundredths) or mV.", "UNIT")] = None
    current_unit: Annotated[str | None, _log("A, cA (hundredths), mA or uA.", "UNIT")] = None
    power_unit: Annotated[str | None, _log("kW, W or mW.", "UNIT")] = None
    temperature_unit: Annotated[str | None, _log("C, F or K.", "UNIT")] = None
    discharge_sign: Annotated[Literal["positive", "negative"] | None, _log("The sign of discharge in the log.")] = None
    encoding: Annotated[str | None, _log("Such as utf-16 or shift_jis.", "NAME")] = None
    decimal: Annotated[Literal["point", "comma"] | None, _log("The decimal mark.")] = None
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, _log("The order of day, month and year.")] = None
    instance: Annotated[str | None, _log("Which battery, where the log has several.", "ID")] = None
    instance_column: Annotated[str | None, _log("What tells the batteries apart, or 'none'.", "COLUMN")] = None
    topic: Annotated[str | None, _log("Which BatteryState topic, where a ROS bag has several.", "NAME")] = None
    sheet: Annotated[str | None, _log("A workbook's sheet, or its number from 1. Join several as A+B.", "NAME")] = None
    motion: Annotated[str | None, _log("As FIELD=COLUMN,...; or a bag's topic; or 'none'.", "COLUMNS")] = None
    discharge: Annotated[int | None, _log("Which discharge of each log, from 1. Default: all.", "N")] = None
    verbose: Annotated[bool, _log("Say all of how each log was read, and not just what is unusual.")] = False

    def reader(self) -> "LogReader":
        from prognoser.logs import LogOptions
        from prognoser.offline.reading import LogReader

        options = {name: value for name, value in asdict(self).items() if name not in ("discharge", "verbose")}
        return LogReader(Terminal(self.verbose), LogOptions(**options), self.discharge)


@dataclass(frozen=True, kw_only=True)
class BatteryFlags:
    """The battery that a log came from, and how to predict for it."""

    model: Annotated[str | None, _battery("A preset's name, or a file from `prognoser fit`.", "NAME|FILE")] = None
    cutoff_v: Annotated[float | None, _battery("One modelled cell's cut-off. Default: the model's.", "VOLTS")] = None
    series: Annotated[int | None, _battery("Modelled cells in series. Default: 1.", "N")] = None
    parallel: Annotated[int | None, _battery("Strings in parallel. Default: 1.", "N")] = None
    initial_soc: Annotated[float | None, _battery("Starting charge. Default: from the voltage.", "0..1")] = None
    every_s: Annotated[float | None, _battery("Log time between predictions. Default: 100.", "SECONDS")] = None
    method: Annotated[str | None, _battery("Such as monte_carlo or unscented. Default: inverse_form.", "NAME")] = None
    load: Annotated[str | None, _battery("The future load: learned (default), window, JSON or a file.", "LOAD")] = None
    route: Annotated[str | None, _battery("The load as a route: .plan, .waypoints, GPX or JSON.", "FILE")] = None
    home: Annotated[str | None, _battery("The way home: straight, retrace, JSON or a file.", "JSON|FILE")] = None
    config: Annotated[Path | None, _battery("A battery's config as JSON; other flags override it.", "FILE")] = None
    send: Annotated[
        Literal["power", "current"] | None,
        _battery("The form of the load. Default: current if the log holds it constant, else power."),
    ] = None
    keep_health: Annotated[bool, _battery("Carry learned health from each discharge to the next.")] = False

    def settings(self) -> "Settings":
        from prognoser.offline.settings import Settings

        return Settings(**asdict(self))
