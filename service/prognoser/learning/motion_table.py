"""What a group has learned that motion costs, in an operator's terms."""

import numpy as np
from scipy.special import ndtri

from prognoser.battery.results import Bounds
from prognoser.compiled.records import new_records
from prognoser.models.motion import MotionCosts
from prognoser.motion import legs as rows
from prognoser.motion.costs import Costs, Timed
from prognoser.motion.features import AIRSPEED, CLIMB_RATE, DESCENT_RATE, PAYLOAD
from prognoser.motion.legs import leg, table_of
from prognoser.motion.memory import Motion
from prognoser.schema import Schema

_SPEEDS = 12
# Each figure is that of this many seconds of such motion.
_STRETCH_S = 600.0


class SpeedCost(Schema):
    """On the level, in still air, with no payload."""

    speed_mps: float
    power_w: Bounds
    wh_per_km: Bounds


class MotionTable(Schema):
    """For a vehicle that the group knows nothing more of. Null is what its runs have not shown."""

    runs: int = 0
    """How many have taught it of motion."""
    waiting_w: float | None = None
    """Standing still at work, or hovering."""
    speeds: tuple[SpeedCost, ...] = ()
    """Up to the fastest that it has seen."""
    best_speed_mps: float | None = None
    """The one of those that goes furthest."""
    climb_wh_per_m: float | None = None
    descent_wh_per_m: float | None = None
    """On top of the time that it takes. Negative where a descent saves energy or gives it back."""
    payload_w_per_kg: float | None = None
    """At the usual speed."""
    usual_speed_mps: float | None = None
    usual_climb_mps: float | None = None
    usual_descent_mps: float | None = None
    """The last two are for a vehicle that takes off and lands."""
    fastest_mps: float | None = None
    """Through the air."""
    steepest_climb_mps: float | None = None


def motion_table(learned: MotionCosts | None, confidence: float) -> MotionTable:
    if learned is None:
        return MotionTable()
    costs, z = Costs(learned, Motion.at(new_records(Motion, 1), 0), None), float(ndtri((1 + confidence) / 2))
    seen = dict(enumerate(learned.extremes))

    def stretch(speed_mps: float, climb_m: float = 0.0, payload_kg: float = 0.0) -> Timed:
        # Its direction is left unknown, so that no day's wind counts.
        legs = table_of([leg(climb_m=climb_m, further_m=speed_mps * _STRETCH_S)])
        legs[rows.PAYLOAD] = payload_kg
        return Timed(legs, np.array([_STRETCH_S]), 0.0)

    def more_j(climb_m: float = 0.0, payload_kg: float = 0.0) -> float:
        level, changed = stretch(costs.cruise_mps), stretch(costs.cruise_mps, climb_m, payload_kg)
        return float((costs.energies_j(*changed[:2]) - costs.energies_j(*level[:2]))[0])

    speeds = []
    for speed_mps in np.linspace(0, seen[AIRSPEED], _SPEEDS + 1)[1:].tolist() if learned.usual_mps[0] else ():
        quote = costs.quote(stretch(speed_mps))
        watts = {name: quote.energy_at(u) / _STRETCH_S for name, u in (("lower", -z), ("median", 0.0), ("upper", z))}
        per_km = {name: power_w / speed_mps / 3.6 for name, power_w in watts.items()}
        speeds.append(SpeedCost(speed_mps=speed_mps, power_w=Bounds(**watts), wh_per_km=Bounds(**per_km)))
    usual = dict(zip(("usual_speed_mps", "usual_climb_mps", "usual_descent_mps"), learned.usual_mps, strict=True))
    return MotionTable(
        runs=learned.runs,
        waiting_w=costs.quote(stretch(0.0)).energy_j / _STRETCH_S,
        speeds=tuple(speeds),
        best_speed_mps=min(speeds, key=lambda each: each.wh_per_km.median).speed_mps if speeds else None,
        climb_wh_per_m=more_j(climb_m=1.0) / 3600 if seen[CLIMB_RATE] else None,
        descent_wh_per_m=more_j(climb_m=-1.0) / 3600 if seen[DESCENT_RATE] else None,
        payload_w_per_kg=more_j(payload_kg=1.0) / _STRETCH_S if seen[PAYLOAD] else None,
        fastest_mps=seen[AIRSPEED],
        steepest_climb_mps=seen[CLIMB_RATE] or None,
        **usual,
    )
