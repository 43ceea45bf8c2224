"""`prognoser.read_log`, `fit`, `predict` and `evaluate`: the commands as functions, with their flags as arguments."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from prognoser import logs as files
from prognoser.logs.in_memory import read_columns
from prognoser.offline import evaluating, fitting, predicting
from prognoser.offline.fitting import Model
from prognoser.offline.listener import Listener, UsageError
from prognoser.offline.predicting import Predictions
from prognoser.offline.reading import LogReader
from prognoser.offline.report import Criteria, Report
from prognoser.offline.settings import Given, Settings
from prognoser.offline.showing import data_frame, printable
from prognoser.prognosis import Battery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FLAG = re.compile(r"(?<![\w-])--([a-z]+(?:-[a-z]+)*)")
_READER_OPTIONS = {field.name for field in fields(files.LogOptions)}


@dataclass(frozen=True, eq=False, repr=False)
class Log(files.Log):
    """A log's columns as arrays. Times rise, discharge is positive, and NaN is unknown."""

    def to_frame(self) -> Any:
        """A pandas DataFrame of the columns, which `read_log` takes back."""
        columns = {name: values for name, values in vars(self).items() if isinstance(values, np.ndarray)}
        cells_v = columns.pop("cell_voltages_v", np.empty((0, 0)))
        return data_frame(
            {**columns, **self.extras} | {f"cell_voltages_v[{k}]": cell_v for k, cell_v in enumerate(cells_v.T)}
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The voltage and the current over time. With a path, the figure is also saved."""
        from prognoser.plots import log

        return log.draw(self).saved(path)

    def __repr__(self) -> str:
        return printable("\n  ".join([f"{self.name}, {len(self):,} rows. It was read as:", *self.notes]))


def read_log(source: Any, *, name: str | None = None, **options: Any) -> Log:
    """Read a file of any format, a DataFrame, a dict of columns, or three arrays: seconds, volts and amperes.

    Columns, units and the sign of discharge are found from the data. Where two readings fit, a `ValueError` names the
    option that settles it, such as `time_unit="ms"`. The options are the commands' flags for reading logs.
    """
    with _flags_as_arguments():
        given = _reader_options(options)
        if isinstance(source, str | os.PathLike):
            log = files.read_log(Path(source), given)
        else:
            log = read_columns(source, name or "log", given)
    return replace(Log(**vars(log)), name=name or log.name, notes=tuple(map(_as_arguments, log.notes)))


def fit(
    logs: Any = (),
    cutoff_v: float | None = None,
    *,
    chemistry: str | None = None,
    capacity_ah: float | None = None,
    cells: int = 1,
    **options: Any,
) -> Model:
    """Make a model from discharge logs, from a datasheet (`chemistry`, `capacity_ah`, `cells`), or from both.

    `logs` is a log or a list of them, each as `read_log` takes or gives it. `cutoff_v` is the logged battery's.
    """
    with _flags_as_arguments():
        reading, _ = _take_reading(options, known=set())
        datasheet = fitting.datasheet_of(chemistry, capacity_ah, cells)
        cutoff_v = None if cutoff_v is None else float(cutoff_v)
        model = fitting.fit(_sources(logs, reading), reading, cutoff_v, datasheet)
    return replace(model, notes=_notes(reading))


def predict(logs: Any, model: Model | Given | None = None, **options: Any) -> Predictions:
    """The predictions that a service would make from a log, or from a list of them.

    `model` is a result of `fit`, a model file's path or content, a datasheet as a dict, or a preset's name. The
    options are the flags of `prognoser predict`, such as `every_s=10`, `load={...}`, `route="survey.plan"` or
    `home={"speed_mps": 10}`.
    """
    with _flags_as_arguments():
        reading, settings = _take_settings(model, options)
        battery = Battery(settings.battery_config(reading.listener))
        discharges = reading.discharges(*_sources(logs, reading))
        found = list(predicting.predict(battery, discharges, settings, reading.listener))
    return Predictions(found, _notes(reading), predicting.ways_of(battery))


def evaluate(
    logs: Any = (),
    model: Model | Given | None = None,
    *,
    learn: bool = False,
    runs: str | os.PathLike[str] | None = None,
    warm_up: int = 0,
    obey: float | None = None,
    alpha: float = 0.2,
    lambda_: float = 0.5,
    **options: Any,
) -> Report:
    """Score a model's predictions against each discharge's own first crossing of the cut-off, and the ways it took.

    The arguments are those of `predict`. With `learn`, each discharge is predicted from what the earlier ones taught,
    as in a group. `runs` is the path of a table that may stand in for `logs`, with each one's pack and route.
    With `obey`, the seconds to home, each vehicle turns back when told, and the rest of its log is never learned.
    """
    with _flags_as_arguments():
        reading, settings = _take_settings(model, options)
        season = evaluating.Season(learn=learn, runs=None if runs is None else Path(runs), warm_up=warm_up, obey=obey)
        listed = evaluating.listed(_sources(logs, reading), season, settings, reading.listener)
        report = evaluating.evaluate(listed, reading, settings, season, Criteria(alpha, lambda_))
        if not (report.discharges or report.ways):
            raise UsageError("\n".join(["no discharge could be scored", *reading.listener.notes]))
    return replace(report, notes=_notes(reading))


def _sources(logs: Any, reading: LogReader) -> list[Path | files.Log]:
    """One log or many, each as a path or already read."""
    is_one = isinstance(logs, str | os.PathLike | files.Log | np.ndarray) or hasattr(logs, "items")
    given = [logs] if is_one else list(logs)
    # Three columns of numbers are one log, and not three.
    if given and all(_is_column(each) for each in given):
        given = [tuple(given)]

    def source(number: int, log: Any) -> Path | files.Log:
        if isinstance(log, str | os.PathLike):
            return Path(log)
        return log if isinstance(log, files.Log) else read_columns(log, f"log {number}", reading.options)

    return [source(number, log) for number, log in enumerate(given, 1)]


def _is_column(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return bool(values) and np.isscalar(values[0])
    return getattr(values, "ndim", None) == 1 and not values.dtype.names


def _reader_options(options: dict[str, Any]) -> files.LogOptions:
    if unknown := sorted(options.keys() - _READER_OPTIONS):
        raise TypeError(f"there is no argument {unknown[0]!r}")
    # A flag is text, but here a column, a sheet or an instance may be given as a number.
    texts: dict[str, Any] = {name: str(value) for name, value in options.items() if value is not None}
    return files.LogOptions(**texts)


def _take_reading(options: dict[str, Any], known: set[str]) -> tuple[LogReader, dict[str, Any]]:
    """How to read logs, and the `known` options, which are about something else."""
    reader = {name: value for name, value in options.items() if name not in {*known, "discharge"}}
    reading = LogReader(Listener(), _reader_options(reader), options.get("discharge"))
    return reading, {name: options[name] for name in known & options.keys()}


def _take_settings(model: Model | Given | None, options: dict[str, Any]) -> tuple[LogReader, Settings]:
    reading, settings = _take_reading(options, known={field.name for field in fields(Settings)})
    return reading, Settings(model=model.content if isinstance(model, Model) else model, **settings)


def _notes(reading: LogReader) -> tuple[str, ...]:
    return tuple(map(_as_arguments, reading.listener.notes))


def _as_arguments(text: str) -> str:
    """A message that names flags, such as --time-unit, with the arguments that stand for them here."""
    return _FLAG.sub(lambda flag: "lambda_" if flag[1] == "lambda" else flag[1].replace("-", "_"), text)


@contextmanager
def _flags_as_arguments() -> Iterator[None]:
    try:
        yield
    except (UsageError, files.LogError) as error:
        raise type(error)(_as_arguments(str(error))) from None
