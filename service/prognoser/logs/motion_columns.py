"""Motion in a table: which columns hold it, and in which units.

Motion is never worth refusing a file for, unless `--motion` asks for it. A doubtful column is left out, with a note.
"""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from prognoser.battery.samples import EXTRAS
from prognoser.learning.log import LogError
from prognoser.logs.names import words_of
from prognoser.logs.numerals import parse_numbers
from prognoser.logs.table import Cells, too_many
from prognoser.schema import Array

# Each unit's size in the field's own, by how a name ends once it is split into words.
_ANGLES = {"deg": 1.0, "degrees": 1.0, "rad": 180 / math.pi, "e 7": 1e-7, "deg e 7": 1e-7}
_LENGTHS = {"m": 1.0, "meters": 1.0, "metres": 1.0, "cm": 0.01, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "feet": 0.3048}
_SPEEDS = dict.fromkeys(("m s", "mps", "ms", "m per s", "meters per sec"), 1.0) | {"cm s": 0.01, "ft s": 0.3048}
_SPEEDS |= dict.fromkeys(("km h", "kmh", "kph", "kmph"), 1 / 3.6) | {"mph": 0.44704}
_SPEEDS |= dict.fromkeys(("knots", "kn", "kt", "kts"), 1852 / 3600)
_MASSES = {"kg": 1.0, "g": 1e-3, "lb": 0.45359237, "lbs": 0.45359237}


class _Naming(NamedTuple):
    pattern: str
    """For the words of a name, without its unit and without `_NEUTRAL` ones."""
    units: Mapping[str, float]
    assumed: str | None = None
    """The unit of a column that names none. Without this, such a column is left out."""


_NAMINGS = {
    "latitude_deg": _Naming("lat|latitude", _ANGLES, "deg"),
    "longitude_deg": _Naming("lon|lng|long|longitude", _ANGLES, "deg"),
    # A height above the ground below is left out, since it stays the same on the way up a hill.
    "altitude_m": _Naming(
        "(alt|altitude|elevation|ele)( a?msl| above sea ?level)?|height( above take ?off)?|rel(ative)? alt(itude)?",
        _LENGTHS,
        "m",
    ),
    "east_m": _Naming("east|easting", _LENGTHS, "m"),
    "north_m": _Naming("north|northing", _LENGTHS, "m"),
    "up_m": _Naming("up", _LENGTHS),
    "speed_mps": _Naming("(ground ?|g |h ?|horizontal )?(speed|spd|velocity)|gspd|sog|geschwindigkeit", _SPEEDS),
    "payload_kg": _Naming("payload( mass| weight)?", _MASSES),
    "wind_east_mps": _Naming("wind ?(speed )?east", _SPEEDS),
    "wind_north_mps": _Naming("wind ?(speed )?north", _SPEEDS),
    "on_job": _Naming("on job|(is )?armed|arm state", {"": 1.0}, ""),
}
# Words that say where a reading came from, and leave it the vehicle's own. `home_lat` and `motor_speed` have others.
_NEUTRAL = {"gps", "gnss", "pos", "position", "global", "int", "fix", "osd", "vehicle", "real", "field", "mavros"}
_FLAGS = {"true": 1.0, "yes": 1.0, "armed": 1.0, "1": 1.0, "false": 0.0, "no": 0.0, "disarmed": 0.0, "0": 0.0}
_PAIRS = (("latitude_deg", "longitude_deg"), ("east_m", "north_m"), ("wind_east_mps", "wind_north_mps"))


def find_motion_columns(names: list[str], taken: set[int]) -> dict[str, int]:
    """The column for each field that has one: that of the field's own name, or else the first that is named like it."""
    free = {k: name for k, name in enumerate(names) if k not in taken and len(name) < 200}
    own = {name.lower(): k for k, name in reversed(free.items()) if name.lower() in EXTRAS}
    alike: dict[str, int] = {}
    for column, name in free.items():
        for field, naming in _NAMINGS.items():
            if re.fullmatch(naming.pattern, _split(name, naming)[0]):
                alike.setdefault(field, column)
    found = alike | own
    if "speed_mps" not in own and any(set(pair) <= found.keys() for pair in _PAIRS[:2]):
        found.pop("speed_mps", None)
    return found


def given_motion_columns(flag: str | None) -> dict[str, str]:
    """The columns that `--motion FIELD=COLUMN,...` names."""
    given = {}
    for part in re.split(r",(?=\s*\w+\s*=)", flag) if flag and flag != "none" else ():
        field, _, column = (text.strip() for text in part.partition("="))
        if field not in EXTRAS or not column:
            raise LogError(f"--motion {part[:80]} is not none, or FIELD=COLUMN with one of {', '.join(EXTRAS)}")
        given[field] = column
    return given


