"""Flights to predict on under the model of a group that has learned, as users run it. It runs on e646699 too."""

import csv
import json

from benchmarks import real_work
from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import Battery, BatteryConfig, Samples, Tracker
from tests.measured import DATA


def snapshots(every: int = 8) -> list[tuple[Battery, Tracker]]:
    """The group learns from the season's warm-up, from a datasheet. Some of the later flights are then predicted."""
    config, warm_up, flights = _season()
    knowledge = Knowledge.of(BatteryConfig.model_validate(config))

    def as_member(pack: str | None) -> dict[str, object]:
        return config | {"model": knowledge.model(pack).model_dump(), "group": "flights"}

    for pack, log in flights[:warm_up]:
        knowledge = learn(knowledge, Run(pack, BatteryConfig(**as_member(pack)), Samples.from_columns(**log)))
    later = flights[warm_up::every]
    return [case for pack, log in later for case in real_work.Work(as_member(pack), []).snapshots(log)]


def _season() -> tuple[dict[str, object], int, list[tuple[str | None, real_work.Columns]]]:
    """The group's config, the number of flights in its warm-up, and each flight's pack and log."""
    if not DATA.is_dir():
        simulated = real_work.flights()
        return simulated.config, 4, [("pack", log) for log in simulated.logs]
    season, folder = json.loads((DATA / "seasons.json").read_text())["flights"], DATA / "season-flights"
    config = {"model": season["datasheet"], "cutoff_v": season["cutoff_v"], "prediction": {"every_s": 30}}
    with (folder / "runs.csv").open() as file:
        flights = [(run["pack"] or None, real_work.read(folder / run["log"])) for run in csv.DictReader(file)]
    return config, season["warm_up"], flights
