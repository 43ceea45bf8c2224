"""prognoser beside its peers, on the same work in one run: make bench."""

import argparse
import json
import math
import subprocess
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlencode

import httpx

from benchmarks import in_process, service_load
from benchmarks.load_generator import closed_loop, post
from tests.live import free_port, until

PEER = str(Path(__file__).with_name("peer.py"))
FORM = "application/x-www-form-urlencoded"
# The work, ours, the peer's, the figure that is judged, its target, and whether that is met.
Row = tuple[str, str, str, str, str, bool | None]


def duration(seconds: float) -> str:
    unit, scale = next(pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 0)) if seconds >= pair[1])
    return f"{seconds / (scale or 1e-6):.3g} {unit}"


def agree(what: str, ours: list[float], theirs: list[float], within: float) -> None:
    print(f"{what}: ours {[round(x, 1) for x in ours]}, theirs {[round(x, 1) for x in theirs]}")
    if not all(math.isclose(a, b, rel_tol=within) for a, b in zip(ours, theirs, strict=True)):
        raise SystemExit(f"{what} differ by more than {within:.1%}, so their times cannot be compared")


def faster(work: str, ours_s: float, peer: str, theirs_s: float, target: int | None) -> Row:
    ratio = theirs_s / ours_s
    goal, met = (f"{target:,} ×", ratio >= target) if target else ("", None)
    return work, duration(ours_s), f"{peer}: {duration(theirs_s)}", f"{ratio:,.0f} ×", goal, met


def mathematics(peer_python: str) -> Iterator[Row]:
    work = in_process.WORK | {"samples": 40, "voltages_v": in_process.STREAM["voltage_v"].tolist()}
    output = subprocess.run(
        [peer_python, "-Wignore", PEER, "measure"],
        input=json.dumps(work),
        text=True,
        stdout=subprocess.PIPE,
        check=True,
    )
    peer = json.loads(output.stdout)

    time_s, bounds = in_process.stated(2000)
    agree("Bounds, s", bounds, peer["bounds"], 0.002)
    yield faster("5/50/95% bounds, in process", time_s, "ProgPy, unscented", peer["bounds_s"], 3000)
    yield "The same with all defaults and a learned load", duration(in_process.learned_s()), "", "", "", None

    time_s, bounds = in_process.stated(5, prediction={"method": "monte_carlo", "samples": 100_000})
    agree("Middle of the samples, s", bounds[1:2], [peer["sampled_mean"]], 0.006)
    yield faster("Monte Carlo, a sample", time_s / 100_000, "ProgPy", peer["sample_s"], 20_000)

    (time_s, charge_c), same, bare = (
        in_process.filter_step("ukf", 100),
        in_process.filter_step("filterpy", 1),
        in_process.bare_filterpy_step(),
    )
    used_c = [work["mean"][0] - float(left_c) for left_c in (charge_c, same[1], bare[1], peer["charge_c"])]
    agree("Charge used in 3,000 s, C", used_c[:1] * 3, used_c[1:], 0.02)
    yield faster("UKF step, six states", time_s, "filterpy, the same filter", same[0], 100)
    yield faster("UKF step, six states", time_s, "filterpy, three states", bare[0], 100)
    yield faster("UKF step, six states", time_s, "ProgPy, four states", peer["step_s"], None)

    short_s, long_s = in_process.route_s(50, False), in_process.route_s(500, False)
    yield "50 waypoints, before `verify`", duration(short_s), "", "", "10 ms", short_s < 0.01
    yield "500 waypoints against 50", duration(long_s), "", f"{long_s / short_s:.1f} ×", "15 ×", long_s <= 15 * short_s
    yield "50 waypoints, with `verify`", duration(in_process.route_s(50, True)), "", "", "", None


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


def service(peer_python: str) -> Iterator[Row]:
    median_ms = service_load.stateless_prediction()["median_ms"]
    yield "The bounds over HTTP, median", duration(median_ms / 1000), "", "", "2.5 ms", median_ms <= 2.5
    speed = service_load.rover_mission()["times_real_time"]
    yield "The 24-cell rover's mission", f"{speed:,.0f} × real time", "", "", "1,000 ×", speed >= 1000
    ours, theirs = service_load.single_samples()["requests_per_s"], prog_server_rate(peer_python)
    work = "One sample a request, 32 clients"
    yield work, f"{ours:,.0f}/s", f"prog_server: {theirs:,.0f}/s", f"{ours / theirs:.1f} ×", "5 ×", ours >= 5 * theirs
    rate = service_load.batches()["samples_per_s"]
    yield "Batches of 10,000, stored and predicted on", f"{rate:,.0f} samples/s", "", "", "40,000/s", rate >= 40_000
    for work, fleet in (
        ("3,000 batteries at 1 Hz", service_load.fleet),
        ("The same, all due at once", service_load.fleet_in_step),
    ):
        found = fleet()
        share, memory_mb = found["published_within_1_s"], found["memory_mb"]
        text = f"{share:.1%} within 1 s (p99 {duration(found['p99_delay_s'])}), {memory_mb:.0f} MB"
        yield work, text, "", "", "99%, 1 GB", share >= 0.99 and memory_mb < 1000
    ready_s, memory_mb = service_load.start_to_ready().values()
    text = f"{duration(ready_s)}, {memory_mb:.0f} MB"
    yield "Start to ready, once compiled", text, "", "", "3 s, 300 MB", ready_s <= 3 and memory_mb < 300


def main() -> None:
    parts = {part.__name__: part for part in (mathematics, service)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-python", required=True, help="A Python that has progpy and prog-server.")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    rows = [
        row for name, part in parts.items() if arguments.only in (None, name) for row in part(arguments.peer_python)
    ]
    print("\n| Work | prognoser | Peer | Ratio | Target | |\n|---|---|---|---|---|---|")
    for *cells, met in rows:
        print("|", " | ".join([*cells, {True: "met", False: "missed", None: ""}[met]]), "|")


main()
