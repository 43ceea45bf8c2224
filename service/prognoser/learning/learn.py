"""`learn`: one ended run into a group's knowledge."""

import math

import numpy as np
from pydantic import ValidationError

from prognoser.learning import calibration, depth, traits
from prognoser.learning.columns import Table
from prognoser.learning.fitting.discharge import FitError
from prognoser.learning.habits import MOST_HABITS, habit_of
from prognoser.learning.health import by_curves, by_filter
from prognoser.learning.hindsight import UNSCHEDULED, look_back
from prognoser.learning.knowledge import Hindcasts, Knowledge, LearnedModel
from prognoser.learning.motion import MotionKnowledge
from prognoser.learning.run import Run, Span
from prognoser.learning.series import held, step_charges_c
from prognoser.learning.temperature import at_reference
from prognoser.learning.traits import Trait
from prognoser.loads.learned import looking_back
from prognoser.loads.specs import LearnedLoad
from prognoser.models.layout import state_of_charge
from prognoser.models.learned import Calibration
from prognoser.models.specs import ModelFile
from prognoser.prognosis import Battery, ConfigError
from prognoser.tracking.diagnosis.notices import why_unsound

# A run that draws less than this share of the capacity is a hop or a test of the motors.
_LEAST_USE = 0.03
# Of a run that holds recharges, this many of the last discharges are learned, each as a run.
_MOST_DISCHARGES = 50
# A run's mean load tells the job's to within this share, if it draws a whole capacity.
_LOAD_STD = 0.005


def learn(knowledge: Knowledge, run: Run) -> Knowledge:
    """The next revision. The run's config says which rows count and where it ends. Its hindcasts are under `knowledge`.

    Time and memory are bounded by the run's own length, however long the group's history.
    """
    runs_before = knowledge.runs
    for discharge in run.discharges()[-_MOST_DISCHARGES:]:
        knowledge = _taught_or_refused(knowledge, discharge)
    refusal = knowledge.refusal if knowledge.runs == runs_before else None
    return knowledge.model_copy(update={"revision": knowledge.revision + 1, "refusal": refusal})


def _taught_or_refused(knowledge: Knowledge, run: Run) -> Knowledge:
    try:
        with np.errstate(all="ignore"):
            learned = _taught(knowledge, run)
            # Nothing is kept that would leave the group with a model that cannot be run. The earlier runs' traits have
            # passed this test, so only the newest need take it.
            newest = learned.model_copy(update={"measurements": learned.measurements[-1:]})
            _battery(run, newest.model(run.battery, run.same_pack))
    except FitError as error:
        return knowledge.model_copy(update={"refusal": f"{str(error)[0].upper()}{str(error)[1:]}."})
    except (ConfigError, ValidationError, np.linalg.LinAlgError):
        return knowledge.model_copy(update={"refusal": "No model of this kind explains its readings."})
    return learned


def _battery(run: Run, model: LearnedModel) -> Battery:
    return run.replayer(model=model, load=LearnedLoad(), prediction=UNSCHEDULED)


def _taught(knowledge: Knowledge, run: Run) -> Knowledge:
    model = knowledge.model(run.battery, run.same_pack)
    battery = _battery(run, model)
    if (span := run.span) is None:
        raise FitError("it shows no discharge above the cut-off")
    used, voltage_v = _drawn(run, span, battery)
    record = traits.next_record(knowledge.measurements, run.battery, run.same_pack)
    learned, stated = _given_calibrations(knowledge, battery)
    trackers, under_learned, under_stated = look_back(battery, run, span, int(record["number"][0]), learned, stated)
    if cause := why_unsound(battery, trackers[-1]):
        raise FitError(cause)
    end = trackers[-1].history
    if not end.count or (load := looking_back(end)[1]) <= 0:
        raise FitError("the filter found no load that it could believe")

    traits.measure(record, Trait.LOAD, math.log(load * (1.0 if end.is_power else voltage_v)), _LOAD_STD / used)
    traits.measure(record, Trait.SURPLUS, *calibration.surplus(stated, under_stated))
    history, curves = np.concatenate([knowledge.measurements, record]), None
    if isinstance(knowledge.prior, ModelFile):
        history, curves = by_curves(knowledge.prior, knowledge.curves, history, run, battery.cutoff_v)
        # Curves move with each fit, so their runs are placed on them anew.
        socs = depth.last_socs(curves.sketches, curves.model.capacity_ah)
    else:
        history = by_filter(_battery(run, knowledge.prior), history, run)
        socs = [*knowledge.deepest_socs, min(state_of_charge(battery.cell.vector, each) for each in trackers[-1].means)]
    habit = habit_of([each.history for each in trackers], voltage_v, battery.cell.capacity_c)
    full_v = battery.cell.full_v
    knowledge = knowledge.model_copy(
        update={
            "runs": knowledge.runs + 1,
            "curves": curves,
            "measurements": traits.pruned(history),
            "habits": np.concatenate([knowledge.habits, habit])[-MOST_HABITS:],
            "under_learned_load": _with_checks(knowledge.under_learned_load, learned, under_learned, full_v),
            "under_stated_load": _with_checks(knowledge.under_stated_load, stated, under_stated, full_v),
            "deepest_socs": sorted(map(float, socs))[: depth.DEEPEST_RUNS],
            "motion": MotionKnowledge.after(knowledge.motion, run, model),
        }
    )
    history = at_reference(knowledge.measurements, knowledge.temperature)
    return knowledge.model_copy(update={"scales": traits.rescaled(knowledge.scales, history)})


def _drawn(run: Run, span: Span, battery: Battery) -> tuple[float, float]:
    """The share of the capacity that the run drew up to its end, and one cell's mean voltage over that."""
    log = run.log[: int(np.searchsorted(run.log.time_s, span.end_s)) + 1]
    charges_c = step_charges_c(log.time_s, log.current_a)
    used = float(charges_c.sum()) / battery.config.parallel / battery.cell.capacity_c
    if used < _LEAST_USE:
        raise FitError(f"it drew only {max(used, 0):.1%} of the capacity")
    voltage_v = float(charges_c @ held(log.voltage_v) / charges_c.sum()) / battery.config.series
    if not voltage_v > battery.cutoff_v / 2:
        raise FitError("it has no voltage that such a battery could have")
    return used, voltage_v


def _given_calibrations(knowledge: Knowledge, battery: Battery) -> tuple[Calibration, Calibration]:
    """Under the learned load and under a stated one. A group's first run starts both anew, whatever its prior holds."""
    learned = battery.cell.learned
    if knowledge.runs and learned.under_learned_load and learned.under_stated_load:
        return learned.under_learned_load, learned.under_stated_load
    first = calibration.first_calibration(battery.cell.full_v).model_copy(update=knowledge.unseen())
    return first, first


def _with_checks(earlier: Hindcasts | None, given: Calibration, new: Table, full_v: float) -> Hindcasts:
    checks = calibration.latest(np.concatenate([earlier.checks, new])) if earlier else new
    return Hindcasts(
        checks=checks,
        calibration=calibration.recalibrated(earlier.calibration if earlier else given, checks, new, full_v),
    )
