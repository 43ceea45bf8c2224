"""A prediction from where the battery is now, with something changed."""

from typing import Annotated

from pydantic import Field, StrictInt

from prognoser.battery.battery import Battery
from prognoser.battery.config import PredictionSettings
from prognoser.battery.results import Prediction
from prognoser.loads.specs import MAX_SEGMENTS, Home, Load, Payload, Place, Speed
from prognoser.motion.journey import Trial
from prognoser.prediction.next_run import next_run_from
from prognoser.prediction.predict import predict_or_refuse
from prognoser.schema import ConfigError, Schema
from prognoser.tracking.advance import restart_plan, with_home_moved
from prognoser.tracking.tracker import Tracker


class WhatIf(Schema):
    """What to use instead of the battery's own settings."""

    load: Load | None = None
    prediction: PredictionSettings | None = None
    """Fields left out keep the battery's values, here and in `home`."""
    home: Home | None = None
    speed_mps: Speed | None = None
    """For the rest of the route, but for take-offs and landings. With no route, for the way home."""
    payload_kg: Payload | None = None
    """Carried from now on."""
    wait_at: Annotated[StrictInt, Field(ge=0, lt=MAX_SEGMENTS)] | None = None
    """The index of a point of the route, to ask for `longest_wait_s` there."""
    next_run_from: Place | None = None
    """Predict the next run, not this one: from this place, on a full battery unless the config has `initial_soc`."""


def what_if(battery: Battery, tracker: Tracker, asked: WhatIf) -> Prediction:
    """Raises `ConfigError` for a question that does not fit the battery, or that is too much work."""
    if asked.next_run_from:
        battery, tracker = next_run_from(battery, tracker, asked.next_run_from)
    config, changes = battery.config, dict[str, object]()
    if asked.load:
        changes["load"], tracker = asked.load, restart_plan(tracker)
    if asked.prediction:
        changes["prediction"] = config.prediction.model_copy(update=asked.prediction.model_dump(exclude_unset=True))
    if asked.home:
        given = asked.home.model_fields_set | (set(Place.model_fields) if asked.home.is_given else set())
        changes["home"] = (config.home or asked.home).model_copy(update={n: getattr(asked.home, n) for n in given})
        tracker = with_home_moved(tracker) if asked.home.is_given else tracker
    battery = Battery(config.model_copy(update=changes)) if changes else battery
    trial = Trial(asked.speed_mps, asked.payload_kg, asked.wait_at)
    for name, value in zip(Trial._fields, trial, strict=True):
        if value is not None and not (battery.costed_route or (battery.homing and name != "wait_at")):
            raise ConfigError(name, "needs a route whose power is learned" + ", or a home" * (name != "wait_at"))
    return predict_or_refuse(battery, tracker, trial)
