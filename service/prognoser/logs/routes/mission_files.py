"""MAVLink missions as ground stations save them: QGroundControl's .plan, and the text that starts with `QGC WPL`."""

import re
from collections.abc import Iterator
from typing import Any

from prognoser.learning.log import LogError
from prognoser_client import missions
from prognoser_client.missions import Item, Place

LANDING_PATTERNS = ("fwLandingPattern", "vtolLandingPattern")
# Index, whether it is the current item, frame, command and seven parameters. A last column is not needed.
WAYPOINT_COLUMNS = 11

Found = tuple[dict[str, object], Place]


def plan(document: dict[str, Any], notes: list[str]) -> Found:
    notes.append("format: QGroundControl plan")
    try:
        mission = document["mission"]
        items = [item for each in mission["items"] for item in _plan_items(each)]
        start = Item.of(0, 0, 0, [0, 0, 0, 0, *(mission.get("plannedHomePosition") or [0, 0, 0])])
        home = _home(start)
        flies = mission.get("vehicleType") not in missions.SURFACE_TYPES
    except LogError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError):
        raise LogError("its mission is not laid out as QGroundControl saves one") from None
    return _found(items, home, flies, notes)


def _plan_items(item: dict[str, Any]) -> Iterator[Item]:
    kind = item.get("complexItemType")
    if kind is None:
        # Before version 3.2, the last three parameters stood apart.
        params = [*item["params"], *item.get("coordinate", ())]
        if len(params) < 7:
            raise ValueError
        yield Item.of(int(item.get("doJumpId", -1)), int(item["command"]), int(item["frame"]), params[:7])
    elif saved := item.get("TransectStyleComplexItem", {}).get("Items"):
        for each in saved:
            yield from _plan_items(each)
    elif kind in LANDING_PATTERNS:
        frame = missions.ABOVE_HOME[0] if item.get("altitudesAreRelative", True) else missions.ABOVE_SEA[0]
        approach = item.get("landingApproachCoordinate") or item["loiterCoordinate"]
        for command, (latitude, longitude, height) in (
            (missions.WAYPOINT, approach),
            (missions.LAND, item["landCoordinate"]),
        ):
            yield Item.of(-1, command, frame, [0, 0, 0, 0, latitude, longitude, height])
    else:
        raise LogError(
            f"its {str(kind)[:40]} item does not hold its waypoints; "
            "upload the plan to a vehicle, download it again, and save that"
        )


def waypoints(text: str, notes: list[str]) -> Found:
    notes.append("format: waypoints")
    items: list[Item] = []
    versions: list[str] = []
    for number, line in enumerate(text.splitlines(), 1):
        if version := re.match(r'"?QGC[ \t,;]WPL\W*(\d*)', line, re.IGNORECASE):
            versions.append(version[1])
        elif versions and (cells := _cells(line)):
            items.append(_waypoint(cells, number))
            if len(items) > 1 and items[-1].number != items[-2].number + 1:
                raise LogError(f"line {number} has item {items[-1].number} after item {items[-2].number}")
    # Item 0 is home, but in version 120.
    has_home = items and items[0].number == 0 and items[0].command in (0, missions.WAYPOINT) and versions[0] != "120"
    home = _home(items.pop(0)) if has_home else {}
    # The file does not say what vehicle it is for, and ground stations fill in a height for a rover too.
    flies = any(item.command in (missions.TAKE_OFF, missions.VTOL_TAKE_OFF) for item in items)
    if not flies and any(item.moves and item.params[6] for item in items):
        notes.append("it has no take-off, yet its heights are assumed to be flown; for a rover or a boat, make them 0")
        flies = True
    return _found(items, home, flies, notes)


def _cells(line: str) -> list[str]:
    """Where tabs, spaces or semicolons part the cells, a comma is the decimal mark of the user's country."""
    line = line.partition("#")[0].replace('"', "").strip(" \t,;")
    cells = line.replace(";", " ").split()
    if len(cells) >= WAYPOINT_COLUMNS and not cells[0].endswith(","):
        return [cell.replace(",", ".") for cell in cells]
    return line.split(",") if line else []


def _waypoint(cells: list[str], line: int) -> Item:
    try:
        number, _, frame, command, *params = map(float, cells)
        if not WAYPOINT_COLUMNS <= len(cells) <= WAYPOINT_COLUMNS + 1:
            raise ValueError
        return Item.of(int(number), int(command), int(frame), params[:7])
    except (ValueError, OverflowError):
        raise LogError(f"line {line} is not the twelve numbers of a mission's item") from None


def _home(item: Item) -> Place:
    has_altitude = item.place and item.frame in missions.ABOVE_SEA
    return {**item.place, "altitude_m": item.params[6]} if has_altitude else item.place


def _found(items: list[Item], home: Place, flies: bool, notes: list[str]) -> Found:
    route = missions.route_of(items, home, flies=flies)
    if not route.points:
        raise LogError("its mission goes nowhere")
    if not flies:
        home = {name: value for name, value in home.items() if name != "altitude_m"}
    elif "altitude_m" in home:
        notes.append(f"home is assumed to be at {home['altitude_m']:g} m; the vehicle must report that altitude there")
    if any(item.command == missions.RETURN for item in items) and flies:
        notes.append("the return is assumed to go straight home at the height that it starts at, and to land there")
    notes += route.notes
    return {"points": route.points}, home
