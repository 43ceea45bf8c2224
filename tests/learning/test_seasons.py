"""Whole measured seasons from a datasheet, held to their targets. Credit for the data is in docs/accuracy.md."""

import csv
import json
from statistics import fmean

import numpy as np
import pytest

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.run import Run
from prognoser.learning.season import play
from prognoser.learning.track_record import track_record
from prognoser.prognosis import BatteryConfig, Samples, predict
from tests.learning.fleet import followed
from tests.measured import measured

pytestmark = pytest.mark.slow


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


@pytest.mark.parametrize("name", ["flights", "flights-unnamed", "cells"])
def test_a_season_meets_its_targets(name):
    season = json.loads(measured("seasons.json").read_text())[name]
    runs, summaries, at_rest = list(runs_of(season)), [], []
    knowledge = Knowledge.of(runs[0].config)
    for number, run in enumerate(runs):
        if number >= season["warm_up"] and run.span and run.span.reached_cutoff:
            at_rest.append(accuracy_at_rest(knowledge, run))
        knowledge, _, summary = play(knowledge, run)
        summaries.append(summary)
    first, record = track_record(summaries[: season["warm_up"]]), track_record(summaries[season["warm_up"] :])
    targets = season["targets"]
    assert record.accuracy >= targets["accuracy"]
    assert record.early <= targets["early"]
    assert record.late <= targets["late"]
    assert record.interval_score <= targets["loss"]
    assert fmean(at_rest) >= targets["before"]
    assert first.early <= targets["at first"]
