"""The service under load on loopback: python -m benchmarks.service_load [ROW...]

Each row is a function that starts its own server on an empty database and returns its figures.
"""

import argparse
import asyncio
import json
import math
import sqlite3
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from statistics import median

import numpy as np
import orjson
import psutil
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.load_generator import Connection, Load, closed_loop, in_turn, post, run
from prognoser.cli.serve import allow_many_connections
from prognoser_client import Client
from prognoser_rover.drive import drive, enrol
from prognoser_rover.mission import simulate
from tests.databases import new_database
from tests.discharges import CONFIG, discharge, sample_at
from tests.live import Server, Worker, together, until

Figures = dict[str, float]

STATED = {
    "model": "rover-cell",
    "cutoff_v": 3.0,
    "initial_soc": 1.0,
    "load": {"kind": "constant", "current_a": {"kind": "normal", "mean": 2.0, "std": 0.1}},
}
# Low enough that no row's telemetry reaches the cut-off, where predictions would cost nothing.
CURRENT_A = 0.2
# The default time between a battery's predictions.
EVERY_S = 100
GATEWAY_BATTERIES = 1000
LONGEST_LOAD_S = 600


@contextmanager
def serving(kind: str = "sqlite", *flags: str) -> Iterator[Server]:
    with tempfile.TemporaryDirectory() as folder, Server(new_database(kind, Path(folder)), *flags) as server:
        yield server


def database_of(server: Server) -> str:
    return server.command[server.command.index("--database") + 1]


def create(server: Server, numbers: range) -> None:
    for number in numbers:
        server.http.put(f"/v1/batteries/b{number}", json=CONFIG).raise_for_status()


def telemetry(number: int, samples: object) -> bytes:
    return post(f"/v1/batteries/b{number}/telemetry", orjson.dumps(samples))


def reading(second: int) -> dict[str, float]:
    return sample_at(second, 1.0, CURRENT_A)


def metric(server: Server, name: str) -> float:
    """Summed over its labels."""
    lines = server.http.get("/metrics").text.splitlines()
    return sum(float(line.split()[-1]) for line in lines if line.startswith((f"{name} ", f"{name}{{")))


def catch_up(server: Server) -> None:
    # Reading the metrics more often would take a good part of a core.
    deadline = time.monotonic() + LONGEST_LOAD_S
    while metric(server, "prognoser_backlog"):
        assert time.monotonic() < deadline, "the backlog does not clear"
        time.sleep(0.05)


def processes(server: Server) -> list[psutil.Process]:
    """The server's, and its helpers'."""
    own = psutil.Process(server.process.pid)
    return [own, *own.children()]


def memory_mb(server: Server) -> float:
    return sum(each.memory_info().rss for each in processes(server)) / 1e6


def processor_s(server: Server) -> float:
    return sum(sum(each.cpu_times()[:2]) for each in processes(server))


