"""The two pure functions that carry the product, `advance` and `predict`, and what goes with them."""

from prognoser.prognosis.battery import Battery
from prognoser.prognosis.config import BatteryConfig, StatedConfig
from prognoser.prognosis.forecasting import forecast
from prognoser.prognosis.predicting import chance_below, failed_prediction, predict
from prognoser.prognosis.results import Prediction
from prognoser.prognosis.runs import advance, restart_plan, start_run
from prognoser.prognosis.samples import Samples
from prognoser.prognosis.stated import predict_stated
from prognoser.prognosis.status import describe
from prognoser.prognosis.tracker import Tracker
from prognoser.prognosis.warming import warm_up
from prognoser.schema import ConfigError

__all__ = [
    "Battery",
    "BatteryConfig",
    "ConfigError",
    "Prediction",
    "Samples",
    "StatedConfig",
    "Tracker",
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
]
