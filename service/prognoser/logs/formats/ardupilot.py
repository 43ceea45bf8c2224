"""ArduPilot's DataFlash logs: the .bin that the autopilot writes, and the .log that Mission Planner makes of it.

pymavlink knows how each field is stored. Its own walk through a file is not used, because it stops in silence at some
damage and loops for ever at other.
"""

import contextlib
import math
import re
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pymavlink.DFReader import FORMAT_TO_STRUCT, DFFormat, DFMessage

from prognoser.learning.log import LogError
from prognoser.logs.formats import start_of
from prognoser.logs.formats.framing import records
from prognoser.logs.formats.text import decode
from prognoser.logs.motion_reports import MotionReports
from prognoser.logs.source import DAMAGED, LogFile, Source, nothing_found

Message = tuple[str, dict[str, Any]]
"""A message's name, and its fields."""

RECORD_START = re.compile(rb"\xa3\x95.", re.DOTALL)
HEADER_BYTES = 3
# FMT messages describe all the others, so only their own layout is fixed.
FMT_TYPE, FMT = 0x80, struct.Struct("<BB4s16s64s")
# Firmware has logged batteries as CURR and CUR2, then as BAT to BAT9, and now as BAT with an instance field.
BATTERY_MESSAGE = re.compile(r"CURR|BAT|(?:CUR|BAT)([2-9])")
MOTION_MESSAGE = re.compile(r"POS|GPS|XKF2|ARM|EV")
# The events of arming and disarming, and the least status of a receiver that has a fix with a height.
ARMED, DISARMED, FIX_3D = 10, 11, 3
WHOLE_NUMBER_CODES = "bBhHiI"


def read(file: LogFile) -> Source:
    every = list(_binary_messages(file) if start_of(file.path).startswith(b"\xa3") else _text_messages(file))
    if not (messages := [message for message in every if BATTERY_MESSAGE.fullmatch(message[0])]):
        raise nothing_found("BAT or CURR messages, which ArduPilot logs when it has a battery monitor", file.notes)
    clock = next((name for name in ("TimeUS", "TimeMS") if name in messages[0][1]), None)
    if clock is None:
        raise LogError("its battery messages have no time, as in the oldest firmware; use the flight's .tlog")
    rows = [
        (_instance(name, fields), fields.get(clock), fields.get("Volt"), fields.get("Curr"), fields.get("Temp"))
        for name, fields in messages
    ]
    motion = _motion(every).at([_time_s(fields) for _, fields in messages])
    return Source.of_values([("Instance", clock, "Volt (V)", "Curr (A)", "Temp"), *rows], motion)


def _motion(messages: list[Message]) -> MotionReports:
    """The place is the estimator's, or else the first receiver's. The wind is that of the estimator's first core."""
    reports, now_s, has_armed_state = MotionReports(), -math.inf, False
    place_message = "POS" if any(name == "POS" for name, _ in messages) else "GPS"
    for name, fields in messages:
        # In old firmware, an event has no time of its own.
        now_s = now_s if math.isnan(own_s := _time_s(fields)) else own_s
        number = partial(_number, fields)
        if name == place_message and number("Status", FIX_3D) >= FIX_3D and number("I", 0) == 0:
            place = {"latitude_deg": number("Lat"), "longitude_deg": number("Lng"), "altitude_m": number("Alt")}
            reports.add(own_s, place)
        elif name == "XKF2" and number("C", 0) == 0 and (number("VWE") or number("VWN")):
            reports.add(own_s, {"wind_east_mps": number("VWE"), "wind_north_mps": number("VWN")})
        elif name == "ARM" or (name == "EV" and number("Id") in (ARMED, DISARMED)):
            is_armed = number("ArmState") > 0 or number("Id") == ARMED
            if not has_armed_state:
                # Only changes are logged, so the first one tells what came before it.
                reports.add(-math.inf, {"on_job": not is_armed})
            reports.add(now_s, {"on_job": is_armed})
            has_armed_state = True
    return reports


def _time_s(fields: dict[str, Any]) -> float:
    """Since boot. In the old GPS message that is T, and TimeMS is the time of the week."""
    return _number(fields, "TimeUS", 1e3 * _number(fields, "T", _number(fields, "TimeMS"))) / 1e6


def _number(fields: dict[str, Any], name: str, absent: float = math.nan) -> float:
    try:
        return float(fields.get(name, absent))
    except (TypeError, ValueError):
        return math.nan


def _instance(name: str, fields: dict[str, Any]) -> object:
    return fields.get("Inst", fields.get("Instance", int(name[-1]) - 1 if name[-1].isdecimal() else 0))


def _is_wanted(name: str) -> bool:
    return bool(BATTERY_MESSAGE.fullmatch(name) or MOTION_MESSAGE.fullmatch(name))


def _binary_messages(file: LogFile) -> Iterator[Message]:
    lengths = {FMT_TYPE: HEADER_BYTES + FMT.size}
    layouts: dict[int, Any] = {}
    for record in records(file, RECORD_START, lambda start: lengths.get(start[2], 0)):
        kind, body = record[2], record[HEADER_BYTES:]
        if kind == FMT_TYPE:
            described, length, *texts = FMT.unpack(body)
            name, codes, columns = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
            if described != FMT_TYPE and length >= HEADER_BYTES:
                lengths[described] = length
                if _is_wanted(name) and set(codes) <= FORMAT_TO_STRUCT.keys():
                    layouts[described] = DFFormat(described, name, length, codes, columns)
        elif layout := layouts.get(kind):
            # A damaged description of motion must not cost the battery's readings.
            with contextlib.suppress(*() if BATTERY_MESSAGE.fullmatch(layout.name) else (Exception,)):
                message = DFMessage(layout, list(struct.unpack(layout.msg_struct, body)), True, None)
                values = [getattr(message, column) for column in layout.columns]
                yield layout.name, _fields(layout.columns, layout.format, values)


def _text_messages(file: LogFile) -> Iterator[Message]:
    layouts: dict[str, tuple[list[str], str]] = {}
    for line in decode(file)():
        name, *cells = (cell.strip() for cell in line.split(","))
        if name == "FMT" and len(cells) > 4 and _is_wanted(cells[2]):
            layouts[cells[2]] = cells[4:], cells[3]
        elif name in layouts and len(cells) == len(layouts[name][0]):
            yield name, _fields(*layouts[name], cells)
        elif name in layouts:
            file.notes.append(f"left out: lines of {name} that are {DAMAGED}")


def _fields(columns: list[str], codes: str, values: list[Any]) -> dict[str, Any]:
    """The values by name, in volts and amperes. The old CURR message holds whole hundredths of both."""
    fields = {}
    for column, code, value in zip(columns, codes, values, strict=False):
        fields[column] = value
        with contextlib.suppress(ValueError):  # Text that is no number stays, to be reported with its row.
            if code == "f":
                # This gives 16.54, as it was measured, and not the 16.540000915 that holds it in 32 bits.
                fields[column] = float(str(np.float32(value)))
            elif code in WHOLE_NUMBER_CODES and column in {"Volt", "Curr"}:
                fields[column] = int(value) / 100
    return fields
