"""What a group's runs have taught: a value with a revision, from which each run gets its model."""

import json
import math
import zlib
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from prognoser.battery.config import BatteryConfig
from prognoser.learning import depth, migrations, traits
from prognoser.learning.calibration import CHECKS
from prognoser.learning.columns import Table, blank, rounded, stored_as
from prognoser.learning.fitting.sketch import SKETCH
from prognoser.learning.habits import HABITS, usual_load
from prognoser.learning.motion import MotionKnowledge
from prognoser.learning.temperature import at_reference, with_capacity_effect
from prognoser.learning.traits import Trait
from prognoser.models.catalogue import resolve
from prognoser.models.datasheet import datasheet_model
from prognoser.models.learned import Calibration, FirstHealth, Learned
from prognoser.models.specs import FORMAT_VERSION, Datasheet, ModelFile, PresetModel, Temperature
from prognoser.schema import Schema

# Among the runs of one battery, a cold day raises the resistance and cuts the capacity.
_HEALTH_CORRELATION = -0.5

LearnedModel = ModelFile | PresetModel


class Hindcasts(Schema):
    """The checks of past predictions under one kind of load, and the calibration that comes of them."""

    checks: Annotated[Table, stored_as(CHECKS)] = Field(default_factory=lambda: blank(CHECKS))
    calibration: Calibration


class Curves(Schema):
    """The fit of the curves, for a group whose prior has any."""

    model: ModelFile
    changes: list[float]
    own_stds: list[float]
    sketches: Annotated[Table, stored_as(SKETCH)]


class Knowledge(Schema):
    """Its size is bounded, however many runs it has seen."""

    prior: LearnedModel
    """The model that the group started from."""
    revision: int = 0
    """Rises by one with each run given to `learn`, whether it taught anything or not."""
    runs: int = 0
    """How many runs have taught it."""
    refusal: str | None = None
    """Why the latest run taught nothing, if it did not."""
    curves: Curves | None = None
    measurements: Annotated[Table, stored_as(traits.MEASUREMENTS)] = Field(
        default_factory=lambda: blank(traits.MEASUREMENTS)
    )
    scales: Annotated[Table, stored_as(traits.SCALES)] = Field(default_factory=traits.first_scales)
    habits: Annotated[Table, stored_as(HABITS)] = Field(default_factory=lambda: blank(HABITS))
    under_learned_load: Hindcasts | None = None
    under_stated_load: Hindcasts | None = None
    deepest_socs: list[float] = Field(default_factory=list)
    """Where its deepest runs stopped, the deepest first."""
    motion: MotionKnowledge | None = None

    @classmethod
    def of(cls, config: BatteryConfig) -> Self:
        """What a group with this config knows before its first run."""
        model = config.model
        if isinstance(model, Datasheet):
            model = datasheet_model(model.chemistry, model.capacity_ah, model.cells, config.cutoff_v)
        return cls(prior=PresetModel(preset=model) if isinstance(model, str) else model)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Knowledge) and self.to_bytes() == other.to_bytes()

    @property
    def temperature(self) -> Temperature | None:
        if self.curves is None:
            return resolve(self.prior).temperature
        fitted = self.curves.model.temperature
        return fitted and with_capacity_effect(fitted, self.measurements)

    def model(self, battery: str | None = None, same_pack: bool = True) -> LearnedModel:
        """The model for this battery's next run. With no battery, the group's general model."""
        if not (self.under_learned_load and self.under_stated_load):
            return self.prior
        history = at_reference(self.measurements, self.temperature)
        own = traits.expect(self.scales, history, battery, same_pack)
        prior, kept = resolve(self.prior).spread, _prior_doubt(self.runs)
        capacity, resistance = np.exp(own.means[[Trait.CAPACITY, Trait.RESISTANCE]]).clip(0.1, 10).tolist()
        capacity_std = min(math.hypot(own.stds[Trait.CAPACITY], kept * prior.capacity), 0.5)
        resistance_std = min(math.hypot(own.stds[Trait.RESISTANCE], kept * prior.resistance), 1.0)
        load_std = min(math.hypot(own.stds[Trait.LOAD], kept * traits.USUAL_STDS[Trait.LOAD]), 10.0)
        # A weak cell does not show on the plateau, so the filter must not be left to settle a doubt about the capacity.
        surplus = {"surplus": float(own.means[Trait.SURPLUS].clip(-1, 1)), "surplus_std": min(own.surprise_std, 1.0)}
        common = self.unseen() | surplus
        learned = Learned(
            health=FirstHealth(
                capacity=capacity,
                capacity_std=min(capacity * capacity_std, 1.0),
                resistance=resistance,
                resistance_std=resistance * resistance_std,
                correlation=_HEALTH_CORRELATION,
            ),
            usual_load=usual_load(self.habits, own.means[Trait.LOAD], load_std),
            under_learned_load=self.under_learned_load.calibration.model_copy(update=common),
            under_stated_load=self.under_stated_load.calibration.model_copy(update=common),
        )
        content = (self.curves.model if self.curves else self.prior).model_dump() | {"learned": rounded(learned)}
        if self.motion:
            # The weights of motion nearly cancel each other, so they keep all their digits.
            content["learned"]["motion"] = self.motion.costs_for(battery)
        if self.curves is None:
            return type(self.prior).model_validate(content)
        offset_v = own.means[Trait.OFFSET] * max(content["open_circuit_v"])
        content["open_circuit_v"] = rounded([voltage_v + offset_v for voltage_v in content["open_circuit_v"]])
        content["spread"] |= rounded({"capacity": capacity_std, "resistance": resistance_std})
        return ModelFile.model_validate(content | {"format_version": FORMAT_VERSION, "temperature": self.temperature})

    def unseen(self) -> dict[str, float]:
        """The fields of a calibration that say where the discharge is still unknown, and how much."""
        cell = resolve(self.prior)
        if inherited := cell.learned.under_stated_load:
            prior_soc, std = inherited.unseen_under_soc, inherited.unseen_std
        else:
            prior_soc, std = 1.0, 0.0 if isinstance(self.prior, ModelFile) and self.prior.fit else cell.spread.capacity
        return {"seen_soc": depth.seen_soc(self.deepest_socs, prior_soc), "unseen_std": std}

    def to_bytes(self) -> bytes:
        return bytes([migrations.VERSION]) + zlib.compress(self.model_dump_json().encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if data[0] > migrations.VERSION:
            raise ValueError(f"this knowledge has version {data[0]}, from a newer prognoser. Upgrade prognoser")
        return cls.model_validate(migrations.up_to_date(data[0], json.loads(zlib.decompress(data[1:]))))


def _prior_doubt(runs: int) -> float:
    """The share of a prior's deviation that is kept, since the first few runs cannot show how the next may differ."""
    return float((1 + runs) ** -1.5)
