"""What a group knows of its vehicles' motion: two mixed-effects models, and a calibration for each kind of way.

The calibration standardises the errors of hindcasts, each made with only the runs before it:

    bias = the mean of log(true / said), weighted by precision;    scale² = the mean of ((that - bias) / its deviation)²

A bias may only make a way dearer. A vehicle may have come home as part of its mission, and faster than when it is told.
"""

import math
from typing import Annotated, Self

import numpy as np

from prognoser.learning.columns import Table, blank, of_latest_runs, stored_as
from prognoser.learning.run import Run
from prognoser.learning.traits import member_of
from prognoser.learning.ways_taken import WAYS, Check, Taken, ways_taken
from prognoser.models.motion import PACE_COUNT, POWER_COUNT, Miss, MotionCosts, WayCalibration
from prognoser.models.specs import ModelSpec
from prognoser.motion import mixed_model
from prognoser.motion.costs import UNCALIBRATED, belief_of, summed_up, weights_of
from prognoser.motion.features import STRAINS
from prognoser.motion.memory import KIND_SUMS, KINDS, MARKS
from prognoser.motion.pace import first_pace, pace_rows
from prognoser.motion.power import Experience, first_power, with_open_batch
from prognoser.schema import Array, Schema

RUNS = np.dtype(
    [
        ("number", "<i8"),
        ("member", "<u8"),
        *(("power", "<f8", (POWER_COUNT + 1, POWER_COUNT + 1)), ("power_rows", "<f8")),
        *(("pace", "<f8", (PACE_COUNT + 1, PACE_COUNT + 1)), ("pace_rows", "<f8")),
        ("by_kind", "<f8", (KIND_SUMS, KINDS)),
        ("extremes", "<f8", (STRAINS,)),
    ]
)
# Each error is the logarithm of true / said, with the deviation that was said. A run's checks of a way weigh 1 in all,
# and each by the square of its length, since it is a large way's error that strands a vehicle.
CHECKS = np.dtype(
    [
        ("number", "<i8"),
        ("way", "i1"),
        *((name, "<f4") for name in ("weight", "power", "power_std", "time", "time_std")),
    ]
)

# A run weighs half as much after this many more, and is dropped after this many. The same for the checks of a way.
_HALF_LIFE_RUNS, _MOST_RUNS = 30.0, 60
# Before any check, the bias is known to within this, and the scale of 1 counts as this many runs.
_BIAS_STD, _FIRST_SCALE_RUNS = 0.05, 1.0
# One error counts for no more than this many deviations.
_FARTHEST_STDS = 4.0
# The weights for a vehicle that the group does not know are off by this share, before any two have been compared.
_VEHICLE_SHARE = 0.1


class MotionKnowledge(Schema):
    """Its size is bounded."""

    runs: Annotated[Table, stored_as(RUNS)]
    checks: Annotated[Table, stored_as(CHECKS)]
    costs: MotionCosts
    offsets: dict[int, tuple[list[float], list[float]]]
    """By member: what is added to the weights of power, and to those of pace."""

    def costs_for(self, battery: str | None) -> MotionCosts:
        changes, offsets = {}, self.offsets.get(member_of(battery))
        for place, name in enumerate(("power", "pace")):
            belief = belief_of(getattr(self.costs, name))
            if offsets:
                belief = belief._replace(mean=belief.mean + offsets[place])
            else:
                known = np.array([_VEHICLE_SHARE * belief.mean, *(each[place] for each in self.offsets.values())])
                belief = belief._replace(covariance=belief.covariance + known.T @ known / len(known))
            changes[name] = weights_of(belief)
        return self.costs.model_copy(update=changes)

    @classmethod
    def after(cls, earlier: Self | None, run: Run, model: ModelSpec) -> Self | None:
        """`model` is the one that the run was due."""
        taken = ways_taken(run, model)
        if taken is None or not Experience.of(taken.motion.moves).has_moved:
            return earlier
        record = _record_of(taken)
        record["number"], record["member"] = (number := earlier.costs.runs if earlier else 0), member_of(run.battery)
        given = taken.battery.cell.learned.motion
        new = _errors(taken.checks, given, number) if given else blank(CHECKS)
        runs = np.concatenate([earlier.runs, record])[-_MOST_RUNS:] if earlier else record
        checks = np.concatenate([earlier.checks, new]) if earlier else new
        checks = of_latest_runs(checks, checks["way"], _MOST_RUNS)

        weights = 0.5 ** ((number - runs["number"]) / _HALF_LIFE_RUNS)
        squares, by_kind = weights @ runs["power"].diagonal(0, 1, 2), np.tensordot(weights, runs["by_kind"], 1)
        seen = Experience(squares, by_kind, runs["extremes"].max(axis=0))
        members, vehicles = np.unique(runs["member"], return_inverse=True)
        power, pace = (
            mixed_model.fit(guess, mixed_model.Runs(runs[name], runs[f"{name}_rows"], weights, vehicles))
            for name, guess in (("power", first_power(seen)), ("pace", first_pace(seen.usual_mps)))
        )
        calibrations: dict[str, WayCalibration] = {
            name: _calibration(checks[checks["way"] == way]) for way, name in enumerate(WAYS)
        }
        return cls(
            runs=runs,
            checks=checks,
            costs=summed_up(seen, number + 1, power.belief, pace.belief).model_copy(update=calibrations),
            offsets=dict(
                zip(members.tolist(), zip(power.offsets.tolist(), pace.offsets.tolist(), strict=True), strict=True)
            ),
        )


