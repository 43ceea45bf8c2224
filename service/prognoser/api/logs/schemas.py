"""Bodies of the replies about uploaded logs and route files."""

from prognoser.api.runs.schemas import EndedRun
from prognoser.loads.specs import Place, RouteLoad
from prognoser.schema import Schema


class LogReceipt(Schema):
    runs: list[EndedRun]
    """One for each discharge in the log."""
    notes: list[str]
    """How the file was read."""


class Discharge(Schema):
    """One discharge of a log, in the pack's terms."""

    samples: int
    duration_s: float
    charge_ah: float
    highest_v: float
    lowest_v: float
    """Dropouts and glitches aside."""


class ReadRoute(Schema):
    load: RouteLoad
    home: Place | None
    """Null if the file names none."""
    notes: list[str]
    """How the file was read, with all that was assumed or left out."""


class LogPreview(Schema):
    discharges: list[Discharge]
    notes: list[str]
    """How the file was read."""
