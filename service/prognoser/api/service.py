"""What the routes share, and its start and stop."""

import asyncio
import logging
import threading
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from starlette.requests import HTTPConnection

from prognoser.api.keys.keyring import Keyring
from prognoser.api.logs.reader import LogReader, remove_abandoned_folders
from prognoser.api.streams.hub import Hub
from prognoser.api.telemetry.intake import Intake
from prognoser.api.web import limits
from prognoser.api.web.bodies import Budget
from prognoser.api.web.errors import Refusal
from prognoser.settings import ServerSettings
from prognoser.store.database import Database
from prognoser.worker.threads import Worker, prepare

log = logging.getLogger(__name__)
T = TypeVar("T")


class Service:
    """`give_up` is called if it cannot become ready."""

    def __init__(self, db: Database, settings: ServerSettings, give_up: Callable[[], None]) -> None:
        self.db, self.settings, self._give_up = db, settings, give_up
        self.hub, self.keyring = Hub(db), Keyring(db)
        self._worker = Worker(db, settings, on_published=self._announce)
        self.intake = Intake(db, settings.max_backlog, on_due=self._worker.wake, on_ended=self.wake_for_runs)
        self.bodies = Budget(limits.BODY_BYTES, limits.LARGE_BODIES_BYTES)
        self.logs = Budget(limits.LOG_BYTES, limits.LOGS_BYTES)
        self.compiled = asyncio.Event()
        self.failed = False
        self.websockets = 0
        self._computations = 0
        self._compute_threads = ThreadPoolExecutor(4)
        self._log_thread, self._log_reader = ThreadPoolExecutor(1), LogReader()

    @asynccontextmanager
    async def running(self, _app: object) -> AsyncIterator[None]:
        self._loop = asyncio.get_running_loop()
        # In the background, so that /healthz answers while the first start compiles.
        threading.Thread(target=self._warm_up, daemon=True).start()
        watching = asyncio.create_task(self.hub.run())
        yield
        watching.cancel()
        self._compute_threads.shutdown(wait=False, cancel_futures=True)
        self._log_thread.shutdown(wait=False, cancel_futures=True)
        await asyncio.to_thread(self._log_reader.close)
        await asyncio.to_thread(self.intake.close)
        await asyncio.to_thread(self._worker.stop)

    async def compute(self, task: Callable[[], T]) -> T:
        """Run mathematics that a request asked for, on threads that telemetry and the worker do not need."""
        if self._computations >= limits.COMPUTATIONS:
            raise Refusal(429, "busy", "Too many predictions are being asked for at once. Try again shortly.")
        self._computations += 1
        try:
            return await self._loop.run_in_executor(self._compute_threads, task)
        finally:
            self._computations -= 1

    async def read_log(self, function: Callable[..., T], content: bytes, *arguments: Any) -> T:
        """One at a time, since reading a log takes many times its size in memory."""
        return await self._loop.run_in_executor(self._log_thread, self._log_reader.read, function, content, *arguments)

    def wake_for_runs(self) -> None:
        """There may be a run to summarise or to learn from."""
        self._worker.wake_for_runs()

    def _warm_up(self) -> None:
        try:
            remove_abandoned_folders()
            prepare(self.db)
        except Exception:
            log.exception("Compiling the hot loops failed")
            self.failed = True
            self._give_up()
        else:
            self._on_loop(self._become_ready)

    def _become_ready(self) -> None:
        if self.settings.worker:
            self._worker.start()
        self.compiled.set()
        log.info("Ready")

    def _announce(self, keys: list[int]) -> None:
        self._on_loop(partial(self.hub.announce, keys))

    def _on_loop(self, call: Callable[[], None]) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(call)


def service_of(connection: HTTPConnection) -> Service:
    service: Service = connection.scope["service"]
    return service
