"""A table of a season's runs: which log each is, which pack or vehicle it came from, and its route."""

import csv
import os
import unicodedata
from collections.abc import Callable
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
    route: Path | None = None


def read_season(path: Path, note: Callable[[str], None] = lambda _: None) -> list[SeasonRun]:
    """The rows in order. Paths count from the table's folder. Raises `LogError`, or `OSError`."""
    lines = list(decode(LogFile([path], LogOptions()))())
    header_at, separator, names = _header(path, lines)
    reader, runs = csv.reader(lines[header_at + 1 :], delimiter=separator, skipinitialspace=True), []
    routes: list[tuple[int, str]] = []
    try:
        for cells in reader:
            if not "".join(cells).strip() or _names(cells) == names:
                continue
            row = dict(zip(names, map(str.strip, cells), strict=False))
            log, pack, vehicle = (row.get(name, "") for name in _COLUMNS)
            if not (file := _find(path.parent, log)):
                cause = f"there is no log {str(path.parent / log)[:200]!r}" if log else "it names no log"
                raise LogError(f"{path.name}, line {header_at + 1 + reader.line_num}: {cause}")
            battery = f"pack {pack}" if pack else f"vehicle {vehicle}" if vehicle else None
            runs.append(SeasonRun(file, battery, bool(pack)))
            routes.append((header_at + 1 + reader.line_num, row.get("route", "")))
    except csv.Error as error:
        raise LogError(f"{path.name}, line {header_at + 1 + reader.line_num}: {error}") from None
    if not runs:
        raise LogError(f"{path.name}: it lists no runs")
    files = _route_files(path, routes, note)
    if any(files) and names.count("route") > 1:
        raise LogError(f"{path.name}: two columns are named route")
    return [run._replace(route=file) for run, file in zip(runs, files, strict=True)]


def _route_files(path: Path, routes: list[tuple[int, str]], note: Callable[[str], None]) -> list[Path | None]:
    """For each line and its cell. A column that names no file at all may be the fleet's own names for its routes."""
    files = [file if (file := _find(path.parent, name)) and file.is_file() else None for _, name in routes]
    for (line, name), file in zip(routes, files, strict=True):
        if name and not file:
            cause = f"{path.name}, line {line}: there is no route {str(path.parent / name)[:200]!r}"
            if any(files):
                raise LogError(cause)
            note(f"{cause}, nor any other that the table names, so its column route is ignored")
            break
    return files


def _find(folder: Path, name: str) -> Path | None:
    """Systems differ in how they spell an accent, so a table and its files may too."""
    spellings = (folder / each for each in (name, *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))))
    # Unlike Path.exists, this takes any text, however long.
    return next(filter(os.path.exists, spellings), None) if name else None


def _names(cells: list[str]) -> list[str]:
    return [cell.strip().strip('"').strip().lower() for cell in cells]


def _header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The first line with a column named `log`, which a title may come before, and its separator and names."""
    for number, line in enumerate(lines):
        separator = max(",;\t|", key=line.count)
        if "log" in (names := _names(line.split(separator))):
            if twice := [name for name in _COLUMNS if names.count(name) > 1]:
                raise LogError(f"{path.name}: two columns are named {twice[0]}")
            if set(names) - {"log", "route"} and not {"pack", "vehicle"} & set(names):
                raise LogError(
                    f"{path.name}: no column is named pack or vehicle; rename one, or keep only log and route"
                )
            return number, separator, names
    raise LogError(f"{path.name}: no column is named log; the header should be like log,pack,vehicle")
