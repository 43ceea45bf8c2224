"""The service under load on loopback: python -m benchmarks.service_load [ROW...]

Each row is a function that starts its own server on an empty database and returns its figures.
"""

import argparse
import asyncio
import json
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from statistics import median

import numpy as np
import orjson
import psutil
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.load_generator import Connection, Load, closed_loop, each_second, post, run
from prognoser.cli.serve import allow_many_connections
from prognoser_client import Client
from prognoser_rover.drive import drive, enrol
from prognoser_rover.mission import simulate
from tests.databases import new_database
from tests.discharges import CONFIG, discharge, sample_at
from tests.live import Server, together, until

Figures = dict[str, float]

STATED = {
    "model": "rover-cell",
    "cutoff_v": 3.0,
    "initial_soc": 1.0,
    "load": {"kind": "constant", "current_a": {"kind": "normal", "mean": 2.0, "std": 0.1}},
}
# Low enough that no row's telemetry reaches the cut-off, where predictions would cost nothing.
CURRENT_A = 0.2


@contextmanager
def serving(kind: str = "sqlite", replicas: int = 1) -> Iterator[tuple[Server, ...]]:
    with tempfile.TemporaryDirectory() as folder:
        database = new_database(kind, Path(folder))
        with together(*(Server(database) for _ in range(replicas))) as servers:
            yield servers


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
    until(lambda: metric(server, "prognoser_backlog") == 0, 300)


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


def start_to_ready(starts: int = 5) -> Figures:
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


def stateless_prediction(duration_s: float = 5.0) -> Figures:
    """5/50/95% bounds for `STATED` over HTTP, from one client."""
    request = post("/v1/predictions", orjson.dumps(STATED))
    with serving() as (server,):
        answer = server.http.post("/v1/predictions", json=STATED).json()
        load = closed_loop([server.port], 1, duration_s, lambda *_: request)
    return summary(load) | {name: answer[name] for name in ("rul_lower_s", "rul_median_s", "rul_upper_s")}


def single_samples(clients: int = 32, duration_s: float = 10.0, kind: str = "sqlite", replicas: int = 1) -> Figures:
    """One sample a request, a battery for each client, each acknowledged after its commit."""
    with serving(kind, replicas) as servers:
        create(servers[0], range(clients))
        ports = [server.port for server in servers]
        load = closed_loop(ports, clients, duration_s, lambda client, count: telemetry(client, reading(count)))
        stored = sum(row["samples"] for row in servers[0].http.get("/v1/batteries?limit=1000").json()["batteries"])
    assert stored == len(load.latencies_s)
    return summary(load)


def send_all(server: Server, requests: list[bytes]) -> float:
    """The seconds from the first request until the last prediction is published."""

    async def send() -> None:
        connection = Connection(server.port)
        for request in requests:
            await connection.ask(request)
        connection.close()

    started = time.perf_counter()
    run(send())
    catch_up(server)
    return time.perf_counter() - started


