"""Simulated runs of rover cells whose capacities and loads are known, and a group's way through them."""

import numpy as np

from prognoser.learning.knowledge import Knowledge
from prognoser.learning.learn import learn
from prognoser.learning.run import Run
from prognoser.prognosis import Battery, BatteryConfig, Samples, advance, start_run
from tests.circuit import discharge

CUTOFF_V, STEP_S, REST_ROWS = 3.2, 10.0, 3
# The rover cell's charge from full to empty.
CAPACITY_AH = 7777 / 3600
# It overstates the capacity by a fifth, and the chemistry's usual curve is not this cell's.
CONFIG = BatteryConfig.model_validate(
    {"model": {"chemistry": "li-ion", "capacity_ah": 2.6}, "cutoff_v": CUTOFF_V, "prediction": {"every_s": 400}}
)


def columns_of(capacity=1.0, current_a=2.0, share=1.0, currents_a=None, until_v=CUTOFF_V, **cell):
    """A short rest, then a rippling load for this share of the way to the cut-off."""
    if currents_a is None:
        rows = np.arange(int(9000 * capacity / current_a / STEP_S))
        currents_a = np.where(rows < REST_ROWS, 0.0, current_a * (1 + 0.1 * np.sin(rows)))
    columns = discharge(STEP_S * np.arange(len(currents_a)), currents_a, capacity=capacity, **cell)
    end = int(share * (np.argmax(columns["voltage_v"] <= until_v) + 1))
    return {name: values[:end] for name, values in columns.items()}


def run_of(battery, columns, config=CONFIG, same_pack=True):
    return Run(battery, config, Samples.from_columns(**columns), same_pack)


def taught(runs, knowledge=None):
    knowledge = knowledge or Knowledge.of(runs[0].config)
    for run in runs:
        knowledge = learn(knowledge, run)
    return knowledge


def followed(knowledge, run, rows=None, **changes):
    """The battery as the group would set it up for this run, its tracker after some rows, and its snapshots."""
    content = run.config.model_dump() | {"model": knowledge.model(run.battery, run.same_pack)} | changes
    battery = Battery(BatteryConfig.model_validate(content))
    return battery, *advance(battery, start_run(battery), Samples(run.samples.rows[:rows]))


def left_s(run, tracker):
    return run.span.end_s - max(tracker.time_s, run.span.start_s)
