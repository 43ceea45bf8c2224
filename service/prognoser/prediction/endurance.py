"""How long a battery would last if its job began now."""

from prognoser.battery.battery import Battery
from prognoser.battery.results import Notice, Prediction
from prognoser.prediction.predict import predict_or_refuse, unknown_from
from prognoser.tracking.advance import restart_plan
from prognoser.tracking.tracker import Tracker

_NO_JOB = Notice(
    code="no_usual_load",
    message="The load of the job is not known yet. State a load, or let the battery's group learn it from a run.",
)


def endurance(battery: Battery, tracker: Tracker) -> Prediction:
    """Under the stated load from its start, or else the usual one. The idling so far says nothing of the job."""
    if battery.planner.whole is not None:
        return predict_or_refuse(battery, restart_plan(tracker))
    learned = battery.cell.learned
    if battery.planner.is_learned and (learned.usual_load or (battery.costed_route and learned.motion)):
        return predict_or_refuse(battery, tracker)
    return unknown_from(battery, tracker, [_NO_JOB])
