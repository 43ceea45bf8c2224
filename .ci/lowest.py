"""Print pip constraints that hold each dependency at the lowest version that pyproject.toml allows.

The test tools are at their pins, or older where they must be. All else is left to pip, as it would be for a user.
"""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]

project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
tools = project["optional-dependencies"].pop("dev")
extras = [requirement for extra in project["optional-dependencies"].values() for requirement in extra]

for requirement in project["dependencies"] + extras:
    if not requirement.startswith("prognoser["):
        stated = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)
        if not stated:
            raise SystemExit(f"pyproject.toml states no lowest version in '{requirement}'.")
        print(f"{stated[1]}=={stated[2]}{stated[3] or ''}")

for pin in (ROOT / "constraints.txt").read_text().splitlines():
    if pin.partition("==")[0] in tools:
        print(pin.replace("==", "<="))
