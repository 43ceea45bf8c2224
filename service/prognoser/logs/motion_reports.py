"""Motion that a binary log reports in messages of its own, put beside the battery's readings."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from prognoser.schema import LARGEST, Array

# Between reports that are further apart than both of these, the motion is unknown.
LONGEST_GAP_S, LONGEST_GAP_STEPS = 3.0, 3.0


class MotionReports:
    def __init__(self) -> None:
        self._by_field: dict[str, list[tuple[float, float]]] = defaultdict(list)

    def add(self, time_s: float, fields: Mapping[str, float]) -> None:
        """One report, as fields of a sample. It is dropped if any is no number, or if it is the place 0, 0."""
        has_no_fix = fields.get("latitude_deg") == 0 == fields.get("longitude_deg")
        if not (has_no_fix or math.isnan(time_s)) and all(abs(value) <= LARGEST for value in fields.values()):
            for name, value in fields.items():
                self._by_field[name].append((time_s, value))

    def at(self, times_s: ArrayLike) -> dict[str, Array]:
        """Each field at these times: `on_job` as last reported, and the others by linear interpolation."""
        wanted_s, columns = np.asarray(times_s, float), {}
        for name, reports in self._by_field.items():
            known_s, values = np.array(sorted(reports, key=lambda report: report[0]), float).T
            before = np.searchsorted(known_s, wanted_s, side="right") - 1
            if name == "on_job":
                columns[name] = np.where(before < 0, np.nan, values[before])
            elif len(known_s) > 1:
                steps_s = np.diff(known_s, append=np.inf)
                longest_s = max(LONGEST_GAP_S, LONGEST_GAP_STEPS * float(np.median(steps_s[:-1])))
                is_known = (before >= 0) & ((steps_s[before] <= longest_s) | (known_s[before] == wanted_s))
                columns[name] = np.where(is_known, _between(name, wanted_s, known_s, values), np.nan)
        return columns


def _between(name: str, wanted_s: Array, known_s: Array, values: Array) -> Array:
    """Rounded to about a millimetre, since further digits would only fill the store."""
    if name == "longitude_deg":
        unwrapped = np.interp(wanted_s, known_s, np.unwrap(values, period=360))
        return np.round((unwrapped + 180) % 360 - 180, 8)
    return np.round(np.interp(wanted_s, known_s, values), 8 if name == "latitude_deg" else 3)
