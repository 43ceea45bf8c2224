"""The rows of `make bench` beside ProgPy, prog_server and filterpy. Both sides' answers must agree first."""

import json
import math
import subprocess
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import urlencode

import httpx

from benchmarks import in_process, service_load
from benchmarks.load_generator import closed_loop, post
from benchmarks.table import Row, faster
from tests.live import free_port, until

PEER = str(Path(__file__).with_name("peer.py"))
FORM = "application/x-www-form-urlencoded"


def rows(peer_python: str) -> Iterator[Row]:
    work = in_process.WORK | {"samples": 40, "voltages_v": in_process.STREAM["voltage_v"].tolist()}
    command = [peer_python, "-Wignore", PEER, "measure"]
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

    ours, theirs = service_load.single_samples()["requests_per_s"], prog_server_rate(peer_python)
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


def agree(what: str, ours: list[float], theirs: list[float], within: float) -> None:
    print(f"{what}: ours {[round(x, 1) for x in ours]}, theirs {[round(x, 1) for x in theirs]}")
    if not all(math.isclose(a, b, rel_tol=within) for a, b in zip(ours, theirs, strict=True)):
        raise SystemExit(f"{what} differ by more than {within:.1%}, so their times cannot be compared")
