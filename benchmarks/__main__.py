"""prognoser beside its first release and its peers, on the same work in one run: make bench."""

import argparse
import json
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any, TypeVar
from unittest import mock
from urllib.parse import urlencode

import httpx

from benchmarks import in_process, learning, service_load, ways
from benchmarks.load_generator import closed_loop, post
from tests.live import free_port, until
from tests.measured import DATA

T = TypeVar("T")

PEER = str(Path(__file__).with_name("peer.py"))
FORM = "application/x-www-form-urlencoded"
WARM_UP = "from prognoser.prognosis import warm_up; warm_up()"
BESIDE_SAMPLING = {
    "fallbacks": "Fallbacks",
    "usual_excess": "Its median less that of 10,000 samples, as a rule",
    "lower_near": "The lower bound is within 3% of their median from theirs",
    "all_near": "All three bounds are",
    "all_near_before_last_minute": "The same, with over a minute left",
    "sampling_near_itself": "Another 10,000 samples are",
}
# The work, our figure, the other side's, and their ratio.
Row = tuple[str, str, str, str]


class Others(argparse.Namespace):
    peer_python: str
    released_source: str


def duration(seconds: float) -> str:
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= pair[1])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def agree(what: str, ours: list[float], theirs: list[float], within: float) -> None:
    print(f"{what}: ours {[round(x, 1) for x in ours]}, theirs {[round(x, 1) for x in theirs]}")
    if not all(math.isclose(a, b, rel_tol=within) for a, b in zip(ours, theirs, strict=True)):
        raise SystemExit(f"{what} differ by more than {within:.1%}, so their times cannot be compared")


def faster(work: str, ours_s: float, other: str, theirs_s: float) -> Row:
    ratio = theirs_s / ours_s
    return work, duration(ours_s), f"{other}: {duration(theirs_s)}", f"{ratio:,.{1 if ratio < 100 else 0}f} ×"


def on_both(others: Others, measure: Callable[[], T]) -> tuple[T, T]:
    """What `measure` finds of the processes that it starts, on today's code and on the first release."""
    ours = measure()
    with mock.patch.dict(os.environ, PYTHONPATH=str(Path(others.released_source).resolve())):
        python("-c", WARM_UP)
        return ours, measure()


def python(*arguments: str, **environment: str) -> str:
    return subprocess.check_output([sys.executable, *arguments], env=os.environ | environment, text=True)


def real_work(others: Others) -> Iterator[Row]:
    command, pipes = (
        [sys.executable, "-m", "benchmarks.predictions"],
        dict.fromkeys(("stdin", "stdout"), subprocess.PIPE),
    )
    ours, first = on_both(others, lambda: subprocess.Popen(command, text=True, bufsize=1, **pipes))

    def ask(line: str) -> list[dict[str, float]]:
        """Each release in turn."""
        return [json.loads(each.stdin.write(f"{line}\n") and each.stdout.readline()) for each in (ours, first)]

    def times(title: str, work: str, turns: int = 9) -> Row:
        ask(f"time {work}")
        found = zip(*(ask(f"time {work}") for _ in range(turns)), strict=True)
        ours_s, first_s = (median(turn["mean_s"] for turn in each) for each in found)
        return faster(title, ours_s, "8ff065c", first_s)

    def shares(work: str, titles: dict[str, str]) -> Iterator[Row]:
        new, old = ask(f"judge {work}")
        return ((title, f"{new[name]:.1%}", f"8ff065c: {old[name]:.1%}", "") for name, title in titles.items())

    with ours, first:
        for work, name in (("flights", "flights"), ("drives", "drive cycles")):
            yield times(f"{'Measured' if DATA.is_dir() else 'Simulated'} {name}, the mean prediction", work)
            yield from shares(work, BESIDE_SAMPLING)
        yield times("A known profile of one-second steps", "profiles", turns=3)
        yield from shares(
            "profiles", {"near": "Bounds within 1% of 2,000 samples'", "usual_miss": "Their usual distance"}
        )
        yield times("50 waypoints, with `verify`", "route")
        yield times("The preset's bounds", "preset")
    times_s = ways.mean_times_s()
    plain_s = times_s.pop("plain")
    for work, time_s in times_s.items():
        yield (
            f"A prediction with {work}",
            duration(time_s),
            f"with none: {duration(plain_s)}",
            f"{time_s / plain_s:.1f}",
        )
    for flown, time_s, size in learning.costs([10, 100, 300]):
        yield f"Learning from a flight, after {flown}", f"{duration(time_s)}; {size / 1000:.0f} kB", "", ""


def first_compile_s() -> float:
    with tempfile.TemporaryDirectory() as folder:
        started = time.perf_counter()
        python("-c", WARM_UP, NUMBA_CACHE_DIR=folder)
        return time.perf_counter() - started


