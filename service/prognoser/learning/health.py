"""Measuring a run's capacity and resistance: along with the curves where the model has any, and else by the filter.

Either gives an estimate x that leans towards its prior x₀. `traits.py` has a prior of its own, so that lean is undone:

    measured = x₀ + (x - x₀) / d,     its variance = var x / d,     d = 1 - var x / var x₀
"""

import math
from collections.abc import Sequence

import numpy as np

from prognoser.learning import traits
from prognoser.learning.columns import Table, blank, rounded
from prognoser.learning.fitting.curves import CAPACITY, OFFSET, READINGS, RESISTANCE
from prognoser.learning.fitting.discharge import Discharge, FitError
from prognoser.learning.fitting.fit import WORST_ERROR_V, FittedLog, fitted_log
from prognoser.learning.fitting.priors import KnownShape
from prognoser.learning.fitting.refining import USUAL_OWN_STDS, Refinement, refine
from prognoser.learning.fitting.sketch import SKETCH, sketch
from prognoser.learning.knowledge import Curves
from prognoser.learning.log import Log
from prognoser.learning.run import Run
from prognoser.learning.series import held
from prognoser.learning.temperature import with_resistance_effect
from prognoser.learning.traits import Trait
from prognoser.models import dynamics
from prognoser.models.specs import FitSummary, ModelFile
from prognoser.prognosis import Battery, advance, describe, start_run
from prognoser.schema import Array
from prognoser.tracking.diagnosis.notices import why_unsound
from prognoser.tracking.filter.hypotheses import FAR_OFF, leader
from prognoser.tracking.health import HEALTH, shown_health

# The curves are fitted to this many runs: the latest, but always with this many of the latest that reached the cut-off.
_MOST_SKETCHES, _DEEP_SKETCHES = 32, 8
# A battery whose capacity or resistance is off the group's by more than these factors, or whose voltage is off by more
# than this share, is of another kind or has a faulty sensor.
_WORST_CAPACITY, _WORST_RESISTANCE, _WORST_OFFSET = 2.5, 8.0, 0.04
# Undoing the filter's lean towards its start magnifies its errors too, so it is taken to have gone at least this far.
_LEAST_DETERMINED = 0.5
# Cells are ranked on this many rows, so that one glitch does not decide.
_LAST_ROWS = 5

_FITTED = {Trait.CAPACITY: CAPACITY, Trait.RESISTANCE: RESISTANCE, Trait.OFFSET: OFFSET}


def by_filter(battery: Battery, history: Table, run: Run) -> Table:
    """The history with the newest run's health. `battery` has the prior, whose wide spread lets the run speak."""
    tracker, _ = advance(battery, start_run(battery), run.samples)
    if cause := why_unsound(battery, tracker):
        raise FitError(cause)
    history, cell = history.copy(), describe(battery, tracker).weakest_cell or 0
    history["temperature_c"][-1] = tracker.run.start.temperature_c
    memory, shown = tracker.cell(cell), shown_health(tracker, cell)
    # The blend of the hypotheses hedges, so the run is judged by the likelier alone.
    which = leader(memory)
    means = np.minimum(shown.mean, [tracker.all_means[cell, which, dynamics.CAPACITY], np.inf])
    variances = tracker.all_covariances[cell, which, HEALTH, HEALTH].diagonal().clip(1e-12)
    for place, trait in enumerate((Trait.CAPACITY, Trait.RESISTANCE)):
        first, first_variance = memory.first_health[place], memory.first_health_covariance[place, place]
        # The tight estimate leans towards its start, by as much as it is still in doubt. The wide one hardly does,
        # and a capacity that was counted out to the cut-off does not at all.
        is_free = which == FAR_OFF or (trait == Trait.CAPACITY and not math.isnan(memory.shown_capacity))
        determined = 1.0 if is_free else max(1 - variances[place] / max(first_variance, 1e-12), 0.05)
        value = math.log(first) + math.log(means[place] / first) / max(determined, _LEAST_DETERMINED)
        traits.measure(history[-1:], trait, value, math.sqrt(variances[place] / determined) / means[place])
    return history


