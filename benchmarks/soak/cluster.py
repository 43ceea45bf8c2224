"""Two replicas and a worker on one database, and the ways to kill each of them."""

import asyncio
import multiprocessing
import random
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from tests.databases import new_database, postgres, run_sql
from tests.live import START_TIMEOUT_S, free_port
from tests.receiver import Receiver

# A trap kills whichever process reaches it first. The keys are the functions whose transactions have one.
COMMITS = {"_commit_shared": "storing samples", "publish": "publishing", "commit": "storing a revision"}
MOMENTS = ("just before", "just after")
LEARNER_TRAP = "the learner's process, while it learns"

# Short, so that work is taken over quickly, and at times from a worker that is merely slow.
_LEASE_S = "0.3"
_RECONNECTING_S = 30
_BUSIEST_BACKEND = (
    "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND backend_type = 'client backend'"
    " AND pid <> pg_backend_pid() ORDER BY backend_xid IS NULL, xact_start IS NULL, state_change DESC LIMIT 1"
)
_WARMED = "benchmarks.soak.warmed"
_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([_WARMED])


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(START_TIMEOUT_S):
        while not await asyncio.to_thread(condition):
            await asyncio.sleep(0.03)


def _run_command(*arguments: object) -> None:
    from benchmarks.soak.warmed import run_command

    run_command(*arguments)


class Node:
    """One `prognoser` process, again and again."""

    def __init__(self, arguments: list[str], log: Path, traps: Path) -> None:
        self._arguments, self._log, self._traps = arguments, log, traps
        self._process = None
        self.tracebacks = 0

    @property
    def pid(self) -> int:
        return self._process.pid

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.join()
            self._process.close()
            self._process = None
            if "Traceback" in (log := self._log.read_text()):
                self.tracebacks += log.count("Traceback")
                print(log, file=sys.stderr)

    def is_ready(self) -> bool:
        """Starts it if it has been killed."""
        if self._process and self._process.is_alive():
            return '"Ready' in self._log.read_text()
        if self._process and self._process.exitcode != -signal.SIGKILL:
            raise RuntimeError(f"A process ended by itself:\n{self._log.read_text()}")
        self.kill()
        self._log.write_text("")
        self._process = _FORKS.Process(target=_run_command, args=(self._arguments, self._log, self._traps))
        self._process.start()
        return False


class Cluster:
    def __init__(self, kind: str, folder: Path) -> None:
        self.location, self.traps = new_database(kind, folder), folder / "traps"
        self.traps.mkdir()
        if kind == "postgresql":
            # If the service relied on this default, a crash of the database would lose what it had acknowledged.
            run_sql(self.location, "ALTER SYSTEM SET synchronous_commit = off", "SELECT pg_reload_conf()")
        self.db = Database(self.location)
        self.ports = [free_port(), free_port()]
        commands = [*(["serve", "--port", str(port)] for port in self.ports), ["worker"]]
        # No process lives long enough here for a helper to get ready.
        options = ["--database", self.location, "--lease-s", _LEASE_S, "--helpers", "0"]
        self._closing = ExitStack()
        self.receiver = self._closing.enter_context(Receiver(lambda _: 503 if random.random() < 0.1 else 200))
        options += ["--webhook", self.receiver.url]
        self.nodes = [Node(each + options, folder / f"{n}.log", self.traps) for n, each in enumerate(commands)]

    def close(self) -> None:
        for node in self.nodes:
            node.kill()
        self.db.close()
        self._closing.close()

    def ask(self, query: str) -> list[tuple]:
        with self.db.read() as connection:
            return [tuple(row) for row in connection.exec_driver_sql(query)]

    async def recover(self) -> None:
        await until(self._database_answers)
        # A list, so that all are started before any is waited for.
        await until(lambda: False not in [node.is_ready() for node in self.nodes])

    async def recover_from_trap(self) -> bool:
        """False if none was sprung."""
        note = next(self.traps.glob("sprung-*"), None)
        if note:
            victim = int(note.name.removeprefix("sprung-"))
            note.unlink()
            for node in self.nodes:
                if node.pid == victim:
                    node.kill()
            await self.recover()
        return note is not None

    def kill_replica(self) -> None:
        random.choice(self.nodes[:-1]).kill()

    def kill_worker(self) -> None:
        self.nodes[-1].kill()

    def kill_all_nodes(self) -> None:
        for node in self.nodes:
            node.kill()

    def end_backend(self) -> None:
        """As an operator or a pooler does. PostgreSQL goes on."""
        self._busiest_backend().terminate()

    def kill_backend(self) -> None:
        """As the kernel does for want of memory. PostgreSQL ends all its other processes, and recovers from its log."""
        doomed = psutil.Process(postgres().get_pid()).children()
        self._busiest_backend().kill()
        _wait_for_end(doomed)

    def kill_postgresql(self) -> None:
        postmaster = psutil.Process(postgres().get_pid())
        # Stopped first, so that it starts no process that would be missed.
        postmaster.suspend()
        doomed = [postmaster, *postmaster.children()]
        for process in doomed:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        _wait_for_end(doomed)
        postgres().ensure_postgres_running()

    def _busiest_backend(self) -> psutil.Process:
        # Just after the database has recovered, no node may have connected to it again.
        deadline = time.monotonic() + _RECONNECTING_S
        while not (rows := self.ask(_BUSIEST_BACKEND)) and time.monotonic() < deadline:
            time.sleep(0.05)
        ((pid,),) = rows
        return psutil.Process(pid)

    def _database_answers(self) -> bool:
        try:
            return bool(self.ask("SELECT 1"))
        except Unavailable:
            return False


def _wait_for_end(processes: list[psutil.Process]) -> None:
    if psutil.wait_procs(processes, timeout=60)[1]:
        raise RuntimeError("PostgreSQL's processes outlived its crash.")
