"""What a vehicle may be told about its battery: only bounds that are recent, and that the service stands by."""

import math
from dataclasses import dataclass

from prognoser_client.replies import Alert, Battery, Notice, Prediction

# A prediction that two newer ones should have replaced says nothing any more.
STALE_PERIODS = 2
STALE_SLACK_S = 10.0
# For this long after arming, the load may still be that of motors that are spinning up.
SPINNING_UP_S = 10.0
# A service from before predictions had `trusted` says the same with these warnings.
DISTRUSTING = ("model_mismatch", "unlike_model", "current_sign_suspect", "clock_went_back")

NO_PREDICTION = "no prediction yet"
STALE = "no recent prediction"
JUST_ARMED = "just armed"


@dataclass(frozen=True, kw_only=True)
class Advice:
    """The time left as of now. Unknown is NaN, and then `doubt` says why."""

    lower_s: float = math.nan
    median_s: float = math.nan
    upper_s: float = math.nan
    turn_back_s: float = math.nan
    to_home_s: float = math.nan
    """The upper bounds on what the way home takes, here and in the next."""
    to_home_wh: float = math.nan
    home_probability: float = math.nan
    completion_probability: float = math.nan
    doubt: str | None = None
    alerts: tuple[Alert, ...] = ()
    warnings: tuple[Notice, ...] = ()


def advise(
    battery: Battery | None, now_s: float, armed_at_s: float = -math.inf, home_since_s: float = -math.inf
) -> Advice:
    """The battery's newest bounds, counted down to `now_s` on the vehicle's clock.

    Bounds from before the vehicle was armed are for its idle load, and would promise hours to one that is taking off.
    A way home from before `home_since_s` may lead to the home of an earlier flight.
    """
    if battery is None or (prediction := battery.prediction) is None or prediction.time_s is None:
        return Advice(doubt=NO_PREDICTION)
    settings = battery.config["prediction"]
    age_s = max(0.0, now_s - prediction.time_s)
    is_stale = age_s > STALE_PERIODS * settings["every_s"] + STALE_SLACK_S
    if (
        doubt := STALE
        if is_stale
        else JUST_ARMED
        if prediction.time_s < armed_at_s + SPINNING_UP_S
        else _doubt(prediction)
    ):
        return Advice(doubt=doubt, alerts=battery.alerts, warnings=prediction.warnings)

    def counted_down(rul_s: float | None, past_horizon_s: float) -> float:
        return max(0.0, (past_horizon_s if rul_s is None else rul_s) - age_s)

    known = {name: value for name, value in prediction.raw.items() if value is not None}
    home = known if prediction.time_s >= home_since_s else {}
    return Advice(
        turn_back_s=counted_down(home["turn_back_s"], 0) if "turn_back_s" in home else math.nan,
        to_home_s=home["to_home"]["time_s"]["upper"] if "to_home" in home else math.nan,
        to_home_wh=home["to_home"]["energy_wh"]["upper"] if "to_home" in home else math.nan,
        home_probability=home.get("home_probability", math.nan),
        completion_probability=known.get("completion_probability", math.nan),
        # Nothing was simulated past the horizon, so the lower bound can promise no more than that.
        lower_s=counted_down(prediction.rul_lower_s, settings["horizon_s"]),
        median_s=counted_down(prediction.rul_median_s, math.inf),
        upper_s=counted_down(prediction.rul_upper_s, math.inf),
        alerts=battery.alerts,
        warnings=prediction.warnings,
    )


def _doubt(prediction: Prediction) -> str | None:
    """Why the bounds must not be used, in a few words; None if they may be."""
    codes = [warning.code for warning in prediction.warnings]
    distrusting = [code for code in codes if code in DISTRUSTING]
    if prediction.status in ("ok", "beyond_horizon", "depleted") and prediction.raw.get("trusted", not distrusting):
        return None
    return ", ".join(distrusting or codes).replace("_", " ") or "not trusted"
