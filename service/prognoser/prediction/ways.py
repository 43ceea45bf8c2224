"""What a prediction says of the ways ahead: their costs, the chance of each, and how long they can be put off."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from scipy.special import ndtri

from prognoser.battery.battery import Battery
from prognoser.battery.results import Bounds, Cost, Notice
from prognoser.models.cell import COULOMBS_PER_AH
from prognoser.models.dynamics import CAPACITY
from prognoser.models.layout import CHARGE, state_of_charge
from prognoser.motion.costs import Quote
from prognoser.motion.journey import Journey
from prognoser.prediction.scenario import Scenario
from prognoser.prediction.spare import NONE_TO_SPARE, Spare
from prognoser.prediction.tracked import voltage_v, way_scenario
from prognoser.schema import ConfigError
from prognoser.tracking.tracker import Tracker

_JOULES_PER_WH = 3600.0


class Ways(NamedTuple):
    fields: dict[str, Any]
    """Of a prediction."""
    quotes: list[Quote]


def ways_ahead(battery: Battery, tracker: Tracker, journey: Journey, spare: Spare | None) -> Ways:
    """A battery that is depleted has nothing to spare. Its ways still have their costs."""
    fields: dict[str, Any] = {"next_point": journey.motion.progress.leg} if journey.route else {}
    if journey.costs is None or not (journey.route or journey.homing):
        return Ways(fields, [])
    quotes = {}
    if quote := journey.to_finish:
        now, quotes["finish"] = spare.on(quote) if spare else NONE_TO_SPARE, quote
        fields["completion_probability"] = now.chance if quote.time_s else 1.0
        if (point := journey.trial.wait_at) is not None:
            _check_point(journey, point)
            fields["longest_wait_s"] = spare.longest_s(journey.waiting_at(point), now)[0] if spare else 0.0
    if journey.homing:
        (_, quote, home), reserve_j = journey.way_home(), reserve_of(battery, tracker, journey)
        now, quotes["home"] = spare.on(quote, reserve_j) if spare else NONE_TO_SPARE, quote
        fields |= {"home_probability": now.chance if quote.time_s or reserve_j else 1.0, "turn_back_s": 0.0}
        if spare and now.least_j > 0:
            delay = journey.going_on(home, _stated_w(battery, tracker))
            fields["turn_back_s"], now = spare.longest_s(delay, now, reserve_j)
        fields["home_importance"] = now.importance or None
    z = float(ndtri(1 - battery.config.prediction.tail))
    fields |= {f"to_{name}": _cost(quote, z) for name, quote in quotes.items()}
    if spare:
        socs = _socs(battery, tracker, spare.scenario, list(quotes.values()), z)
        fields |= {f"{name}_soc": soc for name, soc in zip(quotes, socs, strict=True)}
    return Ways(fields, list(quotes.values()))


def spare_of(
    battery: Battery, tracker: Tracker, journey: Journey, of_rul: Scenario, notices: Sequence[Notice]
) -> Spare:
    assert journey.costs
    scenario = way_scenario(battery, tracker, journey.costs.usual_w, of_rul, notices)
    return Spare(scenario, battery.config.prediction, battery.cell_count, journey.costs.usual_w)


def reserve_of(battery: Battery, tracker: Tracker, journey: Journey) -> float:
    """In joules. A charge is valued at the present voltage, which is more than it will have by then."""
    assert journey.homing and journey.costs
    home, pack_v = journey.homing.spec, voltage_v(battery, tracker) * battery.config.series
    return home.reserve_s * journey.costs.usual_w + home.reserve_ah * COULOMBS_PER_AH * pack_v


def _check_point(journey: Journey, point: int) -> None:
    first, last = max(journey.motion.progress.leg - 1, 0), len(journey.route or ()) - 1
    if not first <= point <= last:
        raise ConfigError("wait_at", f"must be from {first} to {last}: the last point reached, or one ahead")


def _stated_w(battery: Battery, tracker: Tracker) -> float:
    """A load that states its own power may be more than motion takes, as with a tool that is to be switched on."""
    if (plan := battery.planner.whole) is None:
        return 0.0
    pack = battery.cell_count if plan.is_power else battery.cell_count * voltage_v(battery, tracker)
    return plan.mean_level * pack


def _cost(quote: Quote, z: float) -> Cost:
    def bounds(at: Callable[[float], float], unit: float) -> Bounds:
        return Bounds(lower=at(-z) / unit, median=at(0.0) / unit, upper=at(z) / unit)

    return Cost(energy_wh=bounds(quote.energy_at, _JOULES_PER_WH), time_s=bounds(quote.time_at, 1.0))


def _socs(battery: Battery, tracker: Tracker, scenario: Scenario, quotes: list[Quote], z: float) -> list[Bounds]:
    """On arriving. The median is simulated, with the doubts of charge, capacity and way to first order."""
    levels_w = [quote.energy_j / max(quote.time_s, 1e-9) / battery.cell_count for quote in quotes]
    medians = scenario.socs_after(levels_w, [quote.time_s for quote in quotes])
    state, variances = tracker.means[weakest := scenario.weakest_cell or 0], tracker.covariances[weakest].diagonal()
    soc, found = state_of_charge(battery.cell.vector, state), []
    for quote, median in zip(quotes, medians.tolist(), strict=True):
        of_way = quote.energy_std * quote.total_gross_j / max(abs(quote.energy_j), 1e-9)
        of_use = (soc - median) * math.hypot(math.sqrt(variances[CAPACITY]) / state[CAPACITY], of_way)
        spread = z * math.hypot(math.sqrt(variances[CHARGE]) / battery.cell.capacity_c, of_use)
        found.append(Bounds(lower=max(median - spread, 0.0), median=median, upper=min(median + spread, 1.0)))
    return found
