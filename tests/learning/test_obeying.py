"""Fleets that turn back when told, and so hardly ever see their cut-off."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from prognoser.learning.exploration import depth_seen
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.obeying import Sortie, compare
from prognoser.learning.season import play, play_obeying
from prognoser.learning.summary import summarise
from prognoser.learning.track_record import track_record
from prognoser.prognosis import predict
from tests.circuit import codes
from tests.learning.fleet import CONFIG, REST_ROWS, columns_of, followed, left_s, run_of, taught
from tests.learning.test_fleets import cells_in_series, config_with

HOME_S = 600


@pytest.fixture(scope="module")
def obeyed():
    """Twelve runs on a datasheet that overstates the capacity by a third: the knowledge after each, and the runs."""
    rng, knowledge, history = np.random.default_rng(0), Knowledge.of(CONFIG), []
    for seed in range(12):
        run = run_of("a", columns_of(rng.normal(0.9, 0.01), rng.normal(2, 0.1), seed=seed))
        (knowledge, _, summary), turn_s = play_obeying(knowledge, run, HOME_S)
        history.append((knowledge, Sortie(run, turn_s), summary))
    return tuple(zip(*history, strict=True))


def test_a_fleet_that_never_sees_its_cutoff_comes_to_use_most_of_its_pack(obeyed):
    _, sorties, summaries = obeyed
    shares = [(each.turn_s + HOME_S) / each.run.span.end_s for each in sorties]
    # An honest 90% bound may be passed once in twenty runs.
    assert sum(share > 1 for share in shares) == sum(summary.reached_cutoff for summary in summaries) <= 1
    assert max(shares[:4]) < 1
    assert shares[0] < 0.93 < min(shares[6:])


def test_its_track_record_has_figures(obeyed):
    _, sorties, summaries = obeyed
    home = [k for k in range(6, 12) if not summaries[k].reached_cutoff]
    record = track_record([summaries[k] for k in home])
    assert (record.runs_to_cutoff, record.early) == (0, None)
    # It goes by the last prediction, and the datasheet still overstates the stretch that no run has seen.
    assert 0.85 < record.used < compare([sorties[k] for k in home], 0, HOME_S, 0.05).bounds.used
    assert record.rehearsal.runs == len(home)
    assert record.rehearsal.early < 0.1 and record.rehearsal.accuracy > 0.85


def test_it_says_how_deep_it_has_seen_and_what_a_supervised_run_would_gain():
    assert depth_seen(Knowledge.of(CONFIG), CONFIG) is None
    short = taught([run_of("a", columns_of(share=0.6, seed=seed)) for seed in range(5)])
    drained = learn(short, run_of("a", columns_of(seed=5)))
    before, after = depth_seen(short, CONFIG), depth_seen(drained, CONFIG)
    whole = columns_of()
    assert before.charge_ah == pytest.approx(0.6 * np.trapezoid(whole["current_a"], whole["time_s"]) / 3600, rel=0.05)
    assert before.share_seen == pytest.approx(0.6, abs=0.12)
    assert after.share_seen > 0.98
    assert before.supervised_run_gain_s > 200 > after.supervised_run_gain_s


def test_thresholds_are_the_best_in_hindsight():
    """With like runs at a steady load, the best charge is all but that of the way home."""
    runs = [run_of("a", columns_of(currents_a=np.full(500, 2.0), seed=seed)) for seed in range(4)]
    end_s = min(run.span.end_s for run in runs)
    found = compare([Sortie(run, end_s - HOME_S + 500 * (k == 0)) for k, run in enumerate(runs)], 0, HOME_S, 0.05)
    assert (found.bounds.stranded, found.bounds.used) == pytest.approx((0.25, 0.75), abs=0.01)
    assert found.best_charge.threshold == pytest.approx(2 * (end_s - HOME_S) / 3600, rel=0.01)
    turning_v = np.interp(end_s - HOME_S, runs[0].log.time_s, runs[0].log.voltage_v)
    assert found.best_voltage.threshold == pytest.approx(turning_v, abs=0.02)
    assert found.best_charge.stranded == found.best_voltage.stranded == 0


@pytest.mark.parametrize(("confidence", "is_said"), [(0.9, False), (0.99, True)])
def test_a_confidence_that_the_runs_cannot_vouch_for_is_said(obeyed, confidence, is_said):
    run = run_of("a", columns_of(0.9))
    battery, tracker, _ = followed(obeyed[0][-1], run, 100, prediction={"confidence": confidence})
    prediction = predict(battery, tracker)
    assert ("unproven_confidence" in codes(prediction)) == is_said
    assert prediction.trusted and "calibration" in prediction.corrections


LEVELS_A = st.lists(st.sampled_from([-3.0, 0.0, 0.05, 0.5, 2.0, 8.0]), min_size=1, max_size=12)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    levels_a=LEVELS_A, hold=st.integers(1, 40), first=st.integers(0, 30), count=st.integers(0, 300), known=st.booleans()
)
def test_a_run_cut_at_any_point_is_learned_or_refused_with_a_reason(obeyed, levels_a, hold, first, count, known):
    """The load stops, creeps, surges and brakes, as a car's does."""
    currents_a = np.append(np.resize(np.repeat(levels_a, hold), 300), np.full(700, 3.0))
    run = run_of("a", columns_of(currents_a=currents_a))
    run = replace(run, samples=run.samples[first : first + count])
    before = obeyed[0][-1] if known else Knowledge.of(CONFIG)
    after, _, _ = play(before, run)
    assert after.revision == before.revision + 1
    assert bool(after.refusal) == (after.runs == before.runs)
    assert Knowledge.from_bytes(after.to_bytes()).model("a") == after.model("a")
    assert summarise(run).reached_cutoff == bool(run.span and run.span.reached_cutoff)


@pytest.mark.slow
@pytest.mark.parametrize("weakest", [0.6, 0.75, 0.9])
def test_once_a_pack_has_shown_a_weak_cell_its_bounds_hold_through_short_runs(weakest):
    config = config_with(model=CONFIG.model.model_dump() | {"cells": 4}, cutoff_v=12.8)

    def run(name, seed, share=1.0):
        columns, cells_v = cells_in_series([1, weakest if name == "weak" else 1, 1, 1], 10 * seed)
        whole = run_of(name, columns | {"voltage_v": cells_v.sum(axis=1)}, config)
        return replace(whole, samples=whole.samples[: int(share * len(whole.samples))])

    knowledge, early = taught([run(name, seed) for seed, name in enumerate([*"abcabc", "weak"])]), []
    for seed, share in enumerate([0.6, 0.6, 0.6, 1, 0.6, 1, 1, 1], 10):
        whole = run("weak", seed)
        battery, _, snapshots = followed(knowledge, whole, prediction={"every_s": 150})
        before_end = [each for each in snapshots if REST_ROWS * 10 < each.time_s < whole.span.end_s]
        early += [predict(battery, each).rul_lower_s > left_s(whole, each) + 1 for each in before_end]
        knowledge = taught([run("weak", seed, share), run("a", seed + 50)], knowledge)
    assert np.mean(early) <= 0.05
