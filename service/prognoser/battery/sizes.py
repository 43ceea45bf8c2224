"""How large a prediction is, as far as its config shows: how many samples suit it, and what is refused at once.

Nothing relies on these sizes to end a prediction. `prediction/budget.py` counts the work that is really done.
"""

import math

from prognoser.battery.config import PredictionSettings
from prognoser.loads.plan import Plan
from prognoser.models.cell import Cell
from prognoser.schema import ConfigError
from prognoser.uncertainty.methods import MOMENTS, SAMPLING
from prognoser.uncertainty.sampling import DEFAULT_SAMPLES, MIN_TAIL_DRAWS

# The limits on what a config may ask for: the steps of all its simulations, which take about ten seconds; the random
# values that are held at once, which take 160 MB; and the uncertain values of its plan.
MAX_STEPS = 100_000_000
MAX_RANDOM_VALUES = 20_000_000
MAX_PLAN_VARIABLES = 20_000

# A discharge takes about this many steps, besides those of its plan.
_STEPS_A_DISCHARGE = 50
# A step of a model written in Python takes as long as this many of a compiled one.
_PYTHON_STEP = 300
# No battery gives more than this multiple of what its estimate says is left, so later steps are out of its reach.
_REACH = 1.6
# The search for a design point usually takes no more gradients than this.
_GRADIENTS_A_QUANTILE = 5

# By default, sampling takes about this many steps, or a third of a second, but never under this many samples.
_USUAL_STEPS, _FEWEST_SAMPLES = 3_000_000, 200
# Where that allows, it puts this many draws beyond the furthest quantile.
_TAIL_DRAWS = 4 * MIN_TAIL_DRAWS
USUAL_TAIL = 0.05


def step_cost(cell: Cell) -> int:
    """What one step of this cell counts for."""
    return _PYTHON_STEP if cell.is_python else 1


def within_reach(cell: Cell, plan: Plan, horizon_s: float, capacities_left: float) -> tuple[Plan, float]:
    """The plan with new draws for each repeat that the battery can reach, and the steps in one simulation of it."""
    steps = 1.0
    if plan.is_stepped:
        steps = plan.steps_to_use(_REACH * capacities_left * cell.capacity_as_load(plan.is_power), horizon_s)
    return plan.drawn_anew(steps), (_STEPS_A_DISCHARGE + steps) * step_cost(cell)


def sample_count(settings: PredictionSettings, steps: float, tail: float) -> int:
    """As set, or else enough for a tail of this probability, as far as the usual work allows."""
    wanted = max(DEFAULT_SAMPLES, math.ceil(_TAIL_DRAWS / tail))
    return settings.samples or max(min(wanted, int(_USUAL_STEPS / steps)), _FEWEST_SAMPLES)


def check(cell: Cell, plan: Plan | None, settings: PredictionSettings) -> None:
    """Refuse settings that are too large for a prediction from full. With no plan, the load is a steady one."""
    plan, steps = within_reach(cell, plan or Plan.steady(0.0, is_power=False), settings.horizon_s, 1.0)
    variables = plan.first_pass.variables if plan.is_stepped else 2
    if variables > MAX_PLAN_VARIABLES:
        raise ConfigError("load", f"{variables:,} uncertain values are over the limit of {MAX_PLAN_VARIABLES:,}")
    others = 2 * len(cell.state_names) + len(cell.uncertain)
    runs = sample_count(settings, steps, USUAL_TAIL)
    if settings.method in MOMENTS:
        runs = max(runs, 2 * (variables + others))
    elif settings.method not in SAMPLING:
        runs = max(runs, (3 + len(settings.probabilities)) * _GRADIENTS_A_QUANTILE * others)
    if runs * steps > MAX_STEPS or runs * (variables + others) > MAX_RANDOM_VALUES:
        raise ConfigError(
            "prediction",
            f"one prediction would take {runs:,} simulations of about {steps:,.0f} steps with {variables + others:,} "
            f"uncertain values; the limits are {MAX_STEPS:,} steps and {MAX_RANDOM_VALUES:,} values in all. "
            "Use fewer samples or probabilities, or a plan with longer steps",
        )
