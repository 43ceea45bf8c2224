"""What a battery is said to be doing, and how long it would last before it starts."""

import pytest

from prognoser.prediction.endurance import endurance
from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run
from prognoser.tracking.runs.phase import phase_of
from tests.discharges import CONFIG, discharge


def tracked(samples, **changes):
    battery = Battery(BatteryConfig.model_validate(CONFIG | changes))
    tracker = start_run(battery)
    return battery, advance(battery, tracker, Samples.from_records(samples))[0] if samples else tracker


def held(from_s, to_s, voltage_v, current_a):
    return [
        {"time_s": t, "voltage_v": voltage_v + 1e-5 * t % 7e-4, "current_a": current_a} for t in range(from_s, to_s, 10)
    ]


WORK = discharge(100)
PARKED = held(0, 100, 4.15, 0.01)


@pytest.mark.parametrize(
    ("samples", "changes", "phase"),
    [
        ([], {}, "waiting"),
        (PARKED, {}, "ready"),
        (held(0, 50, 3.95, -1.0), {}, "charging"),
        (WORK[:3], {}, "discharging"),
        (WORK, {}, "discharging"),
        (WORK + held(1000, 1100, 4.05, 0.02), {}, "resting"),
        (WORK + held(1000, 1060, 4.12, -0.5), {}, "discharging"),
        (WORK + held(1000, 1400, 4.12, -0.5), {}, "charging"),
        (WORK, {"cutoff_v": 3.97}, "depleted"),
        (WORK + held(1000, 1100, 4.05, 0.0), {"cutoff_v": 3.97}, "depleted"),
        (discharge(100, step_s=1000, current_a=0.01), {}, "discharging"),
        ([{"time_s": 0, "voltage_v": 4.1}], {}, None),
        (discharge(300), {"discharge_sign": "negative"}, None),
    ],
)
def test_the_phase_follows_the_readings(samples, changes, phase):
    assert phase_of(*tracked(samples, **changes)) == phase


def test_idling_is_never_taken_for_the_job():
    unknown = endurance(*tracked(PARKED))
    assert (unknown.status, [warning.code for warning in unknown.warnings]) == ("unknown", ["no_usual_load"])


def test_a_plan_counts_from_its_start_however_long_the_wait():
    steps = [{"duration_s": 90, "current_a": 2.0}, {"duration_s": 60, "current_a": 1.0}]
    battery, tracker = tracked(PARKED, load={"kind": "segments", "segments": steps})
    # The first step draws 90 C more than the second would, which is that many seconds at 1 A.
    lost_s = predict(battery, tracker).rul_median_s - endurance(battery, tracker).rul_median_s
    assert lost_s == pytest.approx(90, rel=0.02)