def read_motion(columns: Mapping[str, Cells], mark: str, given: set[str], notes: list[str]) -> dict[str, Array]:
    """The columns in their fields' units. Those of the `given` fields were chosen by the user."""
    motion, is_in_integers = {}, False
    for field, cells in sorted(columns.items(), key=lambda item: EXTRAS.index(item[0])):
        naming = _NAMINGS.get(field, _Naming("", {"": 1.0}, ""))
        values, unreadable = _flags(cells) if field == "on_job" else _numbers(cells, mark)
        unit, remark = _split(cells.name, naming)[1], ""
        if np.isnan(values).all() and not unreadable:
            continue
        if unit is None and naming.units is _ANGLES and np.nanmax(np.abs(values), initial=0) > 1e5:
            unit, is_in_integers = "e 7", True
        elif unit is None and (naming.assumed is not None or field in given):
            # MAVLink, which counts degrees in ten-millionths, counts height in millimetres.
            is_mavlink = is_in_integers and naming.units is _LENGTHS and not np.nan_to_num(values % 1).any()
            unit = "mm" if is_mavlink else naming.assumed or next(iter(naming.units))
            remark = f" (assumed to be in {unit})" * (naming.units in (_LENGTHS, _SPEEDS, _MASSES))
        if too_many(len(unreadable), len(unreadable) + int(np.isfinite(values).sum())):
            if field in given:
                raise LogError(f"{cells.name} has {cells.example(unreadable[0])}, which is no {field}; check --motion")
            notes.append(f"motion: left out {cells.name}, which has {cells.example(unreadable[0])}")
        elif unit is None:
            notes.append(f"motion: left out {cells.name}, which names no unit; if it is {field}, give --motion")
        else:
            size = naming.units[unit]
            motion[field] = values if size == 1 else np.round(values * size, 8 if naming.units is _ANGLES else 4)
            notes.append(f"motion: {field} is {cells.name}{remark}")
    return motion


def usable_motion(motion: Mapping[str, Array], notes: list[str]) -> dict[str, Array]:
    """What a vehicle could have sent: whole pairs, one frame for its place, and NaN where it had no fix."""
    found = dict(motion)
    if {"latitude_deg", "longitude_deg"} <= found.keys():
        latitude, longitude = found["latitude_deg"], found["longitude_deg"]
        is_off_earth = (np.abs(latitude) > 90) | (np.abs(longitude) > 360)
        if too_many(int(is_off_earth.sum()), len(latitude)):
            notes.append("motion: left out the latitude and longitude, which are not in degrees")
            is_off_earth[:] = True
        has_no_fix = is_off_earth | ((latitude == 0) & (longitude == 0))
        found["longitude_deg"] = np.where(longitude > 180, longitude - 360, longitude)
        for name in found.keys() & {"latitude_deg", "longitude_deg", "altitude_m"}:
            found[name] = np.where(has_no_fix, np.nan, found[name])
    for pair in _PAIRS:
        is_whole = ~np.isnan(found.get(pair[0], np.nan) + found.get(pair[1], np.nan))
        found |= {name: np.where(is_whole, found[name], np.nan) for name in pair if name in found}
    found = {name: values for name, values in found.items() if not np.isnan(values).all()}
    heights = [found.pop(name) for name in ("altitude_m", "up_m") if name in found]
    if "latitude_deg" in found:
        found = {name: values for name, values in found.items() if name not in ("east_m", "north_m")}
        if heights:
            found["altitude_m"] = heights[0]
        else:
            notes.append("motion: assumed to be level, as no height was found; --motion altitude_m=COLUMN gives one")
    elif heights and found.keys() & {"east_m", "speed_mps"}:
        found["up_m"] = heights[-1]
    elif heights:
        notes.append("motion: left out the height, which has no place or speed beside it")
    if "on_job" in found and not np.nansum(found["on_job"]):
        # A discharge on the bench has a load to predict for, though its vehicle is never armed.
        del found["on_job"]
    return {name: found[name] for name in EXTRAS if name in found}


def _split(name: str, naming: _Naming) -> tuple[str, str | None]:
    """A name's telling words, and the unit that ends it."""
    text = " ".join(word for word in words_of(name) if word not in _NEUTRAL)
    unit = max((unit for unit in naming.units if unit and text.endswith(f" {unit}")), key=len, default=None)
    return text.removesuffix(f" {unit}"), unit


def _numbers(cells: Cells, mark: str) -> tuple[Array, list[int]]:
    numbers = parse_numbers(cells, mark)
    return numbers.values, numbers.unreadable


def _flags(cells: Cells) -> tuple[Array, list[int]]:
    texts, rows = np.unique(cells.texts, return_inverse=True)
    values = np.array([_FLAGS.get(re.sub(r"[.,]0+$", "", text.lower()), np.nan) for text in texts.tolist()])[rows]
    return values, np.flatnonzero(np.isnan(values) & (cells.texts != "")).tolist()
