"""Short seasons of simulated `rover-cell` discharges, for the tests of groups."""

from functools import cache

import numpy as np

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import BatteryConfig, Samples
from tests import circuit

GROUP = {"model": "rover-cell", "cutoff_v": 3.2, "prediction": {"every_s": 300}}


@cache
def flight(number, capacity=0.9, current_a=4.0):
    """From rest to the cut-off, every 30 s, as samples. Each number has its own noise."""
    times = np.arange(0, 2400, 30)
    columns = circuit.discharge(times, np.where(times > 0, current_a, 0), capacity=capacity, seed=number)
    end = np.argmax(columns["voltage_v"] <= GROUP["cutoff_v"]) + 1
    return [{name: float(values[row]) for name, values in columns.items()} for row in range(end)]


def as_csv(samples):
    rows = ("{time_s},{voltage_v},{current_a}\n".format(**sample) for sample in samples)
    return "time_s,voltage_v,current_a\n" + "".join(rows)


def learned_offline(*numbers, group=GROUP):
    """The model for the next run of one pack that flew these flights, with no store."""
    config = BatteryConfig.model_validate(group | {"group": "g"})
    knowledge = Knowledge.of(config)
    for number in numbers:
        knowledge = learn(knowledge, Run("pack", config, Samples.from_records(flight(number))))
    return knowledge.model("pack")
