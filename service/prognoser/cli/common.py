"""What the commands that read logs share: groups of flags, errors without tracebacks, notes and progress bars.

    @command
    def example(log: LogPath, reading: LogFlags, flags: BatteryFlags) -> None:
        config = flags.battery_config()
        for discharge in reading.discharges(log):
            samples = flags.samples(discharge, config)

Results go to standard output and all else to standard error, so that a pipe gets only results.
"""

import functools
import inspect
import json
import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

if TYPE_CHECKING:
    from pydantic import BaseModel

    from prognoser.battery.config import BatteryConfig
    from prognoser.battery.results import Prediction
    from prognoser.battery.samples import Samples
    from prognoser.logs import Log

_LOG_HELP = "Time, voltage and current as CSV, xlsx, Parquet, JSON Lines, .bin, .tlog, .ulg or a ROS bag."
LogPath = Annotated[Path, typer.Argument(metavar="LOG", help=_LOG_HELP)]
LogPaths = Annotated[list[Path], typer.Argument(metavar="LOG...", help=_LOG_HELP)]
_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


class CommandError(Exception):
    """Stops a command with its message and exit status 1."""


def printable(text: str) -> str:
    """Text from a file or a file's name, with nothing left in it that a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in text)


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    print(printable(text), file=sys.stderr)


def check_plot_format(plot: Path | None) -> None:
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise CommandError(f"--plot {plot} must end in one of {', '.join(_PLOT_SUFFIXES)}")


def check_output(output: Path, inputs: list[Path]) -> None:
    """Refuse now a model file that could not be written after all the work, or that would destroy an input."""
    if any(output.resolve() == path.resolve() for path in inputs):
        raise CommandError(f"--output would overwrite the input {output}")
    if not output.parent.is_dir():
        raise CommandError(f"--output {output}: there is no folder {output.parent}")


def write_model(model: "BaseModel", output: Path) -> None:
    output.write_text(model.model_dump_json(indent=1, exclude_none=True) + "\n", encoding="utf-8")


def clock(seconds: float) -> str:
    """A duration as h:mm:ss."""
    minutes, whole_s = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{whole_s:02}"


class Warnings:
    """The warnings on many predictions, each told once."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[str, str]] = Counter()
        self._messages: dict[tuple[str, str], str] = {}

    def count(self, source: str, *predictions: "Prediction") -> None:
        for warning in (warning for prediction in predictions for warning in prediction.warnings):
            self._counts[source, warning.code] += 1
            self._messages[source, warning.code] = warning.message

    def tell(self) -> None:
        for (source, code), count in self._counts.items():
            note(f"{source}: warning {code} on {count} of its predictions: {self._messages[source, code]}")


@contextmanager
def progress(description: str, total: float | None = None) -> Iterator[Callable[[float], None]]:
    """A bar, on a terminal only, and the function that moves it on by an amount."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    # Rich carries printed results to its own stream, which is right only while both are the terminal.
    with Progress(
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        disable=not sys.stderr.isatty(),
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
    except (CommandError, ConfigError, LogError) as error:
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
    discharge: Annotated[int | None, _log("Which discharge of each log, from 1. Default: all.", "N")] = None

    def discharges(self, *paths: Path) -> list["Log"]:
        """The chosen discharges of these logs, in order and at least one each. Says how each log was read."""
        return [discharge for path in paths for discharge in self._read(path)]

    def _read(self, path: Path) -> list["Log"]:
        from prognoser.logs import LogError, LogOptions, read_log
        from prognoser.logs.splitting import split_log

        options = LogOptions(**{name: value for name, value in asdict(self).items() if name != "discharge"})
        with progress(f"Reading {path.name}"):
            log = read_log(path, options)
        note("\n  ".join([f"Read {log.name}:", *log.notes]))
        found, remark = split_log(log, options)
        if remark:
            note(f"  {remark}" + "; --discharge N takes one alone" * (len(found) > 1))
        if self.discharge is None:
            return found
        if not 1 <= self.discharge <= len(found):
            raise LogError(f"{log.name}: --discharge is {self.discharge}, but must be from 1 to {len(found)}")
        return [found[self.discharge - 1]]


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
    config: Annotated[Path | None, _battery("A battery's config as JSON; other flags override it.", "FILE")] = None
    send: Annotated[
        Literal["power", "current"] | None,
        _battery("The form of the load. Default: current if the log holds it constant, else power."),
    ] = None
    keep_health: Annotated[bool, _battery("Carry learned health from each discharge to the next.")] = False

    def battery_config(self, default_model: Any = None) -> "BatteryConfig":
        """The config file with the other flags laid over it."""
        from prognoser.battery.config import BatteryConfig

        config = _json_object("--config", self.config.read_bytes()) if self.config else {}
        if config.get("discharge_sign") == "negative":
            # The config describes the vehicle's telemetry; a log has been made positive by now.
            del config["discharge_sign"]
        config |= _given(cutoff_v=self.cutoff_v, series=self.series, parallel=self.parallel)
        config |= _given(initial_soc=self.initial_soc, model=_name_or_object("--model", self.model))
        load = _name_or_object("--load", self.load)
        config |= _given(load={"kind": load} if isinstance(load, str) else load)
        if isinstance(prediction := config.get("prediction", {}), dict):
            config["prediction"] = prediction | _given(every_s=self.every_s, method=self.method)
        if config.setdefault("model", default_model) is None:
            raise CommandError("give --model: a preset's name, such as rover-cell, or a file from `prognoser fit`")
        return BatteryConfig.model_validate(config)

    def samples(self, log: "Log", config: "BatteryConfig") -> "Samples":
        """One discharge as this battery's telemetry. Says which form of the load it took."""
        fitted = log.for_pack(config.series, config.parallel)
        if log.cell_voltages_v is not None and fitted.cell_voltages_v is None:
            count = log.cell_voltages_v.shape[1]
            note(f"{log.name}: using the pack's voltage; to use its cells, --series times --parallel must be {count}")
        send = self.send or ("current" if fitted.steadier_load() == "current_a" else "power")
        reason = ", which the log holds constant" if send == "current" else ""
        note(f"{log.name}: the load is taken as {send}" + ("" if self.send else f"{reason} (--send changes that)"))
        return fitted.samples("current_a" if send == "current" else "power_w")


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _name_or_object(flag: str, value: str | None) -> str | dict[str, Any] | None:
    """A bare name as it is; JSON, or the file that holds it, parsed."""
    if value is None:
        return None
    if value.lstrip().startswith("{"):
        return _json_object(flag, value)
    path = Path(value)
    if path.is_file() or path.suffix.lower() == ".json" or path.name != value:
        return _json_object(f"{flag} {value}", path.read_bytes())
    return value


def _json_object(source: str, text: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise CommandError(f"{source} is not JSON: {error}") from None
    if not isinstance(value, dict):
        raise CommandError(f"{source} must be a JSON object")
    return value
