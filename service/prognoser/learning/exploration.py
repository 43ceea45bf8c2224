"""How deep a group has seen, in its users' terms, and what one supervised run to the cut-off would gain."""

from prognoser.battery.config import AlertSettings, BatteryConfig
from prognoser.learning.knowledge import Knowledge, LearnedModel
from prognoser.loads.specs import ConstantLoad
from prognoser.models.cell import COULOMBS_PER_AH, rested_state
from prognoser.models.dynamics import open_circuit_v
from prognoser.prediction.tracked import modelled_scenario
from prognoser.prognosis import Battery, predict, start_run
from prognoser.schema import Schema

# Bounds matter where a vehicle must turn. That is taken to be this much state of charge before the depth seen.
_TURNING_SOC = 0.15


class Depth(Schema):
    """The deepest that a group's runs have gone. Under it, the bounds allow for a knee that no run has shown."""

    share_seen: float
    """How much of a discharge from full to the cut-off, on the usual load, the deepest run covered."""
    charge_ah: float
    """What a usual pack has given by there."""
    resting_voltage_v: float
    """The pack's voltage at rest there."""
    supervised_run_gain_s: float | None
    """How much longer the lower bound would be near there, on the usual load, after one run to the cut-off."""


def depth_seen(knowledge: Knowledge, config: BatteryConfig) -> Depth | None:
    """None before the group has learned from a run."""
    model = knowledge.model()
    if not (knowledge.deepest_socs and model.learned and model.learned.usual_load and model.learned.under_stated_load):
        return None
    load = ConstantLoad(power_w=model.learned.usual_load.power_w * config.series * config.parallel)

    def battery_at(soc: float, model: LearnedModel) -> Battery:
        changes = {"model": model, "load": load, "initial_soc": min(max(soc, 0.0), 1.0), "alerts": AlertSettings()}
        return Battery(config.model_copy(update=changes))

    full = battery_at(1.0, model)
    scenario, _ = modelled_scenario(full, start_run(full))
    assert scenario is not None
    cell, last_soc = full.cell, scenario.stretch_ahead().last_soc
    deepest_soc = min(max(knowledge.deepest_socs[0], last_soc), 1.0)
    turning_soc = max(model.learned.under_stated_load.unseen_under_soc, last_soc) + _TURNING_SOC
    drained = knowledge.model_copy(update={"deepest_socs": sorted([last_soc, *knowledge.deepest_socs])}).model()
    batteries = battery_at(turning_soc, model), battery_at(turning_soc, drained)
    now_s, after_s = (predict(each, start_run(each)).rul_lower_s for each in batteries)
    return Depth(
        share_seen=(1 - deepest_soc) / (1 - last_soc) if last_soc < deepest_soc else 1.0,
        charge_ah=(1 - deepest_soc) * full.first_health[0][0] * cell.capacity_c / COULOMBS_PER_AH * config.parallel,
        resting_voltage_v=config.series * open_circuit_v(cell.vector, rested_state(cell.vector, deepest_soc)),
        supervised_run_gain_s=None if now_s is None or after_s is None else max(after_s - now_s, 0.0),
    )
