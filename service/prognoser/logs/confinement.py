"""Running a reader in a process of its own, with limits on time and memory.

A damaged file can make a library loop for ever, ask for all memory, print, or abort its process, and none of those can
be caught as an exception. Here each becomes a `LogError`. A kill from outside says nothing about the file, and is a
`ChildProcessError`.
"""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass

from prognoser.learning.log import Log, LogError

# Each limit is an allowance for a small file, and a share that grows with the file.
BASE_CPU_S, CPU_S_PER_MB = 30, 3
BASE_MEMORY_MB, MEMORY_MB_PER_MB = 1000, 50
# Waiting is limited too, for systems that cannot limit CPU time. It is longer because a busy machine shares its CPU.
WAIT_PER_CPU_S = 10

TOO_SLOW = "reading it takes far longer than a log of its size should, so it is damaged or unpacks to too much"
TOO_LARGE = "reading it takes far more memory than a log of its size should, so it is damaged or unpacks to too much"


@dataclass(frozen=True)
class Limits:
    cpu_s: int
    memory_bytes: int

    @classmethod
    def for_file(cls, size_bytes: int) -> "Limits":
        size_mb = size_bytes // 10**6
        return cls(BASE_CPU_S + CPU_S_PER_MB * size_mb, (BASE_MEMORY_MB + MEMORY_MB_PER_MB * size_mb) * 10**6)


def confined(read: Callable[[], Log], limits: Limits) -> Log:
    """The result of `read`, which must be picklable."""
    # Thread pools and Arrow's allocator reserve memory that they never use, which would count against the limit.
    settings = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "ARROW_DEFAULT_MEMORY_POOL": "system"}
    try:
        child = subprocess.run(
            [sys.executable, "-P", "-c", f"from {__name__} import run_in_child; run_in_child()"],
            input=pickle.dumps((read, limits)),
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings | {"PYTHONPATH": os.pathsep.join(sys.path)},
            timeout=WAIT_PER_CPU_S * limits.cpu_s,
        )
    except subprocess.TimeoutExpired:
        raise LogError(TOO_SLOW) from None
    if sys.platform != "win32" and child.returncode == -signal.SIGXCPU:
        raise LogError(TOO_SLOW)
    if sys.platform != "win32" and -child.returncode in (signal.SIGKILL, signal.SIGTERM, signal.SIGHUP):
        raise ChildProcessError("the log's reader was killed, perhaps for want of memory; try again")
    if child.returncode:
        raise LogError("its reader failed, so it is damaged or unpacks to too much")
    result: Log | LogError = pickle.loads(child.stdout)
    if isinstance(result, LogError):
        raise result
    return result


def run_in_child() -> None:
    """Take the work from standard input, and put its result on standard output."""
    read, limits = pickle.load(sys.stdin.buffer)
    with os.fdopen(os.dup(sys.stdout.fileno()), "wb") as results:
        # What the libraries print must not get into the result.
        os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
        _impose(limits)
        try:
            result = read()
        except LogError as error:
            result = error
        except MemoryError:
            result = LogError(TOO_LARGE)
        pickle.dump(result, results)


def _impose(limits: Limits) -> None:
    if sys.platform == "win32":
        return
    import resource

    wanted = {resource.RLIMIT_CPU: limits.cpu_s, resource.RLIMIT_DATA: limits.memory_bytes, resource.RLIMIT_CORE: 0}
    for kind, most in wanted.items():
        # The system refuses a limit that it does not support, or that is looser than its own.
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))
