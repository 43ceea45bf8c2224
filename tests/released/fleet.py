"""The second database of a recording: groups that have learned, with all that a fleet leaves around them."""

import numpy as np

from tests.api.wire import Remote, ok
from tests.clients.cell import samples
from tests.live import until

GROUPS = {
    # A datasheet's curves are learned, and a preset's are not, so their knowledge has different parts.
    "curves": {"model": {"chemistry": "li-ion", "capacity_ah": 2.1, "cells": 1}, "cutoff_v": 3.0},
    "preset": {"model": "rover-cell", "cutoff_v": 3.0},
}
SETTINGS = {"prediction": {"every_s": 400}, "alerts": {"reserve_s": 1800}}
MEMBERS = {"first": "curves", "second": "curves", "third": "preset"}
# How many samples each ended run has. The longer ones reach the cut-off.
RUNS = [("first", 67), ("second", 67), ("first", 40), ("second", 66), ("first", 67), ("third", 67), ("third", 66)]
UNDER_WAY = 30
A_MOMENT_IN_DAYS = 1e-6


def run_of(seed, count=67):
    """One `rover-cell` at 10 W, every 40 s, through sensors of four digits."""
    noise = np.random.default_rng(seed)
    return [
        {
            "time_s": sample["time_s"],
            "voltage_v": round(sample["voltage_v"] + noise.normal(0, 0.003), 3),
            "current_a": round(sample["current_a"] + noise.normal(0, 0.01), 3),
            "temperature_c": round(20 + sample["time_s"] / 500, 1),
        }
        for sample in samples()[::40][:count]
    ]


def log_of(seed):
    rows = run_of(seed)
    return "\n".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)]) + "\n"


def upload(server, group, seed, **query):
    return server.http.post(f"/v1/groups/{group}/logs", content=log_of(seed), params=query)


def wait_for_learning(server):
    until(lambda: not any(each["pending_runs"] for each in ok(server.http.get("/v1/groups"))["groups"]), 120)


def _restart(server, *flags):
    command = server.command
    server.command = [*command, *map(str, flags)]
    server.start()
    server.command = command


def fill(server):
    """Leaves revisions, logs, an excluded run, a pending one, alerts, runs under way and samples lost to retention."""
    expired = Remote(server, "expired").create({"model": "rover-cell"})
    expired.send(run_of(100, UNDER_WAY), wait=True)
    _restart(server, "--retention-days", A_MOMENT_IN_DAYS)
    until(lambda: not expired.get("/telemetry")["samples"], 120)
    _restart(server)

    for name, config in GROUPS.items():
        ok(server.http.put(f"/v1/groups/{name}", json=config | SETTINGS), 201)
    members = {name: Remote(server, name).create({"group": group}) for name, group in MEMBERS.items()}
    ok(upload(server, "curves", 200, file_name="bench.csv"), 201)
    ok(upload(server, "curves", 201, file_name="first.csv", battery="first"), 201)
    for seed, (name, count) in enumerate(RUNS):
        wait_for_learning(server)
        members[name].send(run_of(seed, count), wait=True)
        ok(members[name].request("POST", "/runs"), 201)
    wait_for_learning(server)
    ok(server.http.patch(f"/v1/runs/{members['second'].get('/runs')['runs'][0]['id']}", json={"excluded": True}))
    wait_for_learning(server)

    for name in ("first", "third"):
        receipt = members[name].send(run_of(300, UNDER_WAY), wait=True)
    ok(members["third"].request("POST", "/alerts/acknowledge", {"sequence": receipt["predictions"][-1]["sequence"]}))
    members["second"].send(run_of(301), wait=True)
    _restart(server, "--no-worker")
    ok(members["second"].request("POST", "/runs"), 201)


def read_back(server):
    """What is stored, by the request that shows it."""
    paths = [f"/v1/groups/{name}{part}" for name in GROUPS for part in ("", "/runs", "/revisions")]
    paths += [f"/v1/batteries/{name}/{part}" for name in MEMBERS for part in ("runs", "telemetry", "alerts")]
    paths += [f"/v1/batteries/first/{part}?run=1" for part in ("telemetry", "predictions", "alerts")]
    return {path: _without_moments(ok(server.http.get(path))) for path in paths}


def _without_moments(part):
    if isinstance(part, list):
        return [_without_moments(item) for item in part]
    if isinstance(part, dict):
        return {key: _without_moments(value) for key, value in part.items() if not key.endswith("_at")}
    return part


def models(server):
    """The model file that each member's next run would get."""
    return {
        name: ok(server.http.get(f"/v1/groups/{group}/model", params={"battery": name}))
        for name, group in MEMBERS.items()
    }


def carry_on(server):
    """The bounds on the rest of each run under way, and on a whole run of a new member."""
    _restart(server)
    wait_for_learning(server)
    streams = {name: Remote(server, name) for name in ("first", "third")}
    streams["newcomer"] = Remote(server, "newcomer").create({"group": "curves"})
    return {
        name: [
            [each[field] for field in ("time_s", "rul_lower_s", "rul_median_s", "rul_upper_s")]
            for each in remote.send(run_of(300, 55), wait=True)["predictions"]
        ]
        for name, remote in streams.items()
    }
