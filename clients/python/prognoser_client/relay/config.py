"""The settings that a relay may give a battery, from flags or from ROS parameters."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from prognoser_client.blocking import Client
from prognoser_client.errors import InvalidRequestError
from prognoser_client.feeding import amend
from prognoser_client.replies import Battery

# Missions are short, so a new battery is predicted for more often than the service's default.
EVERY_S = 10.0


def config_changes(given: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a battery's config that is in `given`, where None is not given."""
    changes = {name: given[name] for name in ("model", "series", "parallel", "cutoff_v")}
    changes["discharge_sign"] = "positive"
    model = given["model"]
    if model is not None and (Path(model).is_file() or model.endswith(".json")):
        try:
            changes["model"] = json.loads(Path(model).read_bytes())
        except ValueError as error:
            raise InvalidRequestError(f"the model {model} is not JSON: {error}") from None
    if given["every_s"] is not None:
        changes["prediction"] = {"every_s": given["every_s"]}
    return {name: value for name, value in changes.items() if value is not None}


def set_up(client: Client, battery: str, changes: Mapping[str, Any]) -> Battery:
    return amend(client, battery, changes, new={"prediction": {"every_s": EVERY_S}})
