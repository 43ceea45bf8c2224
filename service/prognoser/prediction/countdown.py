"""Between predictions the lower bound counts down, and a prediction is due at once when it passes the reserve.

That is the one place where tracking needs a prediction's result. It is a pure function of the snapshot, so it is the
same whether a worker has published it already or it is worked out on the spot.
"""

import math
from functools import partial

from prognoser.battery.battery import Battery
from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.prediction.alerts import RESERVE_CLEARS_AT, reserve_can_wait
from prognoser.prediction.predict import predict
from prognoser.tracking.advance import start_run, take_samples
from prognoser.tracking.tracker import Tracker

# An alert that waits for the end of a take-off is judged again after this share of the reserve.
_LONGEST_WAIT = 0.1


def countdown_end_s(battery: Battery, prediction: Prediction) -> float:
    """When the lower bound runs out. NaN if there is none to go by, or if it has raised the alert already."""
    reserve_s, lower_s = battery.config.alerts.reserve_s, prediction.rul_lower_s
    if reserve_s is None or lower_s is None or prediction.time_s is None:
        return math.nan
    if reserve_can_wait(prediction, reserve_s):
        return prediction.time_s + max(lower_s, (1 + _LONGEST_WAIT) * reserve_s)
    has_alerted = lower_s < reserve_s * (RESERVE_CLEARS_AT if prediction.reason == "reserve" else 1.0)
    return math.nan if has_alerted else prediction.time_s + lower_s


def predicted_countdown_end_s(battery: Battery, snapshot: Tracker) -> float:
    return math.nan if battery.config.alerts.reserve_s is None else countdown_end_s(battery, predict(battery, snapshot))


def advance(battery: Battery, tracker: Tracker, samples: Samples) -> tuple[Tracker, list[Tracker]]:
    """The tracker after these samples, and a snapshot for each prediction that fell due.

    Rows are taken in the order given. One that is not after the newest is late, and is not filtered. Where the config
    has `runs: auto` and a run ends, the rest of the rows start the next.
    """
    snapshots: list[Tracker] = []
    while True:
        progress = take_samples(battery, tracker, samples, partial(predicted_countdown_end_s, battery))
        snapshots += progress.snapshots
        if progress.ending is None:
            return progress.tracker, snapshots
        tracker = start_run(battery, progress.tracker if battery.config.same_pack else None)
        samples = samples[progress.taken :]
