"""The ways to name a battery model: a preset, a preset with changes, a datasheet, or a model file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Discriminator, Field, StrictInt, Tag, model_validator

from prognoser.models.learned import Learned
from prognoser.schema import NonNegative, Number, Positive, Schema
from prognoser.uncertainty.distributions import Distribution

FORMAT_VERSION = 3

ChemistryName = Literal["li-ion", "lipo", "lfp", "nimh", "lead-acid"]


class PresetModel(Schema):
    """A preset, or an installed model, with some parameters changed or uncertain."""

    preset: str
    parameters: dict[str, Distribution] = Field(default_factory=dict)
    learned: Learned | None = Field(default=None, exclude_if=lambda learned: learned is None)


class Datasheet(Schema):
    """A typical battery of its chemistry. The whole pack is one modelled cell."""

    chemistry: ChemistryName
    capacity_ah: Annotated[Positive, Field(ge=1e-6, le=1e6)]
    cells: Annotated[StrictInt, Field(ge=1, le=1000)] = 1
    """In series."""


class Spread(Schema):
    """How far a real battery and its sensor may be from a model, as standard deviations."""

    capacity: Annotated[NonNegative, Field(le=0.5)]
    """As a fraction of the model's capacity."""
    resistance: Annotated[NonNegative, Field(le=1)]
    """As a fraction of the model's resistance."""
    voltage_noise_v: Annotated[Positive, Field(ge=1e-6)]
    model_error_v: NonNegative


# Until runs show otherwise, the capacity goes with this power of the resistance: cold that doubles the one costs about
# a tenth of the other.
_CAPACITY_BY_RESISTANCE = -0.15
MOST_CAPACITY_PER_K = 0.03


class Temperature(Schema):
    """Resistance is the model's times exp(-resistance_per_k × (temperature - reference_c)). Capacity rises likewise."""

    reference_c: Annotated[Number, Field(ge=-100, le=200)]
    resistance_per_k: Annotated[NonNegative, Field(le=0.1)]
    capacity_per_k: Annotated[NonNegative, Field(le=MOST_CAPACITY_PER_K)] | None = Field(
        default=None, exclude_if=lambda per_k: per_k is None
    )
    """What a group has learned. Without it, 0.15 times `resistance_per_k`."""

    @property
    def capacity_gain_per_k(self) -> float:
        return -_CAPACITY_BY_RESISTANCE * self.resistance_per_k if self.capacity_per_k is None else self.capacity_per_k


# Lithium cells' resistance about doubles from 25 °C to 0 °C.
ROOM_TEMPERATURE = Temperature(reference_c=25.0, resistance_per_k=0.028)


class FitSummary(Schema):
    """What a model was fitted on, for the record."""

    logs: Annotated[StrictInt, Field(ge=1)]
    rms_error_v: NonNegative


class ModelFile(Schema):
    """What `prognoser fit` writes: open-circuit voltage and three resistances at knots of the state of charge."""

    format_version: Literal[1, 2, 3]
    """1 for curves alone. A group writes 3, and wrote 2 before its calibration had an error in voltage."""
    cutoff_v: Positive
    capacity_ah: Annotated[Positive, Field(ge=1e-6, le=1e6)]
    """The charge between soc 0 and soc 1."""
    fast_time_constant_s: Annotated[Positive, Field(ge=1e-3)]
    slow_time_constant_s: Annotated[Positive, Field(ge=1e-3)]
    soc: list[Annotated[Number, Field(ge=-1, le=2)]] = Field(min_length=2, max_length=1000, fail_fast=True)
    open_circuit_v: list[Annotated[Positive, Field(ge=1e-3, le=1e5)]] = Field(fail_fast=True)
    ohmic_resistance_ohm: list[NonNegative] = Field(fail_fast=True)
    fast_resistance_ohm: list[NonNegative] = Field(fail_fast=True)
    slow_resistance_ohm: list[NonNegative] = Field(fail_fast=True)
    spread: Spread
    temperature: Temperature | None = None
    fit: FitSummary | None = None
    learned: Learned | None = Field(default=None, exclude_if=lambda learned: learned is None)

    @model_validator(mode="before")
    @classmethod
    def _is_not_newer(cls, content: Any) -> Any:
        version = content.get("format_version") if isinstance(content, dict) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise ValueError(
                f"this model file has format version {version}, from a newer prognoser; "
                f"this one reads up to version {FORMAT_VERSION}. Upgrade prognoser"
            )
        return content

    @model_validator(mode="after")
    def _tables_agree(self) -> Self:
        for name in ("open_circuit_v", "ohmic_resistance_ohm", "fast_resistance_ohm", "slow_resistance_ohm"):
            if len(getattr(self, name)) != len(self.soc):
                raise ValueError(f"{name} needs one value for each of the {len(self.soc)} values of soc")
        if any(after - before < 1e-6 for before, after in pairwise(self.soc)):
            raise ValueError("soc must rise")
        if self.learned is not None and self.format_version < 2:
            raise ValueError("learned needs format_version 2 or 3")
        return self


def _form(value: Any) -> str:
    if isinstance(value, str):
        return "name"
    # A schema's fields, like a dict's keys, tell its form.
    fields = type(value).model_fields if isinstance(value, Schema) else value if isinstance(value, dict) else ()
    return "preset" if "preset" in fields else "datasheet" if "chemistry" in fields else "file"


ModelSpec = Annotated[
    Annotated[str, Tag("name")]
    | Annotated[PresetModel, Tag("preset")]
    | Annotated[Datasheet, Tag("datasheet")]
    | Annotated[ModelFile, Tag("file")],
    Discriminator(_form),
]
