"""Kill a cluster's processes and its database at work, then check that nothing was lost, or published or learned twice.

    python -m benchmarks.soak [--kills 1000] [--minutes 60] [--batteries 24] [--database postgresql]

Two replicas and a worker share one database on loopback. Batteries in two groups fly again and again. Requests come in
bursts, and each kill falls inside one, so that it lands on work however fast or busy the machine is.
"""

import argparse
import asyncio
import itertools
import random
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from benchmarks.soak.audit import audit
from benchmarks.soak.cluster import COMMITS, LEARNER_TRAP, MOMENTS, Cluster, until
from benchmarks.soak.traffic import GROUPS, Service, Subscriber, Vehicle
from prognoser.store.predictions.queue import TRIAL_AFTER_ATTEMPTS
from tests.databases import KINDS

REQUESTS_IN_A_BURST = 6
# A trap that this many bursts have not sprung is taken away, and does not count.
_BURSTS_FOR_A_TRAP = 20
_KILLS_FOR_A_COPY = 4
_MOST_PENDING_RUNS = 4
# The service gives up on work that has been lost a dozen times in a row, taking it for the cause of the deaths.
_MOST_LOST_CLAIMS = 2 * TRIAL_AFTER_ATTEMPTS
_ARREARS = (
    "SELECT (SELECT count(*) FROM snapshots), (SELECT count(*) FROM runs WHERE pending),"
    " (SELECT max(attempts) FROM (SELECT attempts FROM outlooks UNION SELECT attempts FROM runs) AS claims)"
)


class Soak:
    def __init__(self, cluster: Cluster, batteries: int) -> None:
        self.kills: Counter[str] = Counter()
        self.counts: Counter[str] = Counter()
        self._cluster, self._service = cluster, Service(cluster.ports, self.counts)
        self._vehicles = [Vehicle(self._service, number) for number in range(batteries)]
        self._subscriber = Subscriber(self._service)

    async def run(self, kills: int, most_s: float) -> Counter[str]:
        """Returns the faults."""
        await self._cluster.recover()
        for name, config in GROUPS.items():
            await self._service.ask("PUT", f"/groups/{name}", config)
        await asyncio.gather(*(each.enrol() for each in self._vehicles))
        following = asyncio.create_task(self._subscriber.follow())
        await self._kill(kills, time.monotonic() + most_s)
        await asyncio.gather(*(each.end_run() for each in self._vehicles))
        await until(lambda: self._cluster.ask(_ARREARS)[0][:2] == (0, 0))
        ((published,),) = self._cluster.ask("SELECT count(*) FROM events")
        with suppress(TimeoutError):  # The audit will say what is missing.
            await until(lambda: len(self._subscriber.messages) >= published)
        following.cancel()
        await until(lambda: not self._cluster.ask("SELECT 1 FROM outbox"))
        self.counts["webhooks taken, repeats included"] = len(self._cluster.receiver.taken)
        self.counts["samples acknowledged"] = sum(len(part) for each in self._vehicles for part in each.acknowledged)
        self.counts.update(f"{message['type']}s received" for message in self._subscriber.messages)
        return await audit(self._cluster, self._service, self._vehicles, self._subscriber)

    def ways_to_kill(self) -> list[tuple[str, Callable[[], None] | None]]:
        """One round of them. One with no function is the name of a trap."""
        cluster = self._cluster
        ways = [("a replica", cluster.kill_replica)] * 4 + [("the worker", cluster.kill_worker)] * 2
        ways += [("all three at once", cluster.kill_all_nodes), (LEARNER_TRAP, None)]
        ways += [(f"{moment} {commit}", None) for moment in MOMENTS for commit in COMMITS.values()]
        if not cluster.db.is_sqlite:
            ways += [("a PostgreSQL backend, by SIGTERM", cluster.end_backend)] * 3
            ways += [("a PostgreSQL backend, by SIGKILL", cluster.kill_backend)] * 2
            ways += [("all of PostgreSQL", cluster.kill_postgresql)]
        return ways

    async def _kill(self, kills: int, deadline: float) -> None:
        ways = self.ways_to_kill()
        rounds = (random.sample(ways, len(ways)) for _ in range(kills))
        for name, kill in itertools.chain.from_iterable(rounds):
            if self.kills.total() == kills or time.monotonic() > deadline:
                return
            await until(self._keeps_up)
            self.kills[name] += await (self._kill_in_burst(kill) if kill else self._spring(name))
            if self.kills.total() % _KILLS_FOR_A_COPY == 0:
                await random.choice(self._vehicles).branch()
            if self.kills.total() % 100 == 0:
                print(f"{self.kills.total()} kills so far", file=sys.stderr)

    def _keeps_up(self) -> bool:
        ((_, pending_runs, lost_claims),) = self._cluster.ask(_ARREARS)
        return pending_runs <= _MOST_PENDING_RUNS and lost_claims <= _MOST_LOST_CLAIMS

    def _burst(self) -> list[asyncio.Task[None]]:
        senders = random.sample(self._vehicles, min(REQUESTS_IN_A_BURST, len(self._vehicles)))
        return [asyncio.create_task(each.send()) for each in senders]

    async def _kill_in_burst(self, kill: Callable[[], None]) -> bool:
        """Soon after any one of its replies, when the other requests and the predictions are under way."""
        requests = self._burst()
        for reply in itertools.islice(asyncio.as_completed(requests), random.randrange(len(requests))):
            await reply
        await asyncio.sleep(random.uniform(0, 0.02))
        await asyncio.to_thread(kill)
        await asyncio.gather(self._cluster.recover(), *requests)
        return True

    async def _spring(self, name: str) -> bool:
        trap = self._cluster.traps / name
        trap.touch()
        for _ in range(_BURSTS_FOR_A_TRAP):
            await asyncio.gather(*self._burst())
            await until(lambda: not trap.exists() or self._cluster.ask(_ARREARS)[0][:2] == (0, 0))
            if not trap.exists():
                break
        trap.unlink(missing_ok=True)
        return await self._cluster.recover_from_trap()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--minutes", type=float, default=60, help="stop killing after this long, whatever the count")
    parser.add_argument("--batteries", type=int, default=24)
    parser.add_argument("--database", choices=KINDS, default="postgresql")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, closing(Cluster(arguments.database, Path(folder))) as cluster:
        soak = Soak(cluster, arguments.batteries)
        faults = asyncio.run(soak.run(arguments.kills, 60 * arguments.minutes))
    faults["tracebacks in the service's logs"] = sum(node.tracebacks for node in cluster.nodes)
    for title, counts in {"Kills": soak.kills, "Work": soak.counts, "Faults": faults}.items():
        print(title, *(f"{count:>9,}  {name}" for name, count in sorted(counts.items())), sep="\n")
    return 1 if faults.total() else 0


if __name__ == "__main__":
    sys.exit(main())
