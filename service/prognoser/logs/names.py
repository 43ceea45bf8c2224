"""Telling from a column's name what it holds, and in which unit."""

import re
from dataclasses import dataclass
from functools import lru_cache

from prognoser.logs.units import Quantity, Unit, find_unit, plain

WORDS: dict[Quantity, set[str]] = {
    "time": {"time", "timestamp", "stamp", "datetime", "date", "elapsed", "runtime", "testtime", "uptime", "zeit"}
    | {"clock", "epoch", "temps", "tiempo", "tempo", "uhrzeit", "datum", "时间"},
    "voltage": {"voltage", "voltages", "volt", "vbat", "vbatt", "vpack", "ubat", "ecell", "ewe", "potential"}
    | {"spannung", "tension", "tensión", "voltaje", "tensione", "电压"},
    "current": {"current", "curr", "ibat", "ibatt", "ipack", "amperage", "strom", "courant", "corriente", "电流"},
    "power": {"power", "pwr", "leistung", "puissance", "potencia", "功率"},
    "temperature": {"temperature", "temp", "temperatur", "température", "temperatura", "温度"},
}
SYMBOLS: dict[Quantity, str] = {"time": "t", "voltage": "u", "current": "i", "power": "p", "temperature": "t"}
# Words that leave a column the battery's own measurement.
HARMLESS = {"battery", "batt", "bat", "b", "pack", "terminal", "measured", "meas", "actual", "dc", "in", "field"}
HARMLESS |= {"state", "status", "sys", "header", "msg", "mavros", "boot", "unix", "utc", "deg", "surface", "data"}
HARMLESS |= {"today"}
# Words that mark a time as counting through the whole log, and not through one step of it.
WHOLE_LOG = {"test", "total", "elapsed", "cumulative"}
# Words that make a column something else than the battery's own measurement.
OTHER = {"filtered", "filt", "average", "avg", "min", "max", "set", "setpoint", "limit", "target", "nominal", "control"}
OTHER |= {"step", "cycle", "delta", "diff", "dt", "remaining", "left", "empty", "full", "consumed", "tot", "r", "ocv"}
OTHER |= {"ambient", "chamber", "air", "motor", "esc", "servo", "cpu", "solar", "range", "cutoff", "mah", "ah", "wh"}
OTHER |= {"supply", "zone", "rul", "rate", "percent", "index", "ext", "axis", "mos", "fet", "mosfet"}
BATTERY = {"battery", "batt", "bat", "pack", "cell", "batterie", "akku", "zelle", "batería", "bateria", "batteria"}
# Words that tell a temperature's sensor, and not what it is on.
SENSOR = {"aux", "probe", "sensor", "thermocouple", "ntc"}
# Ampere-hours among a name's words, but not per gram, area or distance.
CHARGE_UNIT = re.compile(r"\b(m|milli ?|u|)(?:a|amps?|amperes?) ?h(?:rs?|ours?)?\b(?! (?:k?g|cm|km|mi|v|per)\b)")
# A program that did not know the micro sign has left this in its place.
GARBLED_UNIT = re.compile(r"[?\ufffd][sVAW]\b")
PREFIXES = {"m": 1e-3, "milli": 1e-3, "u": 1e-6, "": 1.0}


@dataclass(frozen=True)
class Match:
    """A name read as one quantity. The lower `doubt` is, the more plainly it says so."""

    doubt: int
    unit: Unit | None
    words: tuple[str, ...]


def words_of(name: str) -> tuple[str, ...]:
    """`TimeUS` gives time and us; `Voltage / mV` gives voltage and mv."""
    parted = re.sub(r"(?<=[a-z]{2})(?=m[VAW]\b|[A-Z])(?<!m(?=[VAW]\b))", " ", plain(name))
    joined = re.sub(r"\b(milli|micro|kilo)[ _-](?=amp|volt|watt|sec)", r"\1", parted.lower().replace("_", " "))
    return tuple(re.findall(r"time(?=[mun]?s\b)|[^\W\d_]+|\d+", joined))


@lru_cache(maxsize=4096)
def match(quantity: Quantity, name: str) -> Match | None:
    """How well a name fits a quantity, or None if it names something else."""
    words = words_of(name) if len(name) < 200 else ()
    units = [unit for word in words if (unit := find_unit(quantity, word))]
    rest = {word for word in words if not find_unit(quantity, word)} - WORDS[quantity]
    if rest & OTHER or any(rest & WORDS[other] for other in WORDS if (quantity, other) != ("time", "current")):
        return None
    unknown = rest - HARMLESS - WHOLE_LOG - {SYMBOLS[quantity]}
    if WORDS[quantity].intersection(words):
        doubt = 2 if unknown - {"cell"} else len(unknown)
    elif not unknown - {"cell"} and (units or (SYMBOLS[quantity] in words and quantity != "temperature")):
        doubt = 1
    elif units and re.search(r"[(\[/] ?°?\w+ ?[)\]]?$", name) and not re.search(r"/.*/|[(\[].*/", name):
        # The word is unknown, perhaps of another language, but the unit stands apart after it.
        doubt = 3
        if not find_unit(quantity, words[-1]):
            return None
    else:
        return None
    return Match(doubt, unit_in(quantity, name), words)


def is_battery_temperature(found: Match) -> bool:
    """Many parts of a vehicle have a temperature, so the last part that its name mentions must be the battery."""
    neutral = WORDS["temperature"] | SENSOR | (HARMLESS - BATTERY - {"sys"}) | {SYMBOLS["temperature"]}
    parts = [word for word in found.words if not (word in neutral or word.isdigit() or find_unit("temperature", word))]
    return not parts or parts[-1] in BATTERY


def ampere_hours_in(name: str) -> float:
    """The size in Ah of the unit of charge that a name mentions, or 0 if it mentions none."""
    found = CHARGE_UNIT.search(" ".join(words_of(name[:200])))
    return PREFIXES[found[1].strip()] if found else 0.0


def unit_in(quantity: Quantity, name: str) -> Unit | None:
    """The last unit of this quantity that a name mentions."""
    words = words_of(name)
    if quantity != "temperature" and GARBLED_UNIT.search(name):
        return None
    if words[-1:] == ("volt",) and "voltage" not in words:
        return None  # Autopilots call a column "Volt" whatever its unit.
    return next((unit for word in reversed(words) if (unit := find_unit(quantity, word))), None)
