"""Calls functions in a process of their own.

Learning is a long stretch of plain Python. On a thread it would hold the GIL, and every request and prediction would
wait its turn behind it. A crash in a child also takes nothing else with it.
"""

import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

# A child takes seconds to start and some hundred MB to keep, so it stays for this long after a call.
_IDLE_S = 300.0
_NICENESS = 5
_WATCH_PARENT_S = 0.5


class Died(Exception):
    """The child ended, or was ended for taking too long, before it answered."""


class TimedOut(Died):
    """It was ended for taking too long, which another try would too."""


class Child:
    """Takes one call at a time. The process starts with the first, and ends with its parent."""

    def __init__(self, timeout_s: float, niceness: int = _NICENESS) -> None:
        self._timeout_s, self._niceness = timeout_s, niceness
        self._process: subprocess.Popen[bytes] | None = None
        self._timer: threading.Timer | None = None
        self._turn = threading.Lock()
        self._is_closed = False

    @property
    def is_running(self) -> bool:
        process = self._process
        return process is not None and process.poll() is None

    def call(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Returns or raises what the function does, or raises `Died`."""
        try:
            return self.call_once(function, *args, **kwargs)
        except TimedOut:
            raise
        except Died:
            # A child may have been ended just before, for being idle or from outside, so a second one gets a try.
            return self.call_once(function, *args, **kwargs)

    def call_once(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        request = pickle.dumps((function, args, kwargs))
        with self._turn:
            deadline = time.monotonic() + self._timeout_s
            answer = self._ask(request)
        if answer is None:
            raise TimedOut if time.monotonic() >= deadline else Died
        result: T
        result, error = answer
        if error:
            raise error
        return result

    def close(self) -> None:
        """A call under way raises `Died`."""
        self._is_closed = True
        if process := self._process:
            process.kill()
        with self._turn:
            self._end()

    def _ask(self, request: bytes) -> Any:
        if self._process and self._process.poll() is not None:
            self._end()
        if self._is_closed:
            return None
        if self._process is None:
            self._process = _start()
            if hasattr(os, "setpriority"):
                with suppress(OSError):
                    own = os.getpriority(os.PRIO_PROCESS, 0)
                    os.setpriority(os.PRIO_PROCESS, self._process.pid, own + self._niceness)
        process = self._process
        assert process.stdin and process.stdout
        self._end_in(self._timeout_s, process)
        try:
            process.stdin.write(request)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._end()
            return None
        self._end_in(_IDLE_S, process)
        return answer

    def _end_in(self, seconds: float, process: subprocess.Popen[bytes]) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = threading.Timer(seconds, _kill, [process])
        self._timer.daemon = True
        self._timer.start()

    def _end(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._process:
            # Leaving the block closes the pipes, which fails if a request is still in one.
            with suppress(OSError), self._process as process:
                _kill(process)
        self._process = None


def _start() -> subprocess.Popen[bytes]:
    # In a session of its own, so that Ctrl-C reaches only the parent, which knows when to end it.
    command = [sys.executable, "-P", "-m", __name__, str(os.getpid())]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)


def _kill(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


def _end_with(parent: int) -> None:
    """A child that is busy reads no pipe, and would not see its parent go until it was done."""
    while os.getppid() == parent:
        time.sleep(_WATCH_PARENT_S)
    os._exit(1)


def _serve(parent: int) -> None:
    """Answer calls until the parent is gone."""
    # Only there does an orphan get another parent.
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    # Whatever a function prints must not land among the answers.
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb", buffering=0)
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            function, args, kwargs = pickle.load(sys.stdin.buffer)
            answer: tuple[Any, Exception | None]
            try:
                answer = function(*args, **kwargs), None
            except Exception as error:
                answer = None, _portable(error)
            content = memoryview(pickle.dumps(answer))
            while content:
                content = content[answers.write(content) :]


def _portable(error: Exception) -> Exception:
    """The error in a form that the parent can unpickle, with this side's traceback for its log."""
    try:
        copy: Exception = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(f"{type(error).__name__}: {error}")
    copy.add_note("".join(traceback.format_exception(error)))
    return copy


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
