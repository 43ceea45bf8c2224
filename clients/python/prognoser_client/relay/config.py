"""The settings that a relay gives a battery, from flags or from ROS parameters."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from prognoser_client.blocking import Client
from prognoser_client.errors import InvalidRequestError, NotFoundError
from prognoser_client.feeding import amend
from prognoser_client.replies import Battery

# Missions are short, so a new battery outside a group is predicted for more often than the service's default.
EVERY_S = 10.0


def config_changes(given: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a battery's config that is in `given`, where None is not given."""
    changes = {name: given[name] for name in ("group", "model", "series", "parallel", "cutoff_v")}
    changes["discharge_sign"] = "positive"
    model = given["model"]
    is_content = model is not None and model.lstrip().startswith("{")
    if is_content or (model is not None and (Path(model).is_file() or model.endswith(".json"))):
        try:
            changes["model"] = json.loads(model if is_content else Path(model).read_bytes())
        except ValueError as error:
            raise InvalidRequestError(f"the model {model} is not JSON: {error}") from None
    if given["every_s"] is not None:
        changes["prediction"] = {"every_s": given["every_s"]}
    return {name: value for name, value in changes.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a relay wants of each of its batteries."""

    changes: Mapping[str, Any]
    same_pack: bool
    """Whether the user has said that an id is always the same pack. Unless so, any run may be another's."""
    runs: Literal["auto", "manual"]
    """For a new battery outside a group: whether the service must find the ends of runs that the relay cannot see."""
    how_to_create: str
    """The options that a new battery needs, as this relay's user spells them."""
    needs_home: bool = False
    """Whether a battery with no `home` gets the default one: straight back to where each run starts."""

    def apply(self, client: Client, battery: str) -> Battery:
        """Create the battery, or change only what was given."""
        stored = self._configured(client, battery)
        if self.needs_home and not stored.config.get("home"):
            client.update_home(battery, {"way": "straight"})
            return client.battery(battery)
        return stored

    def _configured(self, client: Client, battery: str) -> Battery:
        changes, group = dict(self.changes), self.changes.get("group")
        try:
            stored = client.battery(battery)
        except NotFoundError:
            return client.configure(battery, self._new_config(battery))
        joins = group not in (None, stored.group)
        if joins or (self.same_pack and stored.config.get("same_pack") is False):
            changes["same_pack"] = self.same_pack
        # A key for named batteries cannot change a config, and need not where that is as wanted.
        wanted = changes | {"prediction": stored.config["prediction"] | changes.get("prediction", {})}
        if all(stored.config.get(name) == value for name, value in wanted.items()):
            return stored
        # A member's whole config has its group's settings in it, which must not become its own.
        return client.update(battery, changes) if group or stored.group else amend(client, battery, changes)

    def _new_config(self, battery: str) -> dict[str, Any]:
        if "group" in self.changes:
            return {"same_pack": self.same_pack, **self.changes}
        if "model" not in self.changes:
            raise NotFoundError(f"there is no battery {battery!r} yet; give {self.how_to_create} to create it")
        own_runs = {"runs": "auto", "same_pack": self.same_pack} if self.runs == "auto" else {}
        return {"prediction": {"every_s": EVERY_S}, **own_runs, **self.changes}
