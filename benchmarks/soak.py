"""Kill processes of a cluster under load, then check that nothing was lost or published twice.

    python -m benchmarks.soak [--minutes 5] [--batteries 200]

Two replicas and a worker share PostgreSQL on loopback. Senders repeat a request only until it is acknowledged, so
a lost acknowledged sample would stay lost. One subscriber follows the fleet's stream from replica to replica.
"""

import argparse
import asyncio
import itertools
import random
import sys
import time
from collections import Counter
from contextlib import suppress

import orjson
from websockets.asyncio.client import connect
from websockets.exceptions import WebSocketException

from benchmarks.load_generator import Connection, Refused, run
from benchmarks.service_load import catch_up, create, telemetry
from tests.databases import new_database, run_sql
from tests.discharges import CONFIG, numbers_of, predicted_offline, sample_at
from tests.live import Process, Server, Worker, together

# Each battery sends this many samples, 10 s of telemetry apart, in a request each second.
BATCH = 5
KILL_EVERY_S = (2.0, 4.0)


class Soak:
    def __init__(self, replicas: list[Server], worker: Worker, batteries: int, duration_s: float) -> None:
        self.replicas, self.processes = replicas, [*replicas, worker]
        self.acknowledged: list[list[dict[str, float]]] = [[] for _ in range(batteries)]
        self.seen: list[list[dict[str, object]]] = [[] for _ in range(batteries)]
        self.counts: Counter[str] = Counter()
        self.deadline = time.monotonic() + duration_s
        self.random = random.Random(0)
        self.cursor = "0"

    async def send(self, number: int) -> None:
        connections = itertools.cycle([Connection(replica.port) for replica in self.replicas])
        # A load of its own, so that one battery's samples cannot pass for another's.
        sent, current_a = self.acknowledged[number], 0.1 + 0.2 * number / len(self.acknowledged)
        await asyncio.sleep(self.random.random())
        while time.monotonic() < self.deadline:
            batch = [sample_at(len(sent) + index, 10.0, current_a) for index in range(BATCH)]
            for connection in connections:
                try:
                    reply = orjson.loads(await connection.ask(telemetry(number, batch)))
                    break
                except (OSError, asyncio.IncompleteReadError, Refused) as error:
                    if isinstance(error, Refused) and error.status not in (429, 503):
                        raise
                    connection.close()
                    self.counts["requests sent again"] += 1
                    await asyncio.sleep(0.1)
            self.counts["samples that were stored though their reply was lost"] += reply["duplicates"]
            sent += batch
            await asyncio.sleep(1)

    async def subscribe(self) -> None:
        for replica in itertools.cycle(self.replicas):
            with suppress(OSError, WebSocketException):
                async with connect(f"{replica.ws_url}/v1/stream?cursor={self.cursor}", proxy=None) as stream:
                    self.counts["subscriptions"] += 1
                    async for text in stream:
                        if (message := orjson.loads(text))["type"] == "prediction":
                            self.seen[int(message["battery"][1:])].append(message)
                            self.cursor = message["cursor"]
            await asyncio.sleep(0.1)

    async def kill(self) -> None:
        """Only a process that is ready, so that each kill can land on work."""
        while time.monotonic() < self.deadline:
            await asyncio.sleep(self.random.uniform(*KILL_EVERY_S))
            ready = [each for each in self.processes if each.has_logged_ready()]
            if ready:
                victim: Process = self.random.choice(ready)
                self.counts["kills of a replica" if victim in self.replicas else "kills of the worker"] += 1
                victim.kill()
                victim.launch()

    async def run(self) -> None:
        subscribing = asyncio.create_task(self.subscribe())
        await asyncio.gather(self.kill(), *map(self.send, range(len(self.acknowledged))))
        for each in self.processes:
            await asyncio.to_thread(each.wait_until_ready)
        await asyncio.to_thread(catch_up, self.replicas[0])
        published = sum((len(sent) - 1) // 10 for sent in self.acknowledged)
        with suppress(TimeoutError):  # `faults` will say what is missing
            async with asyncio.timeout(60):
                while sum(map(len, self.seen)) < published:
                    await asyncio.sleep(0.1)
        subscribing.cancel()

    def faults(self, database: str) -> Counter[str]:
        """Batteries on which the database, the subscriber or the numbers differ from a calm run's."""
        found: Counter[str] = Counter()
        for number, (sent, seen) in enumerate(zip(self.acknowledged, self.seen, strict=True)):
            of_battery = f"battery = (SELECT key FROM batteries WHERE id = 'b{number}')"
            stored = run_sql(
                database, f"SELECT time_s, voltage_v, current_a FROM samples WHERE {of_battery} ORDER BY 1"
            )
            logged = run_sql(database, f"SELECT sequence FROM events WHERE {of_battery} ORDER BY position")
            calm = predicted_offline(CONFIG, sent)
            once_each = list(range(1, len(calm) + 1))
            found["stored samples are not those acknowledged"] += stored != [tuple(sample.values()) for sample in sent]
            found["a prediction is missing, repeated or out of order"] += [row[0] for row in logged] != once_each
            found["the subscriber missed or repeated one"] += [message["sequence"] for message in seen] != once_each
            found["the numbers are not those computed offline"] += numbers_of(seen) != calm
        return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=5)
    parser.add_argument("--batteries", type=int, default=200)
    arguments = parser.parse_args()
    database = new_database("postgresql", None)
    with together(Server(database), Server(database), Worker(database)) as (*replicas, worker):
        create(replicas[0], range(arguments.batteries))
        soak = Soak(replicas, worker, arguments.batteries, 60 * arguments.minutes)
        run(soak.run())
    soak.counts["samples acknowledged"] = sum(map(len, soak.acknowledged))
    soak.counts["predictions received"] = sum(map(len, soak.seen))
    for name, count in sorted(soak.counts.items()):
        print(f"{count:>9,}  {name}")
    faults = soak.faults(database)
    for name, count in faults.items():
        print(f"{count:>9,}  batteries where {name}")
    return 1 if faults.total() else 0


if __name__ == "__main__":
    sys.exit(main())
