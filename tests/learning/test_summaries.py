import numpy as np
import pytest

from prognoser.battery.results import Health, Prediction
from prognoser.learning.ageing import capacity_trend
from prognoser.learning.run import Run
from prognoser.learning.summary import RunScores, RunSummary, summarise
from prognoser.learning.track_record import track_record
from prognoser.prognosis import BatteryConfig, Samples
from tests.circuit import discharge

CONFIG = BatteryConfig(model="rover-cell", cutoff_v=3.0)
# The published circuit lasts this long at 2 A.
LIFE_S = 3802.8


def published(time_s, lower_s, median_s, upper_s):
    ruls_s = {"rul_lower_s": lower_s, "rul_median_s": median_s, "rul_upper_s": upper_s}
    return Prediction(time_s=time_s, status="ok", method="inverse_form", confidence=0.9, **ruls_s)


def summary_of(columns, predictions=(), config=CONFIG):
    return summarise(Run("a", config, Samples.from_columns(**columns), predictions=predictions))


def test_a_summary_tells_what_was_drawn_and_how_the_bounds_fared():
    columns = discharge(np.arange(3811), 2.0, noise_v=0)
    hopeful, right, gloomy = (
        published(803, 3100, 3300, 3500),
        published(1803, 1900, 2000, 2100),
        published(2803, 0, 0, 900),
    )
    summary = summary_of(columns, [published(100, 0, 0, 0), hopeful, right, right, gloomy])
    assert summary.reached_cutoff
    assert summary.duration_s == pytest.approx(LIFE_S, abs=1)
    assert summary.charge_ah == pytest.approx(2 * 3810 / 3600)
    assert summary.energy_wh == pytest.approx(np.trapezoid(2 * columns["voltage_v"]) / 3600, rel=1e-3)
    assert summary.health.capacity == pytest.approx(1, abs=0.02)
    assert (summary.scores.predictions, summary.scores.early, summary.scores.late) == (4, 0.25, 0.25)
    assert summary.scores.interval_score == pytest.approx((400 + 200 + 200 + 900 + 2 * 20 * 100) / 4 / 3803)


def test_a_run_that_stopped_short_can_only_have_outlasted_its_bounds():
    summary = summary_of(
        discharge(np.arange(2001), 2.0), [published(500, 0, 900, 1000), published(900, 5000, 6e3, 7e3)]
    )
    assert not summary.reached_cutoff
    assert summary.scores == RunScores(predictions=2, late=0.5, proven=0.5, used=2000 / 6900)


def test_flawed_telemetry_is_summed_as_the_filter_reads_it():
    columns = discharge(np.arange(1801), 2.0)
    columns["time_s"][[600, 900]] = 4e9, 3
    columns["power_w"] = -columns.pop("current_a") * columns["voltage_v"]
    config = CONFIG.model_copy(update={"discharge_sign": "negative"})
    assert summary_of(columns, config=config).charge_ah == pytest.approx(1.0, rel=2e-3)


def test_what_a_run_did_not_measure_is_unknown():
    assert summary_of({"time_s": []}) == RunSummary()
    summary = summary_of({"time_s": [0, 1, 2], "voltage_v": [4.1] * 3})
    assert (summary.last_time_s, summary.charge_ah, summary.duration_s, summary.health) == (2, None, None, None)


def test_each_run_weighs_the_same_in_a_track_record():
    bad, good = RunScores(predictions=90, early=1.0, late=0.0), RunScores(predictions=3, early=0.0, late=0.0)
    scores = [bad] * 10 + [None] + [good] * 10 + [RunScores(predictions=5, late=0.3)] * 10
    record = track_record([RunSummary(scores=each) for each in scores])
    assert (record.runs, record.runs_to_cutoff, record.early, record.late) == (30, 20, 0.5, pytest.approx(0.1))
    assert [period.early for period in record.trend] == [1.0, 0.0, None]
    assert track_record([]).early is None


def aged(capacities_ah):
    rest = {"capacity": 1, "capacity_std": 0.01, "resistance": 1, "resistance_std": 0.1}
    return [RunSummary(health=Health(capacity_ah=each, **rest)) for each in capacities_ah]


def test_the_bounds_on_a_packs_life_hold_the_truth():
    """The pack loses 4 mAh a run from 2 Ah, so after 40 runs it has 61 more above 1.6 Ah."""
    rng = np.random.default_rng(0)
    trends = [capacity_trend(aged(rng.normal(2 - 0.004 * np.arange(40), 0.02)), 1.6) for _ in range(10)]
    assert sum(each.runs_left_lower <= 61 <= (each.runs_left_upper or 1e9) for each in trends) >= 9
    assert np.median([each.runs_left_median for each in trends]) == pytest.approx(61, rel=0.1)
    assert np.median([each.runs_left_lower for each in trends]) > 61 / 2
    assert np.mean([each.fade_ah_per_run for each in trends]) == pytest.approx(0.004, rel=0.1)


def test_a_pack_that_does_not_fade_has_no_end_in_sight():
    assert capacity_trend(aged([2.0] * 4), 1.6) is None
    assert capacity_trend(aged([2.0] * 30), 1.6).runs_left_upper is None
    assert capacity_trend(aged([1.5] * 30), 1.6).runs_left_upper == 0


def test_one_run_on_the_wrong_pack_does_not_move_a_packs_trend():
    capacities_ah = 2 - 0.004 * np.arange(40)
    clean = capacity_trend(aged(capacities_ah), 1.6)
    capacities_ah[[1, 30]] = 2.6, 1.2
    assert capacity_trend(aged(capacities_ah), 1.6).runs_left_lower == pytest.approx(clean.runs_left_lower, rel=0.1)
