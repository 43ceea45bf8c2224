"""Flights as files: a log for each, and for a season the table that `prognoser evaluate --learn --runs` takes."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path

from prognoser_fleet.multicopter import Day, Sortie, last_safe_turn_s
from prognoser_fleet.season import Flight

TABLE = "runs.csv"
_EARLY_S = 10


def write_logs(season: list[list[Flight]], folder: Path) -> None:
    """Raises `OSError`."""
    _claim(folder)
    runs = []
    for day, flights in enumerate(season, 1):
        for flight in flights:
            name = f"day-{day}-{flight.pack}.csv"
            _write(folder / name, flight.samples)
            runs.append({"log": name, "pack": flight.pack, "vehicle": flight.drone})
    _write(folder / TABLE, runs)


def write_sorties(days: Sequence[Day], folder: Path) -> None:
    """Each turns a little before the last moment that would still get it home. Raises `OSError`."""
    _claim(folder)
    for number, day in enumerate(days, 1):
        _write(folder / f"sortie-{number}.csv", list(Sortie(day, last_safe_turn_s(day) - _EARLY_S)))


def _claim(folder: Path) -> None:
    """A folder that holds anything is refused, so that no real log is ever overwritten."""
    folder.mkdir(parents=True, exist_ok=True)
    if any(folder.iterdir()):
        raise FileExistsError(f"{folder} is not empty")


def _write(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
