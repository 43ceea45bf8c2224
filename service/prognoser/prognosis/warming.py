"""Getting the hot loops ready before the first real sample."""

from prognoser.battery.battery import Battery
from prognoser.battery.config import BatteryConfig
from prognoser.battery.samples import Samples
from prognoser.prediction.countdown import advance
from prognoser.prediction.forecast import forecast
from prognoser.prediction.predict import predict
from prognoser.tracking.advance import start_run


def warm_up() -> None:
    """Compile every hot loop, or load it from the cache."""
    segments = [{"duration_s": 300, "power_w": {"kind": "uniform", "min": 5, "max": 6}}] * 12
    load = {"kind": "segments", "segments": segments}
    battery = Battery(
        BatteryConfig.model_validate({"model": "rover-cell", "load": load, "prediction": {"samples": 10}})
    )
    tracker = start_run(battery)
    # One sample and many take different ways in.
    for times_s in (range(1), range(1, 300)):
        tracker, _ = advance(battery, tracker, Samples.from_columns(times_s, voltage_v=4, power_w=5))
    predict(battery, tracker)
    forecast(battery, tracker, points=2)
