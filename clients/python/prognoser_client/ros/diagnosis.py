"""What the node says on `/diagnostics`. It needs no ROS."""

import math
from enum import IntEnum

from prognoser_client.relay.advice import STALE, Advice


class Level(IntEnum):
    """As in `diagnostic_msgs/DiagnosticStatus`."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3


def summary(advice: Advice) -> tuple[Level, str]:
    """The level, and a line for people."""
    left = f"time left unknown: {advice.doubt}" if advice.doubt else f"at least {int(advice.lower_s)} s left"
    if advice.alerts:
        return Level.ERROR, f"alert {', '.join(alert.code for alert in advice.alerts)}; {left}"
    if advice.doubt:
        return Level.STALE if advice.doubt == STALE else Level.WARN, left
    return Level.OK if advice.lower_s else Level.ERROR, left


def details(advice: Advice) -> dict[str, str]:
    found = {name: "unknown" if math.isnan(time_s) else f"{time_s:.1f}" for name, time_s in bounds(advice).items()}
    found |= {f"alert {alert.code}": alert.message for alert in advice.alerts}
    return found | {f"warning {warning.code}": warning.message for warning in advice.warnings}


def bounds(advice: Advice) -> dict[str, float]:
    """By the names of their topics."""
    return {"rul_lower_s": advice.lower_s, "rul_median_s": advice.median_s, "rul_upper_s": advice.upper_s}
