"""A table of a season's runs: which log each is, and which pack or vehicle it came from."""

import csv
from pathlib import Path
from typing import NamedTuple

from prognoser.learning.log import LogError
from prognoser.logs.formats.text import decode
from prognoser.logs.options import LogOptions
from prognoser.logs.source import LogFile

_COLUMNS = ("log", "pack", "vehicle")


class SeasonRun(NamedTuple):
    log: Path
    battery: str | None
    same_pack: bool


def read_season(path: Path) -> list[SeasonRun]:
    """The rows in order. A log's path counts from the table's folder. Raises `LogError`, or `OSError`."""
    lines = list(decode(LogFile([path], LogOptions()))())
    header_at, separator, names = _header(path, lines)
    reader, runs = csv.reader(lines[header_at + 1 :], delimiter=separator, skipinitialspace=True), []
    try:
        for cells in reader:
            if not "".join(cells).strip() or _names(cells) == names:
                continue
            row = dict(zip(names, map(str.strip, cells), strict=False))
            log, pack, vehicle = (row.get(name, "") for name in _COLUMNS)
            if not (log and (path.parent / log).exists()):
                cause = f"there is no log {str(path.parent / log)[:200]!r}" if log else "it names no log"
                raise LogError(f"{path.name}, line {header_at + 1 + reader.line_num}: {cause}")
            battery = f"pack {pack}" if pack else f"vehicle {vehicle}" if vehicle else None
            runs.append(SeasonRun(path.parent / log, battery, bool(pack)))
    except csv.Error as error:
        raise LogError(f"{path.name}, line {header_at + 1 + reader.line_num}: {error}") from None
    if not runs:
        raise LogError(f"{path.name}: it lists no runs")
    return runs


def _names(cells: list[str]) -> list[str]:
    return [cell.strip().strip('"').strip().lower() for cell in cells]


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line with a column named `log`, which a title may come before, and its separator and names."""
    for number, line in enumerate(lines):
        separator = max(",;\t|", key=line.count)
        if "log" in (names := _names(line.split(separator))):
            if twice := [name for name in _COLUMNS if names.count(name) > 1]:
                raise LogError(f"{path.name}: two columns are named {twice[0]}")
            if names != ["log"] and not {"pack", "vehicle"} & set(names):
                raise LogError(f"{path.name}: no column is named pack or vehicle; rename one, or keep only log")
            return number, separator, names
    raise LogError(f"{path.name}: no column is named log; the header should be like log,pack,vehicle")
