"""Between predictions the lower bound and the time to turn back count down. When either runs out, the next is due.

That is the one place where tracking needs a prediction's result. It is a pure function of the snapshot, so it is the
same whether a worker has published it already or it is worked out on the spot.
"""

import math
from functools import partial

from prognoser.battery.battery import Battery
from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.prediction.alerts import RESERVE_CLEARS_AT, reserve_can_wait, says_to_turn_back
from prognoser.prediction.predict import predict
from prognoser.tracking.advance import Countdowns, start_run, take_samples
from prognoser.tracking.tracker import Tracker

# An alert that waits for the end of a take-off is judged again after this share of the reserve.
_LONGEST_WAIT = 0.1
# A vehicle at home with nothing to spare is looked at this often, in case it sets off all the same.
_LEAST_AT_HOME_S = 10.0


def countdowns_of(battery: Battery, prediction: Prediction) -> Countdowns:
    """There is none where the prediction has nothing to go by, or has raised the alert already."""
    if prediction.time_s is None:
        return Countdowns()
    turn_back_s = math.nan if says_to_turn_back(prediction) else prediction.turn_back_s or math.nan
    if prediction.to_home and prediction.to_home.time_s.median == 0:
        turn_back_s = max(prediction.turn_back_s or 0.0, _LEAST_AT_HOME_S)
    return Countdowns(prediction.time_s + _lower_s(battery, prediction), prediction.time_s + turn_back_s)


def _lower_s(battery: Battery, prediction: Prediction) -> float:
    reserve_s, lower_s = battery.config.alerts.reserve_s, prediction.rul_lower_s
    if reserve_s is None or lower_s is None:
        return math.nan
    if reserve_can_wait(prediction, reserve_s):
        return max(lower_s, (1 + _LONGEST_WAIT) * reserve_s)
    return math.nan if lower_s < reserve_s * (RESERVE_CLEARS_AT if prediction.reason == "reserve" else 1.0) else lower_s


def predicted_countdowns(battery: Battery, snapshot: Tracker) -> Countdowns:
    return countdowns_of(battery, predict(battery, snapshot)) if battery.counts_down else Countdowns()


def advance(battery: Battery, tracker: Tracker, samples: Samples) -> tuple[Tracker, list[Tracker]]:
    """The tracker after these samples, and a snapshot for each prediction that fell due.

    Rows are taken in the order given. One that is not after the newest is late, and is not filtered. Where the config
    has `runs: auto` and a run ends, the rest of the rows start the next.
    """
    snapshots: list[Tracker] = []
    while True:
        progress = take_samples(battery, tracker, samples, partial(predicted_countdowns, battery))
        snapshots += progress.snapshots
        if progress.ending is None:
            return progress.tracker, snapshots
        tracker = start_run(battery, progress.tracker if battery.config.same_pack else None)
        samples = samples[progress.taken :]
