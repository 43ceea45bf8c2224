import numpy as np
import pytest

from prognoser.learning.run import Run
from prognoser.learning.true_load import TrueLoad
from prognoser.prediction.tracked import modelled_scenario
from prognoser.prognosis import Samples
from tests.motion.vehicles import battery_of, tracked, voltages_v


def test_a_model_that_outlasts_a_run_goes_on_under_the_load_that_the_run_ended_with():
    battery, power_w = battery_of(), np.repeat([200.0, 700.0], [600, 700])
    columns = {"time_s": np.arange(1300.0), "voltage_v": voltages_v(power_w, ohm=0.05), "power_w": power_w}
    scenario, _ = modelled_scenario(battery, tracked(battery, columns, until=301))
    capacity_j, given_j = battery.cell.capacity_as_load(True) * battery.cell_count, []
    for rows in (1300, 800):
        run = Run("a", battery.config, Samples.from_columns(**columns)[:rows])
        miss = TrueLoad(run, battery, run.span, is_power=True).miss(scenario, added_v=0.2, now_s=300.0)
        given_j.append(power_w[1:rows].sum() - miss * capacity_j)
    # The model ends within the longer run, so that one shows what it really gives.
    assert power_w[:800].sum() < given_j[0] < power_w.sum()
    assert given_j[1] == pytest.approx(given_j[0], rel=0.005)