def stolen_s() -> float:
    """How long this virtual machine's cores have waited for their host, which has other guests."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def summary(load: Load) -> Figures:
    return {"requests_per_s": load.per_s, "median_ms": load.latency_ms(50), "p99_ms": load.latency_ms(99)}


def start_to_ready(starts: int = 3) -> Figures:
    """From launching the command to /readyz, with the hot loops already compiled; each time on a new database."""
    seconds, megabytes = [], []
    for _ in range(1 + starts):
        with tempfile.TemporaryDirectory() as folder:
            server = Server(Path(folder) / "prognoser.db")
            started = time.perf_counter()
            with server:
                seconds.append(time.perf_counter() - started)
                megabytes.append(memory_mb(server))
    return {"ready_s": median(seconds[1:]), "memory_mb": median(megabytes[1:])}


def stateless_prediction(duration_s: float = 3.0) -> Figures:
    """5/50/95% bounds for `STATED` over HTTP, from one client."""
    request = post("/v1/predictions", orjson.dumps(STATED))
    with serving() as server:
        answer = server.http.post("/v1/predictions", json=STATED).json()
        load = closed_loop([server.port], 1, duration_s, lambda *_: request)
    return summary(load) | {name: answer[name] for name in ("rul_lower_s", "rul_median_s", "rul_upper_s")}


def single_samples(clients: int = 32, duration_s: float = 10.0) -> Figures:
    """One sample a request, a battery for each client, each acknowledged after its commit."""
    with serving() as server:
        create(server, range(clients))
        load = closed_loop([server.port], clients, duration_s, lambda client, count: telemetry(client, reading(count)))
        stored = sum(row["samples"] for row in server.http.get("/v1/batteries?limit=1000").json()["batteries"])
    assert stored == len(load.latencies_s)
    return summary(load)


def send_all(server: Server, requests: list[bytes]) -> tuple[float, float]:
    """The seconds from the first request until the last is acknowledged, and until the last prediction is published."""

    async def send() -> None:
        connection = Connection(server.port)
        for request in requests:
            await connection.ask(request)
        connection.close()

    started = time.perf_counter()
    run(send())
    stored_s = time.perf_counter() - started
    catch_up(server)
    return stored_s, time.perf_counter() - started


def batches(count: int = 60, size: int = 10_000) -> Figures:
    """Batches of 1 Hz telemetry from one client: stored, filtered, and predicted on every 100 s."""
    samples = discharge(size, step_s=1.0, current_a=CURRENT_A)
    requests = [telemetry(number, samples) for number in range(2 * count)]
    with serving() as server:
        create(server, range(2 * count))
        # The first half gives the helper time to start.
        send_all(server, requests[:count])
        before_s = processor_s(server)
        stored_s, predicted_s = send_all(server, requests[count:])
        used_s = processor_s(server) - before_s
        until(lambda: metric(server, "prognoser_predictions_total") == 2 * count * ((size - 1) // EVERY_S))
    return {
        "stored_per_s": count * size / stored_s,
        "predicted_per_s": count * size / predicted_s,
        "processor_us_a_sample": 1e6 * used_s / (count * size),
    }


def rover_mission() -> Figures:
    """The 24-cell rover's whole mission through the Python client, simulated beforehand."""
    mission = simulate()
    with serving() as server, Client(server.url) as client:
        started = time.perf_counter()
        with redirect_stdout(None):
            enrol(client, "rover", mission)
            drive(client, "rover", mission, math.inf)
        catch_up(server)
        elapsed_s = time.perf_counter() - started
        battery = server.http.get("/v1/batteries/rover").json()
    return {"times_real_time": battery["time_s"] / elapsed_s, "predictions": battery["prediction"]["sequence"]}


