import pytest

from prognoser.prediction.alerts import alert_changes
from prognoser.prediction.countdown import countdowns_of
from prognoser.prognosis import Battery, BatteryConfig, Prediction

UNKNOWN = {"status": "unknown"}


def changes(settings, predictions, active=(), **config):
    """For each change: the index of its prediction, its code, and whether it raises."""
    config = BatteryConfig.model_validate({"model": "rover-cell", "alerts": settings, **config})
    active, found = dict(active), []
    for index, fields in enumerate(predictions):
        prediction = Prediction(**{"time_s": index, "status": "ok", "method": "form", "confidence": 0.9} | fields)
        for change in list(alert_changes(config, active, prediction)):
            found.append((index, change.code, change.active))
            active = {code: value for code, value in active.items() if code != change.code}
            active |= {change.code: change.threshold} if change.active else {}
    return found


def lower(*bounds_s):
    return [{"rul_lower_s": bound_s} for bound_s in bounds_s]


def chance(*chances):
    return [{"completion_probability": each} for each in chances]


def test_a_bound_that_hovers_at_the_reserve_alerts_once():
    found = changes({"reserve_s": 600}, lower(700, 600, 599, 601, 590, 719, 580, 720, 601, 0))
    assert found == [(2, "reserve", True), (7, "reserve", False), (9, "reserve", True)]


@pytest.mark.parametrize(("level", "not_yet", "cleared"), [(0.5, 0.59, 0.61), (0.9, 0.94, 0.96), (1.0, 0.999, 1.0)])
def test_the_chance_must_rise_well_above_its_level_to_clear(level, not_yet, cleared):
    found = changes({"min_completion_probability": level}, chance(level, level - 0.01, not_yet, level - 0.01, cleared))
    assert found == [(1, "completion", True), (4, "completion", False)]


def test_an_unknown_prediction_is_an_alert_of_its_own_and_leaves_the_others_be():
    low = {"rul_lower_s": 1, "completion_probability": 0}
    found = changes({"reserve_s": 600, "min_completion_probability": 0.9}, [UNKNOWN, low, UNKNOWN, low])
    assert [change for change in found if change[1] != "untrusted"] == [(1, "reserve", True), (1, "completion", True)]
    assert [active for _, code, active in found if code == "untrusted"] == [True, False, True, False]


def test_bounds_that_are_not_trusted_raise_an_alert_but_clear_none():
    distrusted = [fields | {"trusted": False} for fields in lower(50, 5000)]
    found = changes({"reserve_s": 600}, [*distrusted, *lower(5000)])
    assert found == [(0, "reserve", True), (0, "untrusted", True), (2, "reserve", False), (2, "untrusted", False)]


@pytest.mark.parametrize(("lower_s", "expected"), [(590, True), (700, True), (720, False)])
def test_a_countdown_through_the_reserve_alerts_unless_the_new_bound_is_well_above_it(lower_s, expected):
    assert bool(changes({"reserve_s": 600}, [{"rul_lower_s": lower_s, "reason": "reserve"}])) == expected


def test_a_battery_with_no_alerts_set_gets_none():
    assert changes({}, [UNKNOWN, {"status": "depleted", "rul_lower_s": 0}]) == []


def test_a_bound_past_the_horizon_clears_only_if_the_horizon_is_past_the_reserve():
    predictions = [*lower(50), {"status": "beyond_horizon"}]
    assert changes({"reserve_s": 600}, predictions) == [(0, "reserve", True), (1, "reserve", False)]
    assert changes({"reserve_s": 600}, predictions, prediction={"horizon_s": 100}) == [(0, "reserve", True)]


def test_a_plan_with_no_end_clears_but_an_empty_battery_does_not():
    predictions = [*chance(None, 0.1), {"status": "depleted"}, *chance(None)]
    assert changes({"min_completion_probability": 0.9}, predictions) == [
        (1, "completion", True),
        (2, "cutoff", True),
        (3, "completion", False),
        (3, "cutoff", False),
    ]


def test_an_alert_taken_out_of_the_config_clears():
    assert changes({}, lower(1, 1), active={"reserve": 600}) == [(0, "reserve", False)]


@pytest.mark.parametrize(
    ("corrections", "lower_s", "median_s", "is_raised"),
    [
        (["calibration"], 100, 400, False),
        (["calibration"], 30, 400, True),
        (["calibration"], 90, 150, True),
        ([], 10, 50, False),
        ([], 10, 45, True),
    ],
)
def test_at_take_off_the_alert_waits_unless_the_pack_is_surely_low(corrections, lower_s, median_s, is_raised):
    fields = {"rul_lower_s": lower_s, "rul_median_s": median_s, "corrections": corrections, "provisional": True}
    found = changes({"reserve_s": 120}, [fields, fields | {"provisional": False}])
    assert found == [(0 if is_raised else 1, "reserve", True)]


@pytest.mark.parametrize(("lower_s", "due_s"), [(100, 12), (200, 80)])
def test_an_alert_that_waits_is_judged_again_whatever_the_schedule(lower_s, due_s):
    battery = Battery(BatteryConfig.model_validate({"model": "rover-cell", "alerts": {"reserve_s": 120}}))
    bounds = {"rul_lower_s": lower_s, "rul_median_s": 400, "provisional": True}
    prediction = Prediction(time_s=0, status="ok", method="form", confidence=0.9, **bounds)
    assert countdowns_of(battery, prediction)[0] - 120 == pytest.approx(due_s)
