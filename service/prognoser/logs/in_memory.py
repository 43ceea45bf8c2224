"""A log from columns that a program already holds. They take the same path as a file's, with the same checks."""

from collections.abc import Iterable
from itertools import chain
from typing import Any

import numpy as np

from prognoser.learning.log import Log, LogError
from prognoser.logs.assembly import make_log
from prognoser.logs.options import LogOptions
from prognoser.logs.reader import errors_named
from prognoser.logs.source import LogFile, Source, as_text

_UNNAMED_COLUMNS = ("time_s", "voltage_v", "current_a")


def read_columns(data: Any, name: str, options: LogOptions) -> Log:
    """`data` is a pandas DataFrame, a dict of columns, a record array, or arrays of seconds, volts and amperes."""
    with errors_named(name):
        columns = [column for title, values in _named(data) for column in _plain(str(title), values)]
        if len({len(values) for _, values in columns}) > 1:
            lengths = ", ".join(f"{title} has {len(values)}" for title, values in columns)
            raise LogError(f"its columns differ in length: {lengths}")

        def rows() -> Iterable[Any]:
            return chain([[title for title, _ in columns]], zip(*(values for _, values in columns), strict=True))

        return make_log(Source(lambda: as_text(rows())), "", LogFile([], options), name)


def _named(data: Any) -> list[tuple[object, Any]]:
    if hasattr(data, "items"):
        index = getattr(data, "index", None)
        # An index that only numbers the rows is no measurement. One of moments, durations or fractions is the time.
        if index is not None and (index.name is not None or index.dtype.kind in "Mmf") and index.name not in data:
            return [(index.name or "time", index), *data.items()]
        return list(data.items())
    if isinstance(data, np.ndarray) and data.dtype.names:
        return [(title, data[title]) for title in data.dtype.names]
    if isinstance(data, np.ndarray) and data.shape[1:] == (len(_UNNAMED_COLUMNS),):
        data = data.T
    if not isinstance(data, tuple | list | np.ndarray) or len(data) != len(_UNNAMED_COLUMNS):
        raise LogError("give a path, a DataFrame, a dict of columns, or three arrays: seconds, volts and amperes")
    return list(zip(_UNNAMED_COLUMNS, data, strict=True))


def _plain(title: str, column: Any) -> list[tuple[str, list[object]]]:
    """Python's values, with None for unknown. An array with a column for each cell becomes that many columns."""
    values = np.asarray(column)
    if values.ndim == 2:
        return [part for k, each in enumerate(values.T) for part in _plain(f"{title}[{k}]", each)]
    if values.ndim != 1:
        raise LogError(f"{title} is not a column of values")
    unknown = np.asarray(column.isna()) if hasattr(column, "isna") else np.ma.getmaskarray(column)
    if values.dtype.kind == "m":
        title, values = f"{title} (s)", values / np.timedelta64(1, "s")
    elif values.dtype.kind == "M":
        unknown, values = np.isnat(values), np.datetime_as_string(values)
    return [(title, [None if gone else value for value, gone in zip(values.tolist(), unknown.tolist(), strict=True)])]
