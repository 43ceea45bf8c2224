"""A battery's config from the few settings that are usually all that is given."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from prognoser.battery.config import BatteryConfig
from prognoser.offline.listener import UsageError

# Content as a dict or a schema, or JSON text, or the path of a JSON file, or a bare name such as a preset's.
Given = str | os.PathLike[str] | Mapping[str, Any] | BaseModel


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The battery that a log came from, and how to predict for it. Each field is the flag of its name."""

    model: Given | None = None
    cutoff_v: float | None = None
    series: int | None = None
    parallel: int | None = None
    initial_soc: float | None = None
    every_s: float | None = None
    method: str | None = None
    load: Given | None = None
    config: Given | None = None
    send: Literal["power", "current"] | None = None
    keep_health: bool = False

    def __post_init__(self) -> None:
        if self.send not in (None, "power", "current"):
            raise UsageError("--send must be power or current")

    def battery_config(self, default_model: Any = None) -> BatteryConfig:
        """`config` with the other settings laid over it."""
        config = _name_or_content("--config", self.config) or {}
        if isinstance(config, str):
            raise UsageError(f"--config {config}: there is no such file")
        if config.get("discharge_sign") == "negative":
            # The config describes the vehicle's telemetry; a log has been made positive by now.
            del config["discharge_sign"]
        config |= _given(cutoff_v=self.cutoff_v, series=self.series, parallel=self.parallel)
        config |= _given(initial_soc=self.initial_soc, model=_name_or_content("--model", self.model))
        load = _name_or_content("--load", self.load)
        config |= _given(load={"kind": load} if isinstance(load, str) else load)
        if isinstance(prediction := config.get("prediction", {}), dict):
            config["prediction"] = prediction | _given(every_s=self.every_s, method=self.method)
        if config.setdefault("model", default_model) is None:
            raise UsageError("give --model: a preset's name, such as rover-cell, or a file from `prognoser fit`")
        return BatteryConfig.model_validate(config)


def _given(**values: Any) -> dict[str, Any]:
    """Those that are set, with NumPy's numbers as Python's, which are all that a config takes."""
    given = {name: value for name, value in values.items() if value is not None}
    return {name: value.item() if isinstance(value, np.generic) else value for name, value in given.items()}


def _name_or_content(flag: str, value: Given | None) -> str | dict[str, Any] | None:
    if value is None:
        return None
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, str) and value.lstrip().startswith("{"):
        return _json_object(flag, value)
    path = Path(value)
    if path.is_file() or path.suffix.lower() == ".json" or path.name != value:
        return _json_object(f"{flag} {path}", path.read_bytes())
    return path.name


def _json_object(source: str, text: str | bytes) -> dict[str, Any]:
    try:
        value = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UsageError(f"{source} is not JSON: {error}") from None
    if not isinstance(value, dict):
        raise UsageError(f"{source} must be a JSON object")
    return value
