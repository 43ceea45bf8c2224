"""`prognoser`, with a fault that a test can set off at an exact point in predicting, filtering or learning."""

import os
import signal
import sys
from pathlib import Path

from tests.live import until

AT_S = 300


class Saboteur:
    """Pass `options` to the processes. After `arm`, the first to reach `AT_S`, or to have learned, has the fault."""

    def __init__(self, folder):
        self._folder = folder
        self.options = {"program": (sys.executable, "-m", __spec__.name, str(folder))}

    def arm(self, function, fault):
        (self._folder / "armed").write_text(fault)
        (self._folder / "armed").rename(self._folder / function)

    def victim(self, processes):
        """Waits for the fault; returns the process that had it, and then the others."""
        (note,) = until(lambda: list(self._folder.glob("fired-*")))
        note.rename(self._folder / f"seen-{note.name}")
        return sorted(processes, key=lambda each: note.name != f"fired-{each.process.pid}")


def _rig(module, name, folder, is_there=lambda _, tracker, *more: tracker.time_s == AT_S):
    real = getattr(module, name)

    def rigged(*arguments, **options):
        if is_there(*arguments) and (folder / name).exists():
            fault = (folder / name).read_text()
            (folder / name).rename(folder / f"fired-{os.getpid()}")
            if fault == "raise":
                raise ArithmeticError("sabotage")
            signal.raise_signal(getattr(signal, fault))
        return real(*arguments, **options)

    setattr(module, name, rigged)


if __name__ == "__main__":
    from prognoser.cli import main
    from prognoser.store.groups import learning_queue
    from prognoser.tracking import advance
    from prognoser.worker import publishing

    orders = Path(sys.argv.pop(1))
    _rig(publishing, "predict", orders)
    _rig(advance, "_run_loop", orders)
    _rig(learning_queue, "commit", orders, lambda *_: True)
    main()
