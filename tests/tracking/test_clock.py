"""Wild, wrapped, restarted and coarse clocks."""

import numpy as np
import pytest

from prognoser.prognosis import Samples, Tracker, advance, describe, start_run
from tests.circuit import battery, bounds, codes
from tests.published import publish, rows, to_cutoff

CLEAN = rows(to_cutoff(), slice(1501))
ALERTS = {"alerts": {"reserve_s": 600}}


def shown(times_s):
    return CLEAN | {"time_s": np.asarray(times_s, dtype=float)}


@pytest.mark.parametrize("row", [0, 1, 700])
@pytest.mark.parametrize("wild_s", [1.79e9, 1e6])
@pytest.mark.parametrize("config", [{}, ALERTS])
def test_one_wild_time_costs_one_sample(row, wild_s, config):
    times_s, tracked = CLEAN["time_s"].copy(), battery(cutoff_v=3.0, **config)
    times_s[row] = wild_s
    found, expected = publish(tracked, shown(times_s)), publish(tracked, rows(CLEAN, np.arange(1501) != row))
    assert found.predictions == expected.predictions and found.alerts == []


def test_a_wild_time_is_undone_across_requests_and_restarts():
    tracked, times_s = battery(cutoff_v=3.0, **ALERTS), CLEAN["time_s"].copy()
    times_s[20] = 5000
    tracker = start_run(tracked)
    for row in Samples.from_columns(**shown(times_s)).rows[:30]:
        tracker, due = advance(tracked, tracker, Samples(row[None]))
        tracker = Tracker.from_bytes(tracker.to_bytes())
        assert due == []
    assert tracker.time_s == 29


def test_a_prediction_at_a_time_that_seemed_plausible_is_replaced_at_once():
    times_s = CLEAN["time_s"].copy()
    times_s[750] = 3000
    found = publish(battery(cutoff_v=3.0), shown(times_s))
    assert [each.time_s for each in found.predictions[6:11]] == [700, 3000, 751, 800, 900]
    assert found.unscheduled() == [("clock", 751)]


def test_a_real_gap_is_predicted_from_its_own_sample_once_the_next_bears_it_out():
    columns = rows(CLEAN, (CLEAN["time_s"] < 650) | (CLEAN["time_s"] >= 950))
    plain, alerted = (publish(battery(cutoff_v=3.0, **config), columns) for config in ({}, ALERTS))
    assert alerted.predictions == plain.predictions and 950 in [each.time_s for each in plain.predictions]


@pytest.mark.parametrize(
    "times_s",
    [
        np.where(np.arange(1501) < 800, 4294967.296, 0) + np.arange(1501),
        np.arange(1501) % 800,
        np.minimum(np.arange(1501), 800),
    ],
    ids=["wraps", "restarts", "stops"],
)
def test_a_lost_clock_makes_the_latest_prediction_unknown_with_an_alert(times_s):
    found = publish(battery(cutoff_v=3.0, **ALERTS), shown(times_s))
    last = found.predictions[-1]
    assert (last.status, last.reason, codes(last)) == ("unknown", "fault", {"clock_went_back"})
    assert found.active() == {"untrusted"}


def test_a_restarted_clock_that_catches_up_finds_the_charge_used_meanwhile():
    whole = to_cutoff()
    times_s = np.where(whole["time_s"] < 1200, whole["time_s"], whole["time_s"] - 1200)
    found = publish(battery(cutoff_v=3.0, **ALERTS), rows(whole | {"time_s": times_s}, slice(2701)))
    last = found.predictions[-1]
    assert last.time_s == 1500 and last.rul_lower_s < whole["time_s"][-1] - 2700 < last.rul_upper_s
    assert "untrusted" not in found.active()


@pytest.mark.parametrize("per_tick", [2, 10, 100])
def test_several_readings_in_one_tick_are_ordinary(per_tick):
    tracked = battery(cutoff_v=3.0, **ALERTS)
    columns = {name: values.repeat(per_tick)[per_tick - 1 :] for name, values in rows(CLEAN, slice(301)).items()}
    found = publish(tracked, columns)
    assert found.predictions == publish(tracked, rows(CLEAN, slice(301))).predictions
    assert found.alerts == [] and not describe(tracked, found.tracker).warnings


def test_a_backlog_that_fills_a_gap_is_no_restart():
    order = np.r_[:600, 700:720, 600:700, 720:901]
    assert publish(battery(cutoff_v=3.0, **ALERTS), rows(CLEAN, order)).alerts == []


def test_a_clock_that_is_set_to_the_date_keeps_its_place_in_the_plan():
    steps = [{"duration_s": 2000, "current_a": 2.0}, {"duration_s": 1, "current_a": 0.2}]
    tracked = battery(cutoff_v=3.0, load={"kind": "segments", "segments": steps})
    found = publish(tracked, shown(CLEAN["time_s"] + np.where(CLEAN["time_s"] >= 100, 1.79e9, 0))).predictions[-1]
    assert bounds(found)[1] == pytest.approx(bounds(publish(tracked, CLEAN).predictions[-1])[1], rel=0.15)
