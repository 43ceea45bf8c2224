"""The two pure functions that carry the product, `advance` and `predict`, and what goes with them."""

from prognoser.battery.battery import Battery
from prognoser.battery.config import BatteryConfig, StatedConfig
from prognoser.battery.results import Prediction
from prognoser.battery.samples import Samples
from prognoser.prediction.countdown import advance
from prognoser.prediction.forecast import forecast
from prognoser.prediction.predict import chance_below, failed_prediction, predict
from prognoser.prediction.stated import predict_stated
from prognoser.prediction.what_if import WhatIf, what_if
from prognoser.prognosis.warming import warm_up
from prognoser.schema import ConfigError
from prognoser.tracking.advance import restart_plan, start_run
from prognoser.tracking.status import describe
from prognoser.tracking.tracker import Tracker

__all__ = [
    "Battery",
    "BatteryConfig",
    "ConfigError",
    "Prediction",
    "Samples",
    "StatedConfig",
    "Tracker",
    "WhatIf",
    "advance",
    "chance_below",
    "describe",
    "failed_prediction",
    "forecast",
    "predict",
    "predict_stated",
    "restart_plan",
    "start_run",
    "warm_up",
    "what_if",
]