def _record_of(taken: Taken) -> Table:
    record, moves, progress = np.zeros(1, RUNS), taken.motion.moves, taken.motion.progress
    record["power"], record["power_rows"] = with_open_batch(moves.gram, moves), moves.batches + moves.batch.any()
    record["by_kind"], record["extremes"] = moves.by_kind, moves.extremes
    if taken.is_route_done and (route := taken.battery.costed_route):
        # The last part is over too, even if the vehicle stopped a little short of its end.
        marked = np.vstack([progress.marked[: progress.marks], [[progress.moving_s, progress.covered_m]] * MARKS])
        rows = pace_rows(route.whole(taken.motion), marked[: min(len(route), MARKS)], taken.motion)
        record["pace"], record["pace_rows"] = rows.T @ rows, len(rows)
    return record


def _errors(checks: list[Check], given: MotionCosts, number: int) -> Table:
    """Of the weights alone, so the calibration that the quotes had is taken out again."""
    errors = np.zeros(len(checks), CHECKS)
    for error, (way, quote, time_s, energy_j) in zip(errors, checks, strict=True):
        calibration: WayCalibration = getattr(given, way)
        late = math.log(time_s / quote.time_s)
        dear = math.log(max(1 + (energy_j - quote.energy_j) / quote.gross_j.sum(), 0.1)) - quote.standing_share * late
        error["time"], error["time_std"] = late + calibration.time.bias, quote.time_std / calibration.time.scale
        error["power"], error["power_std"] = dear + calibration.power.bias, quote.power_std / calibration.power.scale
        error["number"], error["way"] = number, WAYS.index(way)
        error["weight"] = time_s**2 / sum(each.time_s**2 for each in checks if each.way == way)
    return errors[errors["time_std"] > 0]


def _calibration(checks: Table) -> WayCalibration:
    if not len(checks):
        return UNCALIBRATED
    numbers, runs = np.unique(checks["number"], return_inverse=True)
    weights = checks["weight"] * 0.5 ** ((len(numbers) - 1 - runs) / _HALF_LIFE_RUNS)
    power, time = (_miss(checks[name], checks[f"{name}_std"], weights) for name in ("power", "time"))
    return WayCalibration(power=power, time=time)


def _miss(errors: Array, stds: Array, weights: Array) -> Miss:
    precisions = weights / stds.astype(float) ** 2
    bias = float(np.clip(precisions @ errors / (precisions.sum() + _BIAS_STD**-2), 0.0, 1.0))
    squares = np.minimum(((errors - bias) / stds) ** 2, _FARTHEST_STDS**2)
    return Miss(
        bias=bias, scale=math.sqrt((weights @ squares + _FIRST_SCALE_RUNS) / (weights.sum() + _FIRST_SCALE_RUNS))
    )
