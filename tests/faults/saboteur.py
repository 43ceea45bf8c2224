"""`prognoser`, with a fault that a test can set off at an exact point inside `predict` or `take_samples`."""

import os
import signal
import sys
from pathlib import Path

from tests.live import until

AT_S = 300


class Saboteur:
    """Pass `options` to the processes. The first of them to reach `AT_S` after `arm` has the fault."""

    def __init__(self, folder):
        self._folder = folder
        root = str(Path(__file__).parents[2])
        self.options = {"program": (sys.executable, "-m", __spec__.name, str(folder)), "env": {"PYTHONPATH": root}}

    def arm(self, function, fault):
        (self._folder / "armed").write_text(fault)
        (self._folder / "armed").rename(self._folder / function)

    def victim(self, processes):
        """Waits for the fault; returns the process that had it, and then the others."""
        (note,) = until(lambda: list(self._folder.glob("fired-*")))
        note.rename(self._folder / f"seen-{note.name}")
        return sorted(processes, key=lambda each: note.name != f"fired-{each.process.pid}")


def _rig(module, name, folder):
    real = getattr(module, name)

    def rigged(battery, tracker, *more):
        if tracker.time_s == AT_S and (folder / name).exists():
            fault = (folder / name).read_text()
            (folder / name).rename(folder / f"fired-{os.getpid()}")
            if fault == "raise":
                raise ArithmeticError("sabotage")
            signal.raise_signal(getattr(signal, fault))
        return real(battery, tracker, *more)

    setattr(module, name, rigged)


if __name__ == "__main__":
    from prognoser.cli import main
    from prognoser.store import changes
    from prognoser.worker import publishing

    orders = Path(sys.argv.pop(1))
    _rig(publishing, "predict", orders)
    _rig(changes, "take_samples", orders)
    main()