def peers(others: Others) -> Iterator[Row]:
    work = in_process.WORK | {"samples": 40, "voltages_v": in_process.STREAM["voltage_v"].tolist()}
    command = [others.peer_python, "-Wignore", PEER, "measure"]
    peer = json.loads(subprocess.check_output(command, input=json.dumps(work), text=True))

    time_s, bounds = in_process.stated(2000)
    agree("Bounds, s", bounds, peer["bounds"], 0.002)
    yield faster("The preset's bounds", time_s, "ProgPy, unscented", peer["bounds_s"])

    time_s, bounds = in_process.stated(5, prediction={"method": "monte_carlo", "samples": 100_000})
    agree("Middle of the samples, s", bounds[1:2], [peer["sampled_mean"]], 0.006)
    yield faster("Monte Carlo, a sample", time_s / 100_000, "ProgPy", peer["sample_s"])

    (time_s, charge_c), same, bare = (
        in_process.filter_step("ukf", 100),
        in_process.filter_step("filterpy", 1),
        in_process.bare_filterpy_step(),
    )
    used_c = [work["mean"][0] - float(left_c) for left_c in (charge_c, same[1], bare[1], peer["charge_c"])]
    agree("Charge used in 3,000 s, C", used_c[:1] * 3, used_c[1:], 0.02)
    yield faster("Tracking a sample", time_s, "filterpy, the same filter", same[0])
    yield faster("The same", time_s, "filterpy, three states and nothing else", bare[0])
    yield faster("The same", time_s, "ProgPy, four states", peer["step_s"])
    yield faster(
        "50 waypoints, without `verify`", in_process.unverified_route_s(50), "500", in_process.unverified_route_s(500)
    )

    ours, theirs = service_load.single_samples()["requests_per_s"], prog_server_rate(others.peer_python)
    yield (
        "One sample a request, 32 clients",
        f"{ours:,.0f}/s",
        f"prog_server: {theirs:,.0f}/s",
        f"{ours / theirs:.0f} ×",
    )


def prog_server_rate(peer_python: str, clients: int = 32) -> float:
    """Its unscented filter on the same cell, with a predictor that does nothing. It stores no samples."""
    port, voltages_v = free_port(), in_process.STREAM["voltage_v"]
    session = {"model": "BatteryCircuit", "state_est": "UnscentedKalmanFilter", "pred": "nothing"}

    def sample(client: int, count: int) -> bytes:
        fields = {"time": count + 1, "i": 2.0, "t": 292.1, "v": voltages_v[count + 1]}
        return post(f"/api/v1/session/{client}/data", urlencode(fields).encode(), FORM)

    def answers() -> bool:
        try:
            return http.get("/session").is_success
        except httpx.TransportError:
            return False

    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with (
        subprocess.Popen([peer_python, PEER, "serve", str(port)], **quiet) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1", trust_env=False) as http,
    ):
        try:
            until(answers, 60)
            for _ in range(clients):
                http.put("/session", data=session).raise_for_status()
            return closed_loop([port], clients, 10.0, sample).per_s
        finally:
            server.kill()


def service(others: Others) -> Iterator[Row]:
    def both(work: str, measure: Callable[[], Any], show: Callable[[Any], str]) -> Row:
        ours, first = on_both(others, measure)
        return work, show(ours), f"8ff065c: {show(first)}", ""

    def delays(found: service_load.Figures) -> str:
        delay, stolen = duration(found["p99_delay_s"]), found["stolen_cores"]
        return f"99% within {delay}; {found['memory_mb']:.0f} MB; the host took {stolen:.1f} cores"

    yield both("Batches of 10,000, stored and predicted on", service_load.batches, "{0[samples_per_s]:,.0f}/s".format)
    yield both("3,000 batteries at 1 Hz, each on its own connection", service_load.fleet, delays)
    yield both("The same, all due in one second", service_load.fleet_in_step, delays)
    yield both("10,000 at 1 Hz, through `POST /v1/telemetry`", service_load.fleet_by_gateways, delays)
    yield both("The preset's bounds over HTTP", service_load.stateless_prediction, "{0[median_ms]:.2f} ms".format)
    yield both("Start to ready", service_load.start_to_ready, "{0[ready_s]:.1f} s; {0[memory_mb]:.0f} MB".format)
    yield both("The first compile", first_compile_s, duration)
    yield "The 24-cell rover's mission", f"{service_load.rover_mission()['times_real_time']:,.0f} × real time", "", ""


def main() -> None:
    parts = {part.__name__: part for part in (real_work, peers, service)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="A Python that has progpy and prog-server.")
    parser.add_argument("--released-source", required=True, help="The folder `service` as it was at 8ff065c.")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args(namespace=Others())
    for name, part in parts.items():
        if arguments.only in (None, name):
            rows = list(part(arguments))
            print("\n| Work | prognoser | Beside | Ratio |\n|---|---|---|---|")
            print(*(f"| {' | '.join(row)} |" for row in rows), sep="\n", flush=True)


main()