def by_curves(prior: ModelFile, last: Curves | None, history: Table, run: Run, cutoff_v: float) -> tuple[Table, Curves]:
    """Like `by_filter`, along with the new curves. Raises `FitError` for a run that they cannot explain."""
    log, config, shape = run.log, run.config, KnownShape(prior)
    one_cell = Log("it", log.time_s, _weakest_cell_v(run), log.current_a / config.parallel, log.temperature_c)
    lags_s = prior.fast_time_constant_s, prior.slow_time_constant_s
    new = sketch(one_cell, cutoff_v, lags_s, history["number"][-1])
    if last:
        found = refine(shape, np.array(last.changes), np.array(last.own_stds), _with_room(last.sketches), new)
    else:
        found = refine(shape, np.zeros(shape.change_count), USUAL_OWN_STDS, blank(SKETCH), new)
    _check_newest(found)
    history = _remeasured(history, found)
    history["temperature_c"][-1] = new["temperature_c"][0]
    curves = Curves(
        model=_model_file(prior, found, runs=int(history["number"][-1]) + 1),
        changes=found.changes.tolist(),
        own_stds=found.own_stds.tolist(),
        sketches=found.sketches,
    )
    return history, curves


def _weakest_cell_v(run: Run) -> Array:
    """A pack ends with its weakest cell. So where cells are measured, its health is that of the lowest at its end."""
    log, span = run.log, run.span
    if log.cell_voltages_v is None or span is None:
        return log.voltage_v / run.config.series
    last_v = [held(cell_v[log.time_s <= span.end_s])[-_LAST_ROWS:].mean() or np.inf for cell_v in log.cell_voltages_v.T]
    return log.cell_voltages_v[:, np.argmin(last_v)]


def fitted_logs(prior: ModelFile, curves: Curves, names: Sequence[str]) -> list[FittedLog]:
    """The runs that the curves now rest on. `names` has one for each run that was learned."""
    shape, changes, fitted = KnownShape(prior), np.array(curves.changes), []
    for each in curves.sketches:
        used_c, voltage_v, currents_a = (each[name][: each["row_count"]] for name in READINGS)
        weights = np.full(len(used_c), 1 / len(used_c))
        run = Discharge(names[each["number"]], voltage_v, used_c, currents_a, weights, each["reached_cutoff"])
        fitted.append(fitted_log(shape, changes, each["own"], run))
    return fitted


def _with_room(sketches: Table) -> Table:
    if len(sketches) < _MOST_SKETCHES:
        return sketches
    protected = np.flatnonzero(sketches["reached_cutoff"])[-_DEEP_SKETCHES:]
    return np.delete(sketches, np.setdiff1d(np.arange(len(sketches)), protected)[0])


def _check_newest(found: Refinement) -> None:
    own, error_v = found.sketches["own"][-1], found.rms_errors_v()[-1]
    # The prior's own misfit is in the changes, which the first run has to itself.
    capacity = own[CAPACITY] + (found.changes[0] if len(found.sketches) == 1 else 0.0)
    if not error_v <= WORST_ERROR_V * found.shape.full_v or abs(own[OFFSET]) > _WORST_OFFSET:
        raise FitError("its voltage is not that of this kind of battery")
    for name, value, worst in (
        ("capacity", capacity, _WORST_CAPACITY),
        ("resistance", own[RESISTANCE], _WORST_RESISTANCE),
    ):
        if abs(value) > math.log(worst):
            raise FitError(f"its readings would mean {math.exp(value):.2g} times the usual {name}")


def _remeasured(history: Table, found: Refinement) -> Table:
    """The sketched runs get their values on the new curves."""
    history, known = history.copy(), np.isin(found.sketches["number"], history["number"])
    places = np.searchsorted(history["number"], found.sketches["number"][known])
    measured, measured_stds = found.measured()
    for trait, column in _FITTED.items():
        history["values"][places, trait] = measured[known, column]
        history["stds"][places, trait] = measured_stds[known, column]
    return history


def _model_file(prior: ModelFile, found: Refinement, runs: int) -> ModelFile:
    sketches = found.sketches
    noise_v, error_v, rms_v = np.median([sketches["noise_v"], sketches["error_v"], found.rms_errors_v()], axis=1)
    # Curves bend to the errors of a few runs, so the prior's error wears off only gradually.
    error_v = math.hypot(error_v, prior.spread.model_error_v / (1 + runs))
    noise_v, error_v, rms_v = rounded([noise_v, error_v, rms_v])
    return prior.model_copy(
        update={
            **found.shape.tables(found.changes),
            "spread": prior.spread.model_copy(update={"voltage_noise_v": noise_v, "model_error_v": error_v}),
            "temperature": prior.temperature
            and with_resistance_effect(prior.temperature, sketches, found.own_stds[RESISTANCE]),
            "fit": FitSummary(logs=runs, rms_error_v=rms_v),
        }
    )
