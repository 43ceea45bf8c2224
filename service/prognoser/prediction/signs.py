"""What a tracker shows that its model does not: the signs from which a calibration expects the model's errors.

Each dip is how far the measured voltage has been under the model's own, less the drop that the plan's peaks explain.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numba

from prognoser.compiled.compiling import allocating, brief, inlined
from prognoser.loads.plan import EXCESS, HOLD_S
from prognoser.models import dynamics
from prognoser.models.dynamics import CAPACITY, LEAST_RATIO, RESISTANCE, VOLTAGE_ERROR
from prognoser.models.layout import C_MAX, CHARGE, State, state_of_charge
from prognoser.prediction.scenario import Scenario
from prognoser.schema import Array
from prognoser.switches import switch
from prognoser.tracking.diagnosis.dips import SETTLING, Dips
from prognoser.tracking.filter.hypotheses import BLEND, FAR_OFF
from prognoser.tracking.memory import CellMemory, RunMemory
from prognoser.tracking.tracker import Tracker

_USES_DIPS = switch("dips", "The measured dips move the cut-off")
# The usual dip is this many of the voltage's deviations about its running mean.
_USUAL_DIP_STDS = 2.5


class Signs(NamedTuple):
    terms_v: tuple[float, float, float, float]
    """What the weights of `Shift.of_voltage` multiply: 1, the deepest dip, the usual dip and the modelled peak."""
    shortfall: float
    """How much less charge is left if the battery is far off its model, by the filter's estimate for that case."""
    lost: float
    """The share of its capacity that the filter has taken off since the run began."""
    used: float
    """The capacities that the run has moved so far."""


def signs_of(tracker: Tracker, scenario: Scenario, load_is_learned: bool) -> Signs:
    """A stated plan is taken to hold its own peaks, so for it both dips are only the voltage's lasting offset."""
    cell, plan = scenario.future.cell, scenario.future.plan
    rest = tracker.all_means, scenario.weakest_cell or 0, cell.vector, *cell.lags, plan.rungs, plan.is_power
    if cell.is_python or numba.config.DISABLE_JIT:
        return Signs(*_signs([tracker.run], tracker.cells, *rest, load_is_learned))
    return Signs(*_signs_compiled(tracker.run_record, tracker.cell_records, *rest, load_is_learned))  # type: ignore[arg-type]


def _signs(
    runs: Sequence[RunMemory],
    cells: Sequence[CellMemory],
    means: Array,
    weakest: int,
    model: Array,
    gains: Array,
    rates: Array,
    rungs: Array,
    is_power: bool,
    load_is_learned: bool,
) -> tuple[tuple[float, float, float, float], float, float, float]:
    dips, state = runs[0].dips, means[weakest, BLEND]
    deepest_v = usual_v = peak_v = 0.0
    if dips.mean_a > 0 and _USES_DIPS:
        modelled = _without_corrections(model, gains, rates, state, dips)
        model_v = dynamics.voltage(model, modelled, dips.mean_a)
        deepest_v = usual_v = model_v - dips.mean_v
        if load_is_learned:
            if len(rungs):
                peak_a = dips.mean_a + rungs[0, EXCESS] / (dips.mean_v if is_power else 1.0)
                peaked = dynamics.stepped(model, modelled, peak_a, rungs[0, HOLD_S])
                peak_v = model_v - dynamics.voltage(model, dynamics.with_charge(peaked, modelled[CHARGE]), peak_a)
            deepest_v += dips.deepest_v - peak_v
            usual_v += _USUAL_DIP_STDS * math.sqrt(dips.variance) - peak_v
    settled = min(dips.moved / SETTLING, 1.0)
    terms_v = 1.0, settled * deepest_v, settled * usual_v, settled * peak_v
    first_capacity = cells[weakest].first_health[0]
    lost = max(1 - state[CAPACITY] / first_capacity, 0.0) if first_capacity > 0 else 0.0
    shortfall = _least_left(model, means, BLEND) - _least_left(model, means, FAR_OFF)
    return (
        terms_v if math.isfinite(deepest_v + usual_v) else (1.0, 0.0, 0.0, 0.0),
        0.0 if math.isnan(cells[0].far_off_odds) else max(shortfall, 0.0),
        lost,
        dips.moved,
    )


@allocating
def _without_corrections(model: Array, gains: Array, rates: Array, state: Array, dips: Dips) -> State:
    """The state that the model alone would have at the last reading, after a steady current since the start.

    The filter explains an offset of the voltage by the lags, which a simulation soon forgets. Real offsets last.
    """
    modelled, lasted_s = state.copy(), dips.moved * model[C_MAX] / dips.mean_a
    for lag in range(len(state)):
        if rates[lag] > 0:
            modelled[lag] = gains[lag] * dips.mean_a * state[RESISTANCE] * -math.expm1(-rates[lag] * lasted_s)
    modelled[CHARGE] += dips.unseen * model[C_MAX] / max(state[CAPACITY], LEAST_RATIO)
    modelled[VOLTAGE_ERROR] = 0.0
    return dynamics.as_tuple(modelled)


@inlined
def _least_left(model: Array, means: Array, estimate: int) -> float:
    """The capacities that the emptiest cell holds, by one of the filter's estimates."""
    least = math.inf
    for cell in range(len(means)):
        least = min(least, state_of_charge(model, means[cell, estimate]) * means[cell, estimate, CAPACITY])
    return least


_signs_compiled = brief(_signs)
