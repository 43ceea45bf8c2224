"""Flies sorties through the service in a closed loop: out until the alert `turn_back`, and then home."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from prognoser_client import Client, Prediction
from prognoser_client.feeding import say
from prognoser_fleet.multicopter import CRUISE_MPS, DESCENT_MPS, Day, Sortie, last_safe_turn_s
from prognoser_fleet.packs import LABEL

GROUP = "scouts"
# Samples are sent together for each prediction, and one by one once the countdown is this close to its end.
_EVERY_S, _CLOSE_S = 5, 20
# The pack's label, and how the autopilot comes home. Nothing here is about power.
CONFIG: dict[str, Any] = {
    **LABEL,
    "prediction": {"every_s": _EVERY_S},
    "home": {"speed_mps": CRUISE_MPS, "descent_mps": DESCENT_MPS},
}
# After this sortie the drone hovers over home to the cut-off, which shows the group safely how deep the pack goes.
_SUPERVISED = 2
_SHOWN_EVERY_S = 20
_OUTCOMES = "Sortie  Wind on the way home  Told to turn  Last safe turn  Went out  Landed with"


def enrol(client: Client, battery: str) -> None:
    client.configure_group(GROUP, CONFIG)
    client.configure(battery, {"group": GROUP})


def fly(client: Client, battery: str, days: Sequence[Day], speed: float) -> None:
    """The group learns from each sortie before the next. The last is told in full, at `speed` times real time."""
    *earlier, today = days
    say("A drone flies straight out until it is told to turn back. The service has the label on its pack, and gets")
    say("its voltage, current and position. It learns what flying costs, and infers the wind. Ctrl-C stops.")
    say("")
    say(_OUTCOMES)
    for number, day in enumerate(earlier, 1):
        sortie = Sortie(day, drains=number == _SUPERVISED)
        obey(client, battery, sortie)
        say(_outcome(number, day, sortie))
        client.start_run(battery)
        client.wait_for_learning(GROUP)
    say("")
    say(f"Sortie {len(days)}, at {speed:g} times real time. Ranges are 90% bounds.")
    say(f"{'Time':>6}{'From home':>11}{'Time left':>16}{'The way home':>19}{'Turn back in':>14}")
    sortie = Sortie(today)
    obey(client, battery, sortie, speed, say)
    say("")
    say(_OUTCOMES)
    say(_outcome(len(days), today, sortie))


def obey(
    client: Client, battery: str, sortie: Sortie, speed: float = math.inf, tell: Callable[[str], None] = lambda _: None
) -> None:
    """Each request waits for its answer, so the drone turns at the same moment at any speed."""
    started, shown_s, is_close = time.monotonic(), 0.0, False
    unsent: list[dict[str, float]] = []
    for sample in sortie:
        unsent.append(sample)
        if (time_s := sample["time_s"]) % _EVERY_S and not is_close:
            continue
        time.sleep(max(time_s / speed - (time.monotonic() - started), 0.0))
        predictions, unsent = client.send(battery, unsent, wait=True).predictions, []
        if not predictions:
            continue
        latest, is_outbound = predictions[-1], math.isinf(sortie.turn_s)
        is_close = is_outbound and latest.turn_back_s is not None and latest.turn_back_s < _CLOSE_S
        alerts = client.battery(battery).alerts if is_close else ()
        alert = next((each for each in alerts if each.code == "turn_back"), None)
        if alert or time_s >= shown_s + _SHOWN_EVERY_S:
            tell(_row(latest, sortie.out_m, is_outbound))
            shown_s = time_s
        if alert:
            tell(f"Alert: {alert.message}")
            sortie.turn_s, is_close = time_s, False
    client.send(battery, unsent)


def _row(prediction: Prediction, out_m: float, is_outbound: bool) -> str:
    left = f"{_clock(prediction.rul_lower_s)} to {_clock(prediction.rul_upper_s)}"
    way = prediction.to_home
    home = f"{way.energy_wh.lower:.1f} to {way.energy_wh.upper:.1f} Wh" if way else "unknown"
    turn = _clock(prediction.turn_back_s) if is_outbound else "returning"
    return f"{_clock(prediction.time_s):>6}{out_m:>9.0f} m{left:>16}{home:>19}{turn:>14}"


def _outcome(number: int, day: Day, sortie: Sortie) -> str:
    wind = f"{abs(day.tailwind_mps):.1f} m/s {'against' if day.tailwind_mps > 0 else 'behind'}"
    told = "never" if math.isinf(sortie.turn_s) else f"at {_clock(sortie.turn_s)}"
    safe = f"at {_clock(last_safe_turn_s(day))}"
    if not sortie.is_spent:
        end = f"{sortie.hover_left_s()} s of hover"
    elif number == _SUPERVISED and sortie.out_m == 0:
        end = "nothing: a supervised hover over home, to the cut-off"
    else:
        end = f"nothing: it reached the cut-off {sortie.out_m:.0f} m from home"
    return f"{number:>6}{wind:>22}{told:>14}{safe:>16}{sortie.farthest_m:>8.0f} m  {end}"


def _clock(seconds: float | None) -> str:
    return "unknown" if seconds is None else "{}:{:02}".format(*divmod(int(seconds), 60))
