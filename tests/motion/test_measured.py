"""Routes on measured runs, each predicted from those before it, at the start and after one and two thirds."""

import csv
import json

import numpy as np
import pytest

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, predict, start_run
from tests.measured import measured


# The limits are the errors of a plain regression on length, climb, speed and payload.
@pytest.mark.slow
@pytest.mark.parametrize(("name", "most_runs", "most_error"), [("deliveries", 80, 0.064), ("commutes", 60, 0.19)])
def test_a_routes_energy_beats_a_plain_regression_and_its_upper_bound_holds(name, most_runs, most_error):
    spec = json.loads(measured("routes.json").read_text())[name]
    folder, settings = measured(spec["folder"]), {"model": spec["datasheet"], "cutoff_v": spec["cutoff_v"]}
    routes, knowledge = json.loads((folder / "routes.json").read_text()), Knowledge.of(BatteryConfig(**settings))
    errors, is_over = [], []
    for number, row in enumerate(list(csv.DictReader((folder / "runs.csv").read_text().splitlines()))[:most_runs]):
        log, same_pack = np.genfromtxt(folder / row["log"], delimiter=",", names=True), bool(row["pack"])
        config = BatteryConfig(**settings | {"model": knowledge.model(name, same_pack), "load": routes[row["log"]]})
        samples, battery = Samples.from_columns(**{each: log[each] for each in log.dtype.names}), Battery(config)
        left_wh = (np.diff(log["time_s"]) * (log["voltage_v"] * log["current_a"])[1:])[::-1].cumsum()[::-1] / 3600
        for stop in (1, len(log) // 3, 2 * len(log) // 3):
            if number >= spec["warm_up"] and (true_wh := left_wh[stop - 1]) > 0.1 * left_wh[0]:
                said = predict(battery, advance(battery, start_run(battery), samples[:stop])[0]).to_finish.energy_wh
                errors.append(min(abs(said.median / true_wh - 1), 1))
                is_over.append(true_wh > said.upper)
        knowledge = learn(knowledge, Run(name, config, samples, same_pack))
    assert np.mean(errors) < most_error
    assert np.mean(is_over) < 0.08
