"""Predicts a suspect snapshot in a process of its own, whose death the worker survives and can be sure of."""

from contextlib import closing

from prognoser.prognosis import Battery, BatteryConfig, Prediction, Tracker, predict
from prognoser.worker.child import Child, Died

# Far more than the work budget takes, even after compiling. Only a model in Python that hangs gets this far.
_TIMEOUT_S = 900.0


def predict_on_trial(config_json: str, tracker: bytes) -> Prediction | None:
    """The same numbers as `predict` gives, or None if each process that tried came to an early end."""
    with closing(Child(_TIMEOUT_S)) as child:
        try:
            return child.call(_predict_stored, config_json, tracker)
        except Died:
            return None


def _predict_stored(config_json: str, tracker: bytes) -> Prediction:
    return predict(Battery(BatteryConfig.model_validate_json(config_json)), Tracker.from_bytes(tracker))
