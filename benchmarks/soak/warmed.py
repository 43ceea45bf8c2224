"""The parent from which the soak's processes are forked. Importing this module warms it up and sets its traps.

A real start spends seconds on imports and on loading the compiled loops, which a thousand kills cannot afford.
What follows the fork is the real command, from reading its options on.
"""

import gc
import os
import signal
import sys
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from benchmarks.soak.cluster import COMMITS, LEARNER_TRAP, MOMENTS
from prognoser.cli import build_app
from prognoser.prognosis import warm_up
from prognoser.store.database import Database
from prognoser.worker import child, learning

_LOADED_BY_A_START = ("prognoser.api.server", "psycopg", "uvloop", "uvicorn.protocols.websockets.auto")


def run_command(arguments: list[str], log: Path, traps: Path) -> None:
    """`prognoser`, in a process that has just been forked."""
    with log.open("wb") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())
    # Forking is safe only before there are threads. The service gives a run up once it has lost two learners in a
    # row, so only the first can be killed.
    spares, start_afresh = [_ForkedChild(traps), _ForkedChild(None)], child._start
    child._start = lambda: spares.pop(0) if spares else start_afresh()
    _trap_commits(traps)
    _APP(arguments)


def _die_if_set(traps: Path, name: str) -> None:
    """Only the first process to reach a trap can rename its file."""
    with suppress(FileNotFoundError):
        (traps / name).rename(traps / f"sprung-{os.getpid()}")
        signal.raise_signal(signal.SIGKILL)


def _trap_commits(traps: Path) -> None:
    real_write = Database.write
    before, after = MOMENTS

    @contextmanager
    def trapped_write(db: Database, commit: str):
        with real_write(db) as connection:
            yield connection
            _die_if_set(traps, f"{before} {commit}")
        _die_if_set(traps, f"{after} {commit}")

    def write(db: Database):
        commit = COMMITS.get(sys._getframe(1).f_code.co_qualname)
        return trapped_write(db, commit) if commit else real_write(db)

    Database.write = write


class _ForkedChild:
    """The worker's child, with as much of `subprocess.Popen` as the worker uses."""

    def __init__(self, traps: Path | None) -> None:
        (its_input, our_output), (our_input, its_output) = os.pipe(), os.pipe()
        self.pid, self.returncode = os.fork(), None
        if self.pid == 0:
            try:
                self._serve(its_input, its_output, traps)
            finally:
                os._exit(0)
        os.close(its_input)
        os.close(its_output)
        self.stdin, self.stdout = os.fdopen(our_output, "wb"), os.fdopen(our_input, "rb")

    @staticmethod
    def _serve(its_input: int, its_output: int, traps: Path | None) -> None:
        os.dup2(its_input, 0)
        os.dup2(its_output, 1)
        os.closerange(3, 1024)
        sys.stdin = os.fdopen(0)
        real_learn = learning.learn

        def trapped_learn(*arguments):
            learned = real_learn(*arguments)
            _die_if_set(traps, LEARNER_TRAP)
            return learned

        if traps:
            learning.learn = trapped_learn
        child._serve()

    def __enter__(self):
        return self

    def __exit__(self, *_: object) -> None:
        self.stdout.close()
        self.stdin.close()

    def poll(self) -> int | None:
        return self.wait(os.WNOHANG)

    def wait(self, options: int = 0) -> int | None:
        if self.returncode is None:
            # Another thread may have waited for it meanwhile.
            with suppress(ChildProcessError):
                pid, status = os.waitpid(self.pid, options)
                self.returncode = os.waitstatus_to_exitcode(status) if pid else None
        return self.returncode

    def kill(self) -> None:
        if self.poll() is None:
            os.kill(self.pid, signal.SIGKILL)


for _name in _LOADED_BY_A_START:
    import_module(_name)
_APP = build_app()
warm_up()
# Otherwise each child's first collection would touch, and so copy, every page.
gc.freeze()
