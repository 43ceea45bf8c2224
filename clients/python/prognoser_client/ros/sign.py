"""Noticing a driver whose current has the other sign. Here, as in a sample, discharge is positive."""

import math
from statistics import fmean

DISCHARGING = 2
"""`BatteryState.POWER_SUPPLY_STATUS_DISCHARGING`."""

# Braking can charge a pack that says it is discharging, but not for this many messages from the very start.
STATUS_PROOF_MESSAGES = 20
# Readings are averaged in blocks of this many, which evens out their noise and a voltage that is read a little late.
BLOCK_READINGS = 10
# A voltage has moved once it differs by the first share, and a current has stepped once it differs by the second.
MOVE_SHARE, STEP_SHARE = 0.005, 0.25
# The voltage must have contradicted the sign this many more times than it has confirmed it.
PROOF_VOTES = 3


class SignCheck:
    """Goes by the pack's status, and by its voltage too, since many drivers never set the status."""

    def __init__(self) -> None:
        self._against_status: int | None = 0
        self._votes_against = 0
        self._block: list[tuple[float, float]] = []
        self._before: tuple[float, float] | None = None

    @property
    def contradiction(self) -> str | None:
        """What speaks against the sign, in words."""
        if (self._against_status or 0) >= STATUS_PROOF_MESSAGES:
            return "the pack says that it is discharging, but its current is a charge; see discharge_sign"
        if self._votes_against >= PROOF_VOTES:
            return "the voltage falls when the current says that the pack is charged; see discharge_sign"
        return None

    def read(self, voltage_v: float | None, current_a: float, status: int) -> None:
        # One discharge with the expected sign settles what the status can tell.
        if self._against_status is not None and status == DISCHARGING and current_a:
            self._against_status = self._against_status + 1 if current_a < 0 else None
        if voltage_v:
            self._block.append((voltage_v, current_a))
        if len(self._block) == BLOCK_READINGS:
            self._vote(*map(fmean, zip(*self._block, strict=True)))
            self._block.clear()

    def _vote(self, voltage_v: float, current_a: float) -> None:
        """The voltage moves against a step of the current, and under a steady one it falls only in discharge."""
        before_v, before_a = self._before = self._before or (voltage_v, current_a)
        rise_v, rise_a = voltage_v - before_v, current_a - before_a
        if abs(rise_v) < MOVE_SHARE * abs(before_v):
            return
        self._before = voltage_v, current_a
        if abs(rise_a) > STEP_SHARE * max(abs(current_a), abs(before_a)):
            self._votes_against += int(math.copysign(1, rise_v * rise_a))
        # A rise under a steady current shows nothing, since a pack recovers under a light load too.
        elif rise_v < 0 and current_a:
            self._votes_against -= int(math.copysign(1, current_a))
