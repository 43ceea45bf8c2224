"""What a group's runs have taught: a value with a revision, from which each run gets its model."""

import json
import zlib
from typing import Self

from prognoser.battery.config import BatteryConfig
from prognoser.models.datasheet import datasheet_model
from prognoser.models.specs import Datasheet, FirstHealth, Learned, ModelFile, PresetModel
from prognoser.schema import Schema

# The stored form may gain fields that have defaults. Any other change needs a new version, and a reader for the old.
_VERSION = 1

LearnedModel = ModelFile | PresetModel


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
    packs: dict[str, FirstHealth] = {}  # noqa: RUF012 (pydantic copies defaults)

    @classmethod
    def of(cls, config: BatteryConfig) -> Self:
        """What a group with this config knows before its first run."""
        model = config.model
        if isinstance(model, Datasheet):
            model = datasheet_model(model.chemistry, model.capacity_ah, model.cells, config.cutoff_v)
        return cls(prior=PresetModel(preset=model) if isinstance(model, str) else model)

    def model(self, battery: str | None = None, same_pack: bool = True) -> LearnedModel:
        """The model for this battery's next run. With no battery, or a new one, the group's general model."""
        if battery not in self.packs or not same_pack:
            return self.prior
        version = {"format_version": 2} if isinstance(self.prior, ModelFile) else {}
        return self.prior.model_copy(update={"learned": Learned(health=self.packs[battery]), **version})

    def without(self, battery: str) -> Self:
        """With one battery forgotten, for when it is deleted or its pack is replaced. The revision stays."""
        return self.model_copy(update={"packs": {name: each for name, each in self.packs.items() if name != battery}})

    def to_bytes(self) -> bytes:
        return bytes([_VERSION]) + zlib.compress(self.model_dump_json().encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if data[0] != _VERSION:
            raise ValueError(f"this knowledge has version {data[0]}, from a newer prognoser. Upgrade prognoser")
        return cls.model_validate(json.loads(zlib.decompress(data[1:])))
