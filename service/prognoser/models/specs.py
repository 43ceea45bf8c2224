"""The ways to name a battery model: a preset, a preset with changes, or a model file."""

from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from prognoser.schema import Positive, Schema
from prognoser.uncertainty.distributions import Distribution


class PresetModel(Schema):
    """A preset, or an installed model, with some parameters changed or uncertain."""

    preset: str
    parameters: dict[str, Distribution] = Field(default_factory=dict)


class ModelFile(Schema):
    """What `prognoser fit` writes."""

    format_version: Literal[1]
    cutoff_v: Positive


def _form(value: Any) -> str:
    if isinstance(value, str):
        return "name"
    return "preset" if isinstance(value, PresetModel) or (isinstance(value, dict) and "preset" in value) else "file"


ModelSpec = Annotated[
    Annotated[str, Tag("name")] | Annotated[PresetModel, Tag("preset")] | Annotated[ModelFile, Tag("file")],
    Discriminator(_form),
]