def batches(count: int = 100, size: int = 10_000) -> Figures:
    """Batches of 1 Hz telemetry from one client: stored, filtered, and predicted on every 100 s."""
    samples = discharge(size, step_s=1.0, current_a=CURRENT_A)
    with serving() as (server,):
        create(server, range(count))
        elapsed_s = send_all(server, [telemetry(number, samples) for number in range(count)])
        predictions = metric(server, "prognoser_predictions_total")
    assert predictions == count * ((size - 1) // 100)
    return {"samples_per_s": count * size / elapsed_s, "predictions": predictions}


def rover_mission() -> Figures:
    """The 24-cell rover's whole mission through the Python client, simulated beforehand."""
    mission = simulate()
    with serving() as (server,), Client(server.url) as client:
        started = time.perf_counter()
        with redirect_stdout(None):
            enrol(client, "rover", mission)
            drive(client, "rover", mission, math.inf)
        catch_up(server)
        elapsed_s = time.perf_counter() - started
        battery = server.http.get("/v1/batteries/rover").json()
    return {"times_real_time": battery["time_s"] / elapsed_s, "predictions": battery["prediction"]["sequence"]}


def fleet(batteries: int = 3000, seconds: int = 30, in_step: bool = False, in_a_request: int = 1) -> Figures:
    """Each battery sends a sample a second, in real time, while /v1/stream is watched.

    Each has its own connection, or else `in_a_request` of them share a gateway that posts to /v1/telemetry. A
    prediction's delay runs from when its sample was due to be sent until the subscriber has it. The runs began at
    different times, so predictions fall due evenly; `in_step`, the whole fleet's fall due in the same second.
    """
    ages = [90 if in_step else 1 + number % 100 for number in range(batteries)]
    expected, senders = sum((age + seconds - 1) // 100 for age in ages), batteries // in_a_request

    def of_gateway(sender: int, second: int) -> bytes:
        numbers = range(sender * in_a_request, (sender + 1) * in_a_request)
        return post("/v1/telemetry", orjson.dumps([reading(ages[n] + second) | {"battery": f"b{n}"} for n in numbers]))

    def of_battery(number: int, second: int) -> bytes:
        return telemetry(number, reading(ages[number] + second))

    # Made beforehand, to leave the cores to the service.
    requests = [
        [(of_gateway if in_a_request > 1 else of_battery)(n, k) for k in range(seconds)] for n in range(senders)
    ]

    async def watch(server: Server) -> tuple[Load, list[float]]:
        delays_s: list[float] = []
        async with connect(f"{server.ws_url}/v1/stream", proxy=None) as stream, asyncio.timeout(10 * seconds):
            start = time.perf_counter() + 2
            sending = asyncio.create_task(
                each_second(server.port, senders, seconds, lambda n, k: requests[n][k], start)
            )
            while len(delays_s) < expected:
                if (message := await stream.recv(decode=False)).startswith(b'{"type":"prediction"'):
                    prediction = orjson.loads(message)
                    number = int(prediction["battery"][1:])
                    due = start + prediction["time_s"] - ages[number] + number // in_a_request / senders
                    delays_s.append(time.perf_counter() - due)
            # A subscriber that stopped reading would be closed.
            draining = asyncio.create_task(drain(stream))
            load = await sending
            draining.cancel()
            return load, delays_s

    allow_many_connections()
    with serving() as (server,):
        create(server, range(batteries))
        # Each run's start, and the last seconds before the test, so that no sample lies beyond a gap.
        for second in ([0] * batteries, *([max(age - back, 0) for age in ages] for back in (2, 1))):
            samples = [reading(at) | {"battery": f"b{number}"} for number, at in enumerate(second)]
            server.http.post("/v1/telemetry", json=samples).raise_for_status()
        before_s, stolen_before_s = processor_s(server), stolen_s()
        load, delays_s = run(watch(server))
        return summary(load) | {
            "predictions": len(delays_s),
            "published_within_1_s": float(np.mean(np.array(delays_s) <= 1)),
            "p99_delay_s": float(np.percentile(delays_s, 99)),
            "server_cores": (processor_s(server) - before_s) / load.elapsed_s,
            "stolen_cores": (stolen_s() - stolen_before_s) / load.elapsed_s,
            "memory_mb": memory_mb(server),
        }


async def drain(stream: ClientConnection) -> None:
    async for _ in stream:
        pass


def fleet_in_step() -> Figures:
    return fleet(seconds=20, in_step=True)


def fleet_by_gateways(batteries: int = 10_000) -> Figures:
    return fleet(batteries, in_a_request=1000)


def costs(server: Server, numbers: range, next_second: int) -> Figures:
    """From one client: the time of a request with one sample, and of one that also waits for a prediction."""

    async def timed(requests: list[bytes]) -> float:
        connection, times_s = Connection(server.port), []
        for request in requests:
            started = time.perf_counter()
            await connection.ask(request)
            times_s.append(time.perf_counter() - started)
        connection.close()
        return 1000 * median(times_s)

    turns = [(numbers[turn * 7919 % len(numbers)], turn) for turn in range(300)]
    lone = [telemetry(number, sample_at(next_second * 1000 + turn, 0.001, 0.005)) for number, turn in turns]
    due = [
        post(
            f"/v1/batteries/b{number}/telemetry?wait=true",
            orjson.dumps(sample_at(next_second + 100 * (turn + 1), 1.0, 0.005)),
        )
        for number, turn in turns
    ]
    return {"sample_ms": run(timed(lone)), "lock_step_ms": run(timed(due)), "memory_mb": memory_mb(server)}


def flatness() -> Figures:
    """The same requests on a history, and on a fleet, of two sizes ten times apart."""
    figures = {}
    for name, batteries, samples in (
        ("history_1e5", 1, 100_000),
        ("history_1e6", 1, 1_000_000),
        ("fleet_1e3", 1000, 100),
        ("fleet_1e4", 10_000, 100),
    ):
        with serving() as (server,):
            create(server, range(batteries))
            # Tenths of a second, at a load that leaves charge for the probes that follow.
            parts = [
                [sample_at(k, 0.1, 0.005) for k in range(start, min(start + 10_000, samples))]
                for start in range(0, samples, 10_000)
            ]
            send_all(server, [telemetry(number, part) for part in parts for number in range(batteries)])
            figures |= {f"{name}_{key}": value for key, value in costs(server, range(batteries), samples // 10).items()}
    return figures


def postgresql_replicas() -> Figures:
    """`single_samples` from 64 clients on one replica and on two, all on this machine with the database."""
    rates = [single_samples(64, kind="postgresql", replicas=count)["requests_per_s"] for count in (1, 2)]
    return {"one_replica_per_s": rates[0], "two_replicas_per_s": rates[1]}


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
        fleet_by_gateways,
        flatness,
        postgresql_replicas,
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
