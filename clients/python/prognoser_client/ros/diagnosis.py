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
    left += "" if math.isnan(advice.turn_back_s) else f"; turn back in {int(advice.turn_back_s)} s"
    if advice.alerts:
        return Level.ERROR, f"alert {', '.join(alert.code for alert in advice.alerts)}; {left}"
    if advice.doubt:
        return Level.STALE if advice.doubt == STALE else Level.WARN, left
    return Level.OK if advice.lower_s and advice.turn_back_s != 0 else Level.ERROR, left


def details(advice: Advice) -> dict[str, str]:
    found = {name: "unknown" if math.isnan(time_s) else f"{time_s:.1f}" for name, time_s in bounds(advice).items()}
    found |= {name: f"{value:.4g}" for name, value in way_home(advice).items() if not math.isnan(value)}
    found |= {f"alert {alert.code}": alert.message for alert in advice.alerts}
    return found | {f"warning {warning.code}": warning.message for warning in advice.warnings}


def bounds(advice: Advice) -> dict[str, float]:
    """By the names of their topics."""
    return {"rul_lower_s": advice.lower_s, "rul_median_s": advice.median_s, "rul_upper_s": advice.upper_s}


def way_home(advice: Advice) -> dict[str, float]:
    """By the names of their topics."""
    names = ("turn_back_s", "to_home_s", "to_home_wh", "home_probability", "completion_probability")
    return {name: getattr(advice, name) for name in names}
