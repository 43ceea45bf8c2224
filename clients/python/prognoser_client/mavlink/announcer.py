"""Tells the ground station the bounds and alerts, in messages that autopilots only log or pass on.

A BATTERY_STATUS must never be among them: PX4 takes one from its own system for the real battery, and acts on it.
"""

import math
from collections.abc import Iterator

from pymavlink.dialects.v20 import common

from prognoser_client.mavlink.frames import Message
from prognoser_client.relay.advice import NO_PREDICTION, Advice

# Radios lose frames and nothing acknowledges a text, so an alert is said again while it lasts.
REPEAT_S = 30.0
TEXT_BYTES = 50
TURN_BACK = "turn back"
# The pilot is told this long before it is time to turn back, and again only after the time has been twice as far off.
NOTICE_S = 60.0


class Announcer:
    """Speaks for one battery. Its `instance` follows every name, unless it is the vehicle's first."""

    def __init__(self, instance: int) -> None:
        self._suffix = str(instance or "")
        self._said_at_s: dict[str, float] = {}
        self._doubt: str | None = None
        self._has_known_turn = self._has_given_notice = False

    def messages(self, advice: Advice, boot_ms: int, wall_s: float) -> Iterator[Message]:
        # Unknown goes out as NaN. With silence instead, a display would keep the last number that it got.
        self._has_known_turn |= not math.isnan(advice.turn_back_s)
        values_s = {"TURN_IN": advice.turn_back_s} if self._has_known_turn else {}
        # PX4 keeps only the last named value, so that is the lower bound.
        values_s |= {"RUL_HI": advice.upper_s, "RUL_MED": advice.median_s, "RUL_LO": advice.lower_s}
        for name, value_s in values_s.items():
            yield common.MAVLink_named_value_float_message(boot_ms, f"{name}{self._suffix}".encode(), value_s)
        yield from self._changed_doubt(advice)
        yield from self._notice(advice)
        yield from self._alerts(advice, wall_s)

    def _notice(self, advice: Advice) -> Iterator[Message]:
        if 0 < advice.turn_back_s <= NOTICE_S and not self._has_given_notice:
            self._has_given_notice = True
            yield self._text(common.MAV_SEVERITY_NOTICE, f"says {TURN_BACK} in {int(advice.turn_back_s)} s")
        elif advice.turn_back_s > 2 * NOTICE_S:
            self._has_given_notice = False

    def _changed_doubt(self, advice: Advice) -> Iterator[Message]:
        if advice.doubt in (self._doubt, NO_PREDICTION):
            return
        self._doubt = advice.doubt
        if advice.doubt:
            yield self._text(common.MAV_SEVERITY_WARNING, f"time unknown: {advice.doubt}")
        else:
            yield self._text(common.MAV_SEVERITY_INFO, "time known again")

    def _alerts(self, advice: Advice, wall_s: float) -> Iterator[Message]:
        active = [alert.code.replace("_", " ") for alert in advice.alerts]
        # The countdown runs out on time even while the service cannot be reached.
        active += [TURN_BACK] * (advice.turn_back_s == 0 and TURN_BACK not in active)
        for name in [name for name in self._said_at_s if name not in active]:
            del self._said_at_s[name]
            yield self._text(common.MAV_SEVERITY_INFO, f"alert over: {name}")
        for name in active:
            if name not in self._said_at_s or wall_s - self._said_at_s[name] >= REPEAT_S:
                self._said_at_s[name] = wall_s
                left = "" if advice.doubt else f", {int(advice.lower_s)} s left"
                # Seconds after "turn back" would be read as the time until then.
                yield self._text(common.MAV_SEVERITY_WARNING, f"alert: {name}", " now" if name == TURN_BACK else left)

    def _text(self, severity: int, text: str, detail: str = "") -> Message:
        """A text has room for 50 bytes. The `detail` is added only whole, since half of a number is another number."""
        text = f"Battery{self._suffix} {text}"
        text += detail if len(text + detail) <= TEXT_BYTES else ""
        return common.MAVLink_statustext_message(severity, text.encode("ascii", "replace")[:TEXT_BYTES])