class Fleet:
    """Batteries that send a sample for each second, in requests of `in_a_request`, while /v1/stream is watched.

    Their runs began at different times, so that predictions fall due evenly; `in_step`, all fall due in one second.
    """

    def __init__(self, server: Server, in_a_request: int, in_step: bool = False) -> None:
        self._server, self._in_a_request = server, in_a_request
        self._ages = [EVERY_S - 10 if in_step else 1 + number for number in range(EVERY_S)]
        self._seconds_sent: list[int] = []
        for number, age in enumerate(self._ages):
            server.http.put(f"/v1/batteries/b{number}-pattern", json=CONFIG).raise_for_status()
            samples = [reading(second) for second in range(age)]
            server.http.post(f"/v1/batteries/b{number}-pattern/telemetry", json=samples).raise_for_status()

    def send(self, senders: int, seconds: int, paced: bool) -> Figures:
        """The next seconds of so many senders: in real time, or else each as soon as its last is answered.

        When paced, a prediction's delay runs from when its sample was due to be sent until the subscriber has it.
        """
        self._grow_to(senders)
        # Made beforehand, to leave the cores to the service.
        requests = [[self._request(sender, second) for second in range(seconds)] for sender in range(senders)]
        before_s, stolen_before_s = processor_s(self._server), stolen_s()
        load, delays_s = run(self._send_and_watch(requests, paced))
        used_s, samples = processor_s(self._server) - before_s, senders * self._in_a_request * seconds
        self._seconds_sent[:senders] = [sent + seconds for sent in self._seconds_sent[:senders]]
        return summary(load) | {
            "samples_per_s": samples / load.elapsed_s,
            "p99_delay_s": float(np.percentile(delays_s, 99)),
            "processor_us_a_sample": 1e6 * used_s / samples,
            "stolen_cores": (stolen_s() - stolen_before_s) / load.elapsed_s,
            "memory_mb": memory_mb(self._server),
        }

    def _grow_to(self, senders: int) -> None:
        if (known := len(self._seconds_sent)) < senders:
            copy_patterns(self._server, EVERY_S, range(known * self._in_a_request, senders * self._in_a_request))
            self._seconds_sent += [0] * (senders - known)

    def _next_second(self, number: int) -> int:
        return self._ages[number % EVERY_S] + self._seconds_sent[number // self._in_a_request]

    def _request(self, sender: int, second: int) -> bytes:
        if self._in_a_request == 1:
            return telemetry(sender, reading(self._next_second(sender) + second))
        numbers = range(sender * self._in_a_request, (sender + 1) * self._in_a_request)
        samples = [reading(self._next_second(number) + second) | {"battery": f"b{number}"} for number in numbers]
        return post("/v1/telemetry", orjson.dumps(samples))

    async def _send_and_watch(self, requests: list[list[bytes]], paced: bool) -> tuple[Load, list[float]]:
        """The load lasts until the last prediction has come."""
        senders, seconds, delays_s = len(requests), len(requests[0]), list[float]()
        firsts = map(self._next_second, range(senders * self._in_a_request))
        expected = sum((first + seconds - 1) // EVERY_S - (first - 1) // EVERY_S for first in firsts)
        async with connect(f"{self._server.ws_url}/v1/stream", proxy=None) as stream, asyncio.timeout(LONGEST_LOAD_S):
            start = time.perf_counter() + (2 if paced else 0)
            sending = asyncio.create_task(in_turn(self._server.port, requests, start, paced))
            while len(delays_s) < expected:
                if (message := await stream.recv(decode=False)).startswith(b'{"type":"prediction"'):
                    prediction = orjson.loads(message)
                    number = int(prediction["battery"][1:])
                    due_s = prediction["time_s"] - self._next_second(number) + number // self._in_a_request / senders
                    delays_s.append(time.perf_counter() - start - due_s)
            # A subscriber that stopped reading would be closed.
            draining = asyncio.create_task(drain(stream))
            latencies_s = await sending
            draining.cancel()
            return Load(latencies_s, time.perf_counter() - start), delays_s


def copy_patterns(server: Server, patterns: int, numbers: range) -> None:
    """Make batteries as copies of the first few, in turn, behind the service's back. Its routes would take minutes."""
    with closing(sqlite3.connect(database_of(server), timeout=30)) as db, db:
        db.execute("CREATE TEMP TABLE copies (pattern, new_key, new_id)")
        copies = [(1 + number % patterns, 1 + patterns + number, f"b{number}") for number in numbers]
        db.executemany("INSERT INTO copies VALUES (?, ?, ?)", copies)
        for (table,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            columns = [column for (column,) in db.execute("SELECT name FROM pragma_table_info(?)", [table])]
            key = "key" if table == "batteries" else "battery"
            if key in columns:
                values = ", ".join({key: "new_key", "id": "new_id"}.get(column, f'"{column}"') for column in columns)
                db.execute(f"INSERT INTO {table} SELECT {values} FROM copies CROSS JOIN {table} ON {key} = pattern")


async def drain(stream: ClientConnection) -> None:
    async for _ in stream:
        pass


def fleet(batteries: int = 3000, seconds: int = 15, in_step: bool = False) -> Figures:
    """Each battery sends a sample a second on its own connection."""
    allow_many_connections()
    with serving() as server:
        return Fleet(server, 1, in_step).send(batteries, seconds, paced=True)


def fleet_in_step() -> Figures:
    return fleet(in_step=True)


def saturate(gateways: Fleet) -> Figures:
    """After every battery has had a prediction, from when the store's work is the same in each second."""
    gateways.send(3, EVERY_S, paced=False)
    return gateways.send(3, EVERY_S // 2, paced=False)


def gateways_saturated() -> Figures:
    with serving() as server:
        return saturate(Fleet(server, GATEWAY_BATTERIES))


def fleet_by_gateways(seconds: int = 20) -> Figures:
    """How many batteries are held at 1 Hz: with 99% of the replies and of the predictions within a second.

    No more can be than the samples a second of the saturated service. Ever smaller shares of that are tried in real
    time. If even the last is not held, `batteries` is 0.
    """
    with serving() as server:
        gateways = Fleet(server, GATEWAY_BATTERIES)
        most = saturate(gateways)["samples_per_s"]
        for share in (0.9, 0.8, 0.7, 0.5):
            count = max(1, round(share * most / GATEWAY_BATTERIES))
            gateways.send(count, 2, paced=False)  # A battery's first samples fill the caches.
            found = gateways.send(count, seconds, paced=True) | {"saturated_per_s": most}
            found["kb_a_battery"] = 1000 * found["memory_mb"] / (count * GATEWAY_BATTERIES)
            if max(found["p99_delay_s"], found["p99_ms"] / 1000) <= 1:
                return found | {"batteries": count * GATEWAY_BATTERIES}
    return found | {"batteries": 0}


def with_batteries(server: Server, count: int) -> None:
    """Ten seconds of each, through gateways."""
    Fleet(server, GATEWAY_BATTERIES).send(count // GATEWAY_BATTERIES, 10, paced=False)


def with_members(server: Server, count: int) -> None:
    """Each has a config of its own, as it would after a run. They join, send, follow a new config, and are listed."""
    server.http.put("/v1/groups/g", json=CONFIG).raise_for_status()
    for number in range(count):
        settings = {"group": "g", "prediction": {"seed": number}}
        server.http.put(f"/v1/batteries/b{number}", json=settings).raise_for_status()
    for second in range(10):
        samples = [reading(second) | {"battery": f"b{number}"} for number in range(count)]
        server.http.post("/v1/telemetry", json=samples).raise_for_status()
        if second == 5:
            server.http.patch("/v1/groups/g", json={"prediction": {"every_s": 8}}).raise_for_status()
    for path in ("/v1/groups/g", "/v1/batteries?group=g&limit=1000"):
        server.http.get(path).raise_for_status()


def with_runs(server: Server, count: int) -> None:
    """Of one battery, each under a config of its own, as a member's are."""
    for number in range(count):
        server.http.put("/v1/batteries/b", json=CONFIG | {"prediction": {"seed": number}}).raise_for_status()
        server.http.post("/v1/batteries/b/telemetry", json=discharge(11)).raise_for_status()
        server.http.post("/v1/batteries/b/runs").raise_for_status()


def with_samples(server: Server, count: int) -> None:
    """Of one run, ten a second, which is then drawn as a chart."""
    create(server, range(1))
    for start in range(0, count, 10_000):
        send_all(server, [telemetry(0, [sample_at(k, 0.1, 0.005) for k in range(start, start + 10_000)])])
    server.http.get("/v1/batteries/b0/telemetry?max_points=1000").raise_for_status()


# Each with the smaller of its two sizes.
GROWING = {
    "batteries": (with_batteries, 2000),
    "members": (with_members, 100),
    "runs": (with_runs, 30),
    "samples": (with_samples, 100_000),
}


def flatness() -> Figures:
    """The server's processor time and memory for the same work at two sizes, ten times apart."""
    figures = {}
    for name, (work, small) in GROWING.items():
        for size in (small, 10 * small):
            # A helper's start would count as work.
            with serving("sqlite", "--helpers", "0") as server:
                before_s = processor_s(server)
                work(server, size)
                catch_up(server)
                figures[f"{name}_{size}_s"] = processor_s(server) - before_s
                figures[f"{name}_{size}_mb"] = memory_mb(server)
    return figures


def postgresql_workers(batteries: int = 200, predictions: int = 50) -> Figures:
    """Predictions a second from a backlog, by one `prognoser worker` and by two. All share this machine."""
    figures = {}
    with serving("postgresql", "--no-worker") as server:
        for name, count in (("one", 1), ("two", 2)):
            for number in range(batteries):
                path = f"/v1/batteries/{name}{number}"
                server.http.put(path, json=CONFIG | {"prediction": {"every_s": 10}}).raise_for_status()
                server.http.post(f"{path}/telemetry", json=discharge(predictions + 1)).raise_for_status()
            with together(*(Worker(database_of(server), "--helpers", "0") for _ in range(count))):
                backlog, started = metric(server, "prognoser_backlog"), time.perf_counter()
                catch_up(server)
                figures[f"{name}_per_s"] = backlog / (time.perf_counter() - started)
    return figures


ROWS: dict[str, Callable[[], Figures]] = {
    row.__name__: row
    for row in (
        start_to_ready,
        stateless_prediction,
        single_samples,
        batches,
        rover_mission,
        fleet,
        fleet_in_step,
        gateways_saturated,
        fleet_by_gateways,
        flatness,
        postgresql_workers,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"Default: all of {', '.join(ROWS)}.")
    names = parser.parse_args().rows or list(ROWS)
    if unknown := set(names) - set(ROWS):
        parser.error(f"no such row: {', '.join(sorted(unknown))}")
    for name in names:
        print(name, json.dumps({key: float(f"{value:.4g}") for key, value in ROWS[name]().items()}), flush=True)


if __name__ == "__main__":
    main()
