"""Reading routes as people have them. Like a log's, a file's format is told by its content."""

import codecs
import json
import re
from typing import Any, NamedTuple

from pydantic import ValidationError

from prognoser.learning.log import LogError
from prognoser.loads.specs import Place, RouteLoad, WaypointsLoad
from prognoser.logs.reader import errors_named
from prognoser.logs.routes import gpx, mission_files
from prognoser_client.missions import MissionError

__all__ = ["RouteFile", "read_route"]

_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class RouteFile(NamedTuple):
    load: RouteLoad | WaypointsLoad
    home: Place | None
    notes: tuple[str, ...]
    """How the file was read, with all that was assumed or left out."""


def read_route(name: str, content: bytes, needs_places: bool = True) -> RouteFile:
    """Read a QGroundControl .plan, a .waypoints file, GPX, or a route as JSON. Raises `LogError` rather than guess.

    Without `needs_places`, the JSON may also be a `waypoints` load, which has only the lengths of its legs.
    """
    notes: list[str] = []
    with errors_named(name):
        try:
            load, home = _read(_text(content), notes)
            has_legs = not needs_places and isinstance(load, dict) and "legs" in load
            found = (
                (WaypointsLoad if has_legs else RouteLoad).model_validate(load),
                Place.model_validate(home) if home else None,
            )
        except MissionError as error:
            raise LogError(str(error)) from None
        except ValidationError as error:
            cause = error.errors()[0]
            where = ".".join(map(str, cause["loc"]))[:80] or "home"
            raise LogError(f"{where}: {cause['msg'].removeprefix('Value error, ')}") from None
    return RouteFile(*found, tuple(notes))


def _text(content: bytes) -> str:
    """Only names and remarks are ever outside ASCII, so a wrong guess at an 8-bit encoding changes no place."""
    encoding = next((name for mark, name in _ENCODINGS.items() if content.startswith(mark)), "utf-8-sig")
    return content.decode(encoding, "replace").strip("\0\x1a\ufeff \t\r\n")


def _read(text: str, notes: list[str]) -> tuple[object, object]:
    """The load and the home, yet to be checked."""
    if text.startswith("<"):
        return {"points": gpx.points(text, notes)}, None
    if re.search(r'^"?QGC[ \t,;]WPL', text[:4096], re.MULTILINE | re.IGNORECASE):
        return mission_files.waypoints(text, notes)
    if not text.startswith(("{", "[")):
        raise LogError(
            "it is no QGroundControl .plan, .waypoints file, GPX file or route as JSON" if text else "it is empty"
        )
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        where = f" at line {error.lineno}" if isinstance(error, json.JSONDecodeError) else ""
        raise LogError(f"its JSON is damaged or cut short{where}") from None
    if isinstance(document, dict) and ("mission" in document or document.get("fileType") == "Plan"):
        return mission_files.plan(document, notes)
    notes.append("format: a route as JSON")
    return _own(document, notes)


def _own(document: Any, notes: list[str]) -> tuple[object, object]:
    """A list of points, a load, or anything with a `load` and a `home`, such as a config."""
    if isinstance(document, list):
        return {"points": document}, None
    home = document.pop("home", None)
    if isinstance(home, dict):
        if others := sorted(name for name, value in home.items() if value and name not in Place.model_fields):
            notes.append(f"left out: of home, only the place is read, and not {', '.join(others)[:200]}")
        home = {name: value for name, value in home.items() if value is not None and name in Place.model_fields}
    return document.get("load", document), home
