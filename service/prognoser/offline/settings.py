"""A battery's config from the few settings that are usually all that is given."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from prognoser.battery.config import BatteryConfig
from prognoser.loads.specs import Place
from prognoser.logs.routes import read_route
from prognoser.offline.listener import Listener, UsageError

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
    route: Given | Sequence[Mapping[str, Any]] | None = None
    home: Given | None = None
    config: Given | None = None
    send: Literal["power", "current"] | None = None
    keep_health: bool = False

    def __post_init__(self) -> None:
        if self.send not in (None, "power", "current"):
            raise UsageError("--send must be power or current")
        if self.route is not None and self.load is not None:
            raise UsageError("a route is a load, so give --route or --load, and not both")

    def battery_config(
        self, listener: Listener | None = None, stored: Mapping[str, Any] | None = None
    ) -> BatteryConfig:
        """`config` with the other settings laid over it. The listener hears how a route was read.

        A `stored` config gives the model if no setting does, and the rest of a home that one changes.
        """
        stored = stored or {}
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
        homes = [_home(self.home)]
        if self.route is not None:
            config["load"], place = _route(self.route, listener or Listener())
            homes.insert(0, place)
        for changes in homes:
            if changes is not None:
                config["home"] = _changed_home(config.get("home", stored.get("home")), changes)
        if isinstance(prediction := config.get("prediction", {}), dict):
            config["prediction"] = prediction | _given(every_s=self.every_s, method=self.method)
        if config.setdefault("model", stored.get("model")) is None:
            raise UsageError("give --model: a preset's name, such as rover-cell, or a file from `prognoser fit`")
        return BatteryConfig.model_validate(config)


def _route(given: Given | Sequence[Mapping[str, Any]], listener: Listener) -> tuple[object, dict[str, Any] | None]:
    """The load, and the place of its home if it names one."""
    if isinstance(given, str) and re.match(r"\s*(\[\s*)?{", given):
        name, content = "--route", given.encode(errors="replace")
    elif isinstance(given, str | os.PathLike):
        name, content = Path(given).name, Path(given).read_bytes()
    else:
        name, content = "--route", json.dumps(given, default=_as_json).encode()
    found = read_route(name, content, needs_places=False)
    for note in found.notes:
        (listener.detail if note.startswith("format: ") else listener.note)(f"{name}: {note}")
    return found.load.model_dump(mode="json"), found.home.model_dump(exclude_none=True) if found.home else None


def _as_json(value: Any) -> object:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json")
    if isinstance(value, np.generic):
        return value.item()
    raise UsageError(
        f"--route takes a file's path, a route as a dict, or a list of points; not a {type(value).__name__}"
    )


def _home(given: Given | None) -> dict[str, Any] | None:
    home = _name_or_content("--home", given)
    if isinstance(home, str) and home not in ("straight", "retrace"):
        raise UsageError(f"--home {home}: there is no such file; give straight, retrace, JSON or a file of it")
    return {"way": home} if isinstance(home, str) else home


def _changed_home(home: object, changes: Mapping[str, Any]) -> object:
    """A new place replaces the old one whole, since the two may be in different frames."""
    if not isinstance(home, Mapping):
        return dict(changes) if home is None else home
    is_moved = any(changes.get(name) is not None for name in ("east_m", "north_m", "latitude_deg", "longitude_deg"))
    kept = {name: value for name, value in home.items() if not (is_moved and name in Place.model_fields)}
    return kept | {
        name: value for name, value in changes.items() if value is not None or name not in Place.model_fields
    }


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
