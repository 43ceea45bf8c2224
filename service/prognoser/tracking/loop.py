"""The hot loop of `advance`: each sample is screened, filtered and diagnosed, until a prediction falls due."""

import math

import numpy as np

from prognoser.battery import samples
from prognoser.battery.setup import Setup
from prognoser.compiling import compiled, kernel
from prognoser.models.layout import C_MAX
from prognoser.schema import Array
from prognoser.tracking import filter, screening, symptoms
from prognoser.tracking.clock import move_clock, predictions_scheduled
from prognoser.tracking.dips import note_dips
from prognoser.tracking.memory import Tracked
from prognoser.tracking.ukf import Workspace, workspace_in, workspace_shape

# A temperature outside these, in °C, is a sensor's mark for "unknown".
_COLDEST_C, _HOTTEST_C = -60.0, 100.0


@kernel
def _take_row(setup: Setup, tracked: Tracked, row: Array, work: Workspace) -> None:
    run = tracked.run
    screening.read_voltages(setup, tracked, row)
    screening.read_load(setup, tracked, row, work.state)

    has_had_voltage = not math.isnan(run.voltage.mean_v)
    if (
        not has_had_voltage
        and math.isnan(run.start.temperature_c)
        and _COLDEST_C < row[samples.TEMPERATURE] < _HOTTEST_C
    ):
        filter.allow_for_temperature(setup, tracked, row[samples.TEMPERATURE])
    if run.start.has_estimate and run.clock.gap_s > 0:
        filter.cross_gap(setup, tracked, work)
    step_s = run.clock.step_s
    if not has_had_voltage and not math.isnan(screening.mean_reading_v(tracked.cells)):
        filter.take_first_voltages(setup, tracked, work.state)
        step_s = 0.0
    if run.start.has_estimate:
        filter.expect(setup.model, tracked, step_s, work.state)
        screening.share_pack_reading(tracked)
        symptoms.note_misfit(tracked)
        screening.remove_spikes(setup, tracked)
        screening.smooth_current(setup, run, step_s)
        filter.follow(setup, tracked, step_s, work)
        symptoms.note_overfull(setup, tracked, step_s)

    symptoms.note_wrong_sign(setup, tracked)
    screening.keep_readings(setup, tracked, row)
    note_dips(run.dips, run.voltage.newest_lowest_v, run.load.current_a, run.clock.step_s / setup.model[C_MAX])


@kernel
def _take_rows(setup: Setup, tracked: Tracked, rows: Array, block: Array) -> tuple[int, int, bool]:
    clock, late = tracked.run.clock, 0
    work = workspace_in(block)
    for index, row in enumerate(rows):
        scheduled = predictions_scheduled(clock, setup.every_s)
        if not move_clock(clock, row[samples.TIME]):
            late += 1
            continue
        _take_row(setup, tracked, row, work)
        if predictions_scheduled(clock, setup.every_s) > scheduled:
            return index + 1, late, True
    return len(rows), late, False


def take_rows(setup: Setup, tracked: Tracked, rows: Array) -> tuple[int, int, bool]:
    """Take in rows, in place, until a prediction falls due.

    Returns how many were taken, how many of those were late, and whether a prediction is due.
    """
    # Kernels count no references, so the block lives only while it is an argument of a call from here.
    return _take_rows(setup, tracked, rows, np.zeros(workspace_shape(tracked.means.shape[-1])))


take_rows_compiled = compiled(take_rows)
# Getting the GIL back from a busy thread takes far longer than a few filter steps do.
take_rows_briefly = compiled(take_rows, releases_gil=False)
