"""Run a pinned `pip install` from wheels alone. Where the pins have none, do without the pins, or say why in a line.

    python deploy/install.py LOG python -m pip install --constraint FILE ...

Left to itself, pip would try to build numba or scipy from source, and fail after minutes with pages of errors.
"""

import os
import platform
import re
import subprocess
import sys
from pathlib import Path

_NO_WHEEL = re.compile(
    r"No matching distribution found for ([\w.-]+)|The user requested \(constraint\) ([\w.-]+)|depends on ([\w.-]+)"
)
_NO_INDEX = re.compile(r"Retrying \(|Could not fetch URL")


def install(command: list[str], log: Path) -> str | None:
    """None if it worked, and otherwise the package that has no wheel. Any other failure ends the program."""
    done = subprocess.run(
        [*command, "--only-binary=:all:"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    with log.open("a", encoding="utf-8") as file:
        file.write(done.stdout)
    if done.returncode == 0:
        return None
    if _NO_INDEX.search(done.stdout):
        sys.exit(f"pip cannot reach its package index. Check the network; pip's own words are in {log}.")
    if found := _NO_WHEEL.findall(done.stdout):
        # In a conflict, the package at fault is named last.
        return "".join(found[-1])
    sys.exit(done.stdout)


def main(log: Path, pinned: list[str]) -> None:
    log.write_text("")
    # When quiet, pip does not name the package at fault.
    pinned = [argument for argument in pinned if argument != "--quiet"]
    here = f"Python {platform.python_version()} on {platform.system()} {platform.machine()}"
    if not (package := install(pinned, log)):
        return
    if os.environ.get("CI"):
        sys.exit(f"{log.read_text(encoding='utf-8')}\nThe pinned {package} cannot be installed, and CI takes no other.")
    print(f"The pinned {package} has no wheel for {here}, so this takes the newest versions that have.", flush=True)
    pins = pinned.index("--constraint")
    if package := install(pinned[:pins] + pinned[pins + 2 :], log):
        sys.exit(
            f"No usable {package} has a wheel for {here}: use Docker, or delete .venv and name another Python, "
            "as in make demo PYTHON=python3.13."
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
