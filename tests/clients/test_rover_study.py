"""A small, seeded version of benchmarks/rover_study.py."""

import pytest

from benchmarks.rover_study import METHODS, PAPER, Score, Trial, coverage, study

pytestmark = pytest.mark.slow

INVERSE_FORM = "inverse FORM"


@pytest.fixture(scope="module")
def scores():
    return study(seeds=4, loads=["waypoints", "window 500 s"], methods=[INVERSE_FORM])


@pytest.mark.parametrize("scenario", ["one-speed", "mixed-speeds"])
def test_waypoints_reach_the_papers_accuracy(scores, scenario):
    case = scenario, "waypoints", INVERSE_FORM
    assert scores[case].accuracy >= PAPER[case][0]
    # One mission's errors all lean one way, so four missions can show only a gross fault.
    assert scores[case].coverage > 70


def test_a_window_serves_one_speed_but_not_mixed_speeds(scores):
    assert scores["one-speed", "window 500 s", INVERSE_FORM].accuracy > 96
    assert scores["mixed-speeds", "window 500 s", INVERSE_FORM].accuracy < 93


def test_the_three_methods_agree():
    trial = Trial("one-speed", seed=0)
    sampled, *others = (Score.of(trial.judge("window 500 s", settings)) for settings in METHODS.values())
    for other in others:
        assert other.accuracy == pytest.approx(sampled.accuracy, abs=1)
        assert other.deviation == pytest.approx(sampled.deviation, rel=0.05)


def test_the_bounds_hold_on_missions_that_nothing_was_tuned_on():
    # So few missions give the share only to about four points either way. docs/rover.md has it from many more.
    assert 82 < coverage(30)["both"].coverage < 97
    assert coverage(20, weak_cell=True)["both"].coverage > 75
