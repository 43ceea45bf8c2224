"""Whole measured seasons from a datasheet, held to their targets. Credit for the data is in docs/accuracy.md."""

import csv
import itertools
import json
from statistics import fmean

import numpy as np
import pytest

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.obeying import Sortie, compare
from prognoser.learning.run import Run
from prognoser.learning.scores import Trace, early, usable
from prognoser.learning.season import play, play_obeying
from prognoser.learning.track_record import track_record
from prognoser.prediction.alerts import alert_changes
from prognoser.prognosis import BatteryConfig, Samples, predict
from tests.learning.fleet import followed, taught
from tests.measured import measured

pytestmark = pytest.mark.slow

BEST_THRESHOLDS = {"flights": (0.81, 0.60), "cells": (0.91, 0.84)}


def runs_of(season):
    settings = {
        "model": season["datasheet"],
        "cutoff_v": season["cutoff_v"],
        "prediction": {"every_s": season["every_s"]},
    }
    config, folder = BatteryConfig.model_validate(settings), measured(season["folder"])
    for row in csv.DictReader((folder / "runs.csv").read_text().splitlines()):
        time_s, voltage_v, current_a = np.loadtxt(folder / row["log"], delimiter=",", skiprows=1).T[:3]
        load = voltage_v * current_a if season["send"] == "power_w" else current_a
        samples = Samples.from_columns(time_s, voltage_v=voltage_v, **{season["send"]: load})
        same_pack = bool(row["pack"]) and not season.get("unnamed")
        yield Run(row["pack" if same_pack else "vehicle"], config, samples, same_pack)


def accuracy_at_rest(knowledge, run):
    battery, tracker, _ = followed(knowledge, run, np.searchsorted(run.log.time_s, run.span.start_s))
    return max(0, 1 - abs((predict(battery, tracker).rul_median_s or 0) / (run.span.end_s - run.span.start_s) - 1))


def sounds_a_false_alarm(predictions, span):
    """Whether the lower bound fell under a fifth of the run's length within its first quarter."""
    trace, length_s = Trace.of(predictions, span.start_s, span.end_s), span.end_s - span.start_s
    return bool((trace.lower_s[trace.time_s - span.start_s < length_s / 4] < length_s / 5).any())


def season_of(name):
    return json.loads(measured("seasons.json").read_text())[name]


@pytest.mark.parametrize("name", ["flights", "flights-unnamed", "cells"])
def test_a_season_meets_its_targets(name):
    season = season_of(name)
    runs, summaries, at_rest, alarms, surer = list(runs_of(season)), [], [], [], []
    knowledge, warned = Knowledge.of(runs[0].config), []
    for number, run in enumerate(runs):
        is_judged = number >= season["warm_up"] and run.span and run.span.reached_cutoff
        if is_judged:
            at_rest.append(accuracy_at_rest(knowledge, run))
        if is_judged and name == "flights":
            battery, _, snapshots = followed(knowledge, run, prediction={"every_s": 30, "confidence": 0.99})
            surer.append(Trace.of([predict(battery, each) for each in snapshots], *run.span[:2]).judged())
        knowledge, predictions, summary = play(knowledge, run)
        summaries.append(summary)
        if span := run.span:
            warned += [bool(each.warnings) for each in predictions if span.start_s < each.time_s < span.end_s]
        if is_judged:
            alarms.append(sounds_a_false_alarm(predictions, run.span))
    first, record = track_record(summaries[: season["warm_up"]]), track_record(summaries[season["warm_up"] :])
    targets = season["targets"]
    assert record.accuracy >= targets["accuracy"]
    assert record.early <= targets["early"]
    assert record.late <= targets["late"]
    assert record.interval_score <= targets["loss"]
    assert record.opening <= targets["opening"]
    assert record.closing <= targets["closing"]
    assert fmean(alarms) <= targets["alarms"]
    assert fmean(warned) < 0.03
    assert fmean(at_rest) >= targets["before"]
    assert first.early <= targets["at first"]
    if surer := [trace for trace in surer if len(trace.time_s)]:
        assert fmean(map(early, surer)) <= season_of("flights-99")["targets"]["early"]
        assert fmean(map(usable, surer)) >= season_of("flights-99")["targets"]["usable"]


def raised_by(battery, snapshot):
    return {each.code for each in alert_changes(battery.config, {}, predict(battery, snapshot))}


def test_a_pack_that_was_good_to_go_raises_no_reserve_as_it_lifts_off():
    runs, first_alerts_s = list(itertools.islice(runs_of(season_of("flights-unnamed")), 36)), []
    knowledge = taught(runs[:20])
    for run in runs[20:]:
        lifted = int(np.searchsorted(run.log.time_s, run.span.start_s + 60))
        battery, _, snapshots = followed(knowledge, run, lifted, prediction={"every_s": 5}, alerts={"reserve_s": 120})
        low = (each for each in snapshots if "reserve" in raised_by(battery, each))
        first_alerts_s.append(next((each.time_s - run.span.start_s for each in low), None))
        knowledge = taught([run], knowledge)
    # A young group's bounds are so wide that a few packs are called low on the ground.
    assert first_alerts_s.count(None) >= 12 and all(time_s is None or time_s < 0 for time_s in first_alerts_s)


@pytest.mark.parametrize("name", ["flights", "cells"])
def test_a_fleet_that_obeys_meets_its_targets(name):
    season = season_of(name)
    home_s, targets = season["home_s"], season["obeyed"]
    runs, sorties = list(runs_of(season | {"every_s": home_s / 6})), []
    knowledge = Knowledge.of(runs[0].config)
    for run in runs:
        (knowledge, _, _), turn_s = play_obeying(knowledge, run, home_s)
        sorties.append(Sortie(run, turn_s))
    found = compare(sorties, season["warm_up"], home_s, 0.05)
    assert found.bounds.stranded <= targets["stranded"]
    assert found.bounds.used >= targets["used"]
    assert found.warm_up.stranded <= targets["at first"]
    # The figures that were published with the seasons, from another implementation.
    assert (found.best_voltage.used, found.best_charge.used) == pytest.approx(BEST_THRESHOLDS[name], abs=0.015)
