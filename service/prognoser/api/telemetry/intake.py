"""Takes telemetry from many requests at once: all that wait during one commit share the next."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor

from prognoser.api.telemetry.parsing import parse_samples
from prognoser.api.web import limits
from prognoser.api.web.access import Grant
from prognoser.observing import monitoring
from prognoser.store.database import Database
from prognoser.store.telemetry.changes import Receipt, Upload
from prognoser.store.telemetry.ingest import Outcome, ingest_alone, ingest_shared

_SHARED_REQUESTS = 1000
_REQUESTS_A_PAUSE_MS = 9
_LONGEST_PAUSE_MS = 10
# An upload larger than this would be left out of a shared commit, so it need not ask.
_SHARED_SAMPLES, _SHARED_BATTERIES = 5000, 400
_COUNTS = ("accepted", "duplicates", "late")


def totals(receipts: Iterable[Receipt]) -> dict[str, int]:
    accepted = duplicates = late = 0
    for receipt in receipts:
        accepted, duplicates, late = accepted + receipt.accepted, duplicates + receipt.duplicates, late + receipt.late
    return {"accepted": accepted, "duplicates": duplicates, "late": late}


class Intake:
    """`on_due` is told whether the quick or the slow queue has new work, and `on_ended` that a run has ended."""

    def __init__(
        self, db: Database, max_backlog: int, on_due: Callable[[bool], None], on_ended: Callable[[], None]
    ) -> None:
        self._db, self._max_backlog, self._on_due, self._on_ended = db, max_backlog, on_due, on_ended
        self._waiting: deque[tuple[Upload, asyncio.Future[Outcome]]] = deque()
        self._committer: asyncio.Task[None] | None = None
        self._shared_thread = ThreadPoolExecutor(1)
        self._parse_threads = ThreadPoolExecutor(2)
        self._large_threads = ThreadPoolExecutor(4)
        self._counters = {name: monitoring.SAMPLES.labels(name) for name in _COUNTS}

    def close(self) -> None:
        for threads in (self._parse_threads, self._shared_thread, self._large_threads):
            threads.shutdown(cancel_futures=True)

    async def take(self, body: bytes, battery_id: str | None, run: int | None, grant: Grant) -> dict[str, Receipt]:
        """Returns once the samples are on disk."""
        loop = asyncio.get_running_loop()
        if len(body) > limits.LARGE_BODY_BYTES:
            samples = await loop.run_in_executor(self._parse_threads, parse_samples, body, battery_id)
        else:
            samples = parse_samples(body, battery_id)
        grant.check_batteries(samples)
        upload = Upload(samples, run)
        outcome: Outcome = None
        if len(samples) <= _SHARED_BATTERIES and sum(map(len, samples.values())) <= _SHARED_SAMPLES:
            future = loop.create_future()
            self._waiting.append((upload, future))
            self._committer = self._committer or loop.create_task(self._commit_waiting())
            outcome = await future
        if isinstance(outcome, Exception):
            raise outcome
        if outcome is None:
            outcome = await loop.run_in_executor(self._large_threads, self._store_alone, upload)
        return outcome

    async def _commit_waiting(self) -> None:
        loop = asyncio.get_running_loop()
        try:
            while self._waiting:
                sharing = [self._waiting.popleft() for _ in range(min(len(self._waiting), _SHARED_REQUESTS))]
                outcomes = await loop.run_in_executor(self._shared_thread, self._store_shared, [u for u, _ in sharing])
                for (_, future), outcome in zip(sharing, outcomes, strict=True):
                    if not future.done():
                        future.set_result(outcome)
                # Under load, let the next commit fill: one costs as much as ten requests.
                await asyncio.sleep(min(len(sharing) // _REQUESTS_A_PAUSE_MS, _LONGEST_PAUSE_MS) / 1000)
        finally:
            self._committer = None

    def _store_shared(self, uploads: list[Upload]) -> list[Outcome]:
        started_s = time.perf_counter()
        outcomes = ingest_shared(self._db, uploads, self._max_backlog)
        self._committed([r for outcome in outcomes if isinstance(outcome, dict) for r in outcome.values()], started_s)
        return outcomes

    def _store_alone(self, upload: Upload) -> dict[str, Receipt]:
        started_s = time.perf_counter()
        receipts = ingest_alone(self._db, upload, self._max_backlog)
        self._committed(list(receipts.values()), started_s)
        return receipts

    def _committed(self, receipts: list[Receipt], started_s: float) -> None:
        monitoring.COMMIT_SECONDS.observe(time.perf_counter() - started_s)
        for name, count in totals(receipts).items():
            self._counters[name].inc(count)
        for slow in {receipt.slow for receipt in receipts if receipt.has_new_snapshots}:
            self._on_due(slow)
        if any(receipt.ended_runs for receipt in receipts):
            self._on_ended()
