"""GPX: its routes, or else its tracks, or else its waypoints."""

import math
import re
from itertools import chain
from xml.etree import ElementTree

import numpy as np

from prognoser.learning.log import LogError
from prognoser.loads.specs import MAX_POINTS
from prognoser_client.missions import METRES_A_DEGREE

# Each kind of point, after the element that holds a run of them.
KINDS = (("rte", "rtept", "routes"), ("trk", "trkpt", "tracks"), ("gpx", "wpt", "waypoints"))

Points = list[dict[str, float]]


def points(text: str, notes: list[str]) -> Points:
    root = _parsed(text)
    for holder, tag, plural in KINDS:
        runs = [run for each in root.iter(holder) if (run := list(each.iter(tag)))]
        if runs:
            notes.append(f"format: GPX, from its {plural}")
            if len(runs) > 1:
                notes.append(f"its {len(runs)} {plural} are assumed to follow each other")
            found = [_point(element, number) for number, element in enumerate(chain(*runs), 1)]
            return _thinned(_with_heights_if_any(found, notes), notes)
    raise LogError("it has no route, track or waypoint")


def _parsed(text: str) -> ElementTree.Element:
    # Entities can unpack to any size, and no GPX file needs them.
    if "<!ENTITY" in text:
        raise LogError("it declares entities, which GPX does not have")
    try:
        # The text is decoded already, whatever it declares.
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text))
    except ElementTree.ParseError as error:
        raise LogError(f"its XML is damaged or cut short at line {error.position[0]}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag != "gpx":
        raise LogError(f"it is XML of the kind <{root.tag[:40]}>, and not GPX")
    return root


def _point(element: ElementTree.Element, number: int) -> dict[str, float]:
    texts = {"latitude_deg": element.get("lat", ""), "longitude_deg": element.get("lon", "")}
    texts |= {"altitude_m": height} if (height := element.findtext("ele", "").strip()) else {}
    try:
        # Some programs write the decimal comma of their user's country.
        point = {name: float(text.replace(",", ".")) for name, text in texts.items()}
    except ValueError:
        raise LogError(f"point {number} has no numbers for its lat, lon or ele") from None
    if not (abs(point["latitude_deg"]) <= 90 and abs(point["longitude_deg"]) <= 180):
        raise LogError(f"point {number} is not on the Earth")
    return {name: value for name, value in point.items() if math.isfinite(value)}


def _with_heights_if_any(found: Points, notes: list[str]) -> Points:
    """Programs that know no heights write 0 for all of them, or none."""
    if any(point.get("altitude_m") for point in found):
        return found
    notes.append("it has no heights, so the way is assumed to be level")
    return [{name: point[name] for name in ("latitude_deg", "longitude_deg")} for point in found]


def _thinned(found: Points, notes: list[str]) -> Points:
    """As many as a route may have. Those go first whose loss shortens it least, and never two neighbours at once."""
    if len(found) <= MAX_POINTS:
        return found
    degrees = np.array([[point["longitude_deg"], point["latitude_deg"]] for point in found])
    degrees[:, 0] = np.unwrap(degrees[:, 0], period=360) * np.cos(np.radians(degrees[0, 1]))
    places_m = np.column_stack([degrees * METRES_A_DEGREE, [point.get("altitude_m", 0) for point in found]])
    kept = np.arange(len(found))
    while (excess := len(kept) - MAX_POINTS) > 0:
        odd = np.arange(1, len(kept) - 1, 2)
        before, own, after = (places_m[kept[odd + shift]] for shift in (-1, 0, 1))
        lost_m = np.linalg.norm([own - before, after - own, after - before], axis=2).T @ [1, 1, -1]
        kept = np.delete(kept, odd[np.argsort(lost_m, kind="stable")[: min(excess, len(odd) // 2)]])
    notes.append(f"left out: {len(found) - len(kept):,} of its {len(found):,} points, where it is straightest")
    return [found[index] for index in kept.tolist()]
