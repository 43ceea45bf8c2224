"""The limit on the work in one prediction: counted, not timed, so that no answer depends on the machine."""

import math

from prognoser.battery.config import PredictionSettings
from prognoser.loads.plan import Plan
from prognoser.models.cell import Cell
from prognoser.schema import ConfigError
from prognoser.uncertainty.sampling import DEFAULT_SAMPLES, MIN_TAIL_DRAWS

MAX_STEPS = 100_000_000
MAX_RANDOM_NUMBERS = 20_000_000
MAX_PLAN_VARIABLES = 20_000

_STEPS_A_DISCHARGE = 50
# What a step of a model written in Python counts for.
_PYTHON_STEP = 300
_USUAL_STEPS = 3_000_000
_FEWEST_SAMPLES = 200
_SAMPLING_METHODS = ("monte_carlo", "latin_hypercube", "stratified", "importance")
# Of the model's capacity: no battery of this model gets further through a plan.
_REACH = 1.6
_GRADIENTS_A_QUANTILE = 5


def reachable_steps(cell: Cell, plan: Plan, horizon_s: float, soc: float = 1.0) -> float:
    return plan.steps_to_use(_REACH * soc * cell.capacity_as_load(plan.is_power), horizon_s)


def simulation_steps(cell: Cell, plan_steps: float) -> float:
    return (_STEPS_A_DISCHARGE + plan_steps) * (_PYTHON_STEP if cell.is_python else 1)


def sample_count(settings: PredictionSettings, steps: float, tail: float) -> int:
    """As set; or else enough for the furthest tail, as far as the usual work allows."""
    wanted = max(DEFAULT_SAMPLES, math.ceil(4 * MIN_TAIL_DRAWS / tail))
    return settings.samples or max(min(wanted, int(_USUAL_STEPS / steps)), _FEWEST_SAMPLES)


def check(cell: Cell, plan: Plan | None, settings: PredictionSettings) -> None:
    """Refuse settings under which a prediction from full would be over the limit."""
    plan_steps, variables = 1.0, 2
    if plan is not None and (len(plan.levels) > 1 or plan.cycle):
        plan_steps = reachable_steps(cell, plan, settings.horizon_s)
        variables = plan.drawn_anew(plan_steps).variables
        if variables > MAX_PLAN_VARIABLES:
            raise ConfigError("load", f"{variables:,} uncertain values are over the limit of {MAX_PLAN_VARIABLES:,}")
    steps = simulation_steps(cell, plan_steps)
    others = 2 * len(cell.state_names) + len(cell.uncertain)
    runs = sample_count(settings, steps, 0.05)
    if settings.method in ("fosm", "unscented"):
        runs = max(runs, 2 * (variables + others))
    elif settings.method not in _SAMPLING_METHODS:
        runs = max(runs, (3 + len(settings.probabilities)) * _GRADIENTS_A_QUANTILE * others)
    if runs * steps > MAX_STEPS or runs * (variables + others) > MAX_RANDOM_NUMBERS:
        raise ConfigError(
            "prediction",
            f"one prediction would take {runs:,} simulations of about {steps:,.0f} steps with {variables + others:,} "
            f"uncertain values; the limits are {MAX_STEPS:,} steps and {MAX_RANDOM_NUMBERS:,} values in all. "
            "Use fewer samples or probabilities, or a plan with longer steps",
        )
