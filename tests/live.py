"""Real `prognoser` processes for tests and benchmarks."""

import os
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import httpx

from tests.forking import Forked

PROGNOSER = (sys.executable, "-m", "prognoser")
# The first start on a machine compiles the hot loops.
START_TIMEOUT_S = 240


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def environment(extra=None):
    """This process's environment without the user's own settings for prognoser."""
    return {name: value for name, value in os.environ.items() if not name.startswith("PROGNOSER_")} | (extra or {})


def until(condition, timeout_s=30):
    """Poll `condition` until it gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"still waiting after {timeout_s} s"
        time.sleep(0.02)
    return result


class Process:
    """A subcommand that runs for the length of a `with` block, and can be killed and started again."""

    # The tests turn this on. The benchmarks measure fresh processes, and other releases.
    may_fork = False

    def __init__(self, *arguments, env=None, program=PROGNOSER):
        self.command = [*program, *map(str, arguments)]
        self.env = environment(env)
        self.process = None
        # Any other variable might have changed what the imports do.
        self._has_only_settings = all(name.startswith("PROGNOSER_") for name in env or ())
        self._folder = tempfile.TemporaryDirectory(prefix="prognoser-")
        self._log = Path(self._folder.name) / "log"

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.kill()
        self._folder.cleanup()

    @property
    def log(self):
        """All that it has printed."""
        return self._log.read_text()

    def start(self):
        """Start, and wait until ready."""
        self.launch()
        self.wait_until_ready()

    def wait_until_ready(self):
        until(self._has_started, START_TIMEOUT_S)

    def launch(self):
        self.kill()
        with self._log.open("ab") as log:
            self._log_start = log.tell()
            if self.may_fork and self._has_only_settings and self.command[:2] == [sys.executable, "-m"]:
                # A helper would be a fresh process, and has tests of its own.
                self.process = Forked(
                    self.command[2], self.command[3:], {"PROGNOSER_HELPERS": "0"} | self.env, self._log
                )
            else:
                self.process = subprocess.Popen(self.command, env=self.env, stdout=log, stderr=log)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def is_ready(self):
        return self.has_logged_ready()

    def has_logged_ready(self):
        return b'"Ready' in self._log.read_bytes()[self._log_start :]

    def _has_started(self):
        ended = self.process.poll() is not None
        ready = self.is_ready()
        assert ready or not ended, f"ended with {self.process.returncode}:\n{self.log}"
        return ready


class Worker(Process):
    """`prognoser worker`."""

    def __init__(self, database, *flags, **options):
        super().__init__("worker", "--database", database, *flags, **options)


class Server(Process):
    """`prognoser serve` on a loopback port. `http` sends no key unless given one."""

    def __init__(self, database, *flags, port=None, **options):
        self.port = port or free_port()
        self.url = f"http://127.0.0.1:{self.port}"
        self.ws_url = f"ws://127.0.0.1:{self.port}"
        self.http = httpx.Client(base_url=self.url, timeout=60, trust_env=False)
        super().__init__("serve", "--database", database, "--port", self.port, *flags, **options)

    def __exit__(self, *_):
        self.http.close()
        super().__exit__()

    def is_ready(self):
        try:
            return self.http.get("/readyz").is_success
        except httpx.TransportError:
            return False


@contextmanager
def together(*processes):
    """Like a `with` block for each, but all start at the same moment."""
    with ExitStack() as stack:
        for each in processes:
            stack.push(each)
            each.launch()
        for each in processes:
            each.wait_until_ready()
        yield processes
