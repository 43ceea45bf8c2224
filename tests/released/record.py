"""Records a release, given the Python that has it installed: python -m tests.released.record VERSION PYTHON

Run it once for each release, after adding what that release can store to `fill`, here or in `fleet.py`. A recording
never changes.
"""

import json
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.api.wire import Remote, ok
from tests.clients.cell import samples
from tests.databases import KINDS, new_database, postgres
from tests.live import Server
from tests.released import fleet, surface

HERE = Path(__file__).parent
# One `rover-cell` at 10 W, every 20 s.
CELL = samples(0, 1201)[::20]
PACK = [{"time_s": s["time_s"], "current_a": s["current_a"], "cell_voltages_v": [s["voltage_v"]] * 2} for s in CELL]
PLAN = {
    "kind": "segments",
    "segments": [
        {"duration_s": 1500, "power_w": {"kind": "normal", "mean": 20.0, "std": 1.0}},
        {"duration_s": 2000, "power_w": 15.0},
    ],
}
MODEL = json.loads((HERE.parent / "fixtures" / "model_v1.json").read_text())
BATTERIES = {
    "cell": ({"model": "rover-cell", "alerts": {"reserve_s": 100_000}}, CELL),
    "pack": ({"model": "rover-cell", "series": 2, "load": PLAN, "alerts": {"min_completion_probability": 0.9}}, PACK),
    "fitted": ({"model": MODEL, "tolerances": {"capacity": 0.08}}, CELL),
    "between-runs": ({"model": "rover-cell"}, CELL),
    "unused": ({"model": {"preset": "rover-cell", "parameters": {"r_s": 0.054}}}, CELL),
}
PUBLISHED, STORED = 21, 31


def fill(server):
    """Leaves ended runs, runs half finished with predictions published and pending, and a late sample."""
    remotes = {name: Remote(server, name).create(config) for name, (config, _) in BATTERIES.items()}
    ok(Remote(server, "deleted").create({"model": "rover-cell"}).request("DELETE"), 204)
    for name in ("cell", "between-runs"):
        remotes[name].send(CELL[:16], wait=True)
        ok(remotes[name].request("POST", "/runs"), 201)
    under_way = [(remotes[name], BATTERIES[name][1]) for name in ("cell", "pack", "fitted")]
    for remote, stream in under_way:
        remote.send(stream[:PUBLISHED], wait=True)
    remotes["fitted"].send({"time_s": 30.0, "temperature_c": 21.5})
    server.command.append("--no-worker")
    server.start()
    for remote, stream in under_way:
        remote.send(stream[PUBLISHED:STORED])


def read_back(server):
    """What is stored, by the request that shows it. What a filter works out from it may change, and is left out."""
    replies = {}
    for name in BATTERIES:
        battery = Remote(server, name).get()
        stored = ("id", "run", "samples", "time_s", "config", "alerts", "prediction", "pending_predictions")
        replies[f"/v1/batteries/{name}"] = {field: battery[field] for field in stored}
        for run in range(1, battery["run"] + 1):
            for kind in ("telemetry", "predictions", "alerts"):
                path = f"/v1/batteries/{name}/{kind}?run={run}"
                replies[path] = ok(server.http.get(path))
    return replies


def carry_on(server):
    """For each battery: all of its telemetry, and the medians that the release predicts from it."""
    server.command.remove("--no-worker")
    server.start()
    found = {"telemetry": {}, "medians": {}}
    for name, (_, stream) in BATTERIES.items():
        predictions = Remote(server, name).send(stream, wait=True)["predictions"]
        found["telemetry"][name] = stream
        found["medians"][name] = [[each["time_s"], each["rul_median_s"]] for each in predictions]
    return found


def dump(location):
    if "://" not in location:
        with closing(sqlite3.connect(location)) as connection:
            return "\n".join(connection.iterdump()) + "\n"
    command = [postgres().bin_path / "pg_dump", "--no-owner", "--inserts", location]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines(keepends=True)
    return "".join(line for line in lines if line.strip() and not line.startswith(("--", "\\", "SET ")))


def write(path, sections):
    """JSON with a line for each entry, so that it can be searched."""

    def lines(entries):
        return ",\n".join(f"{json.dumps(key)}:{json.dumps(value, separators=(',', ':'))}" for key, value in entries)

    path.write_text(
        "{" + ",\n".join(f'"{name}":{{\n{lines(part.items())}}}' for name, part in sections.items()) + "}\n"
    )


def main(version, python):
    folder = HERE / version
    folder.mkdir()
    names = json.loads(subprocess.run([python, "-P", surface.__file__], check=True, stdout=subprocess.PIPE).stdout)
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            location = new_database(kind, Path(scratch))
            with Server(location, program=(python, "-m", "prognoser")) as server:
                fill(server)
                (folder / f"{kind}.sql").write_text(dump(location))
                stored = {"replies": read_back(server)} | carry_on(server)
                wire = surface.wire(ok(server.http.get("/openapi.json")))
                wire["metrics"] = surface.metrics(server.http.get("/metrics").text)
        if kind == KINDS[0]:
            write(folder / "surface.json", names | wire)
            write(folder / "stored.json", stored)
        assert stored == json.loads((folder / "stored.json").read_text()), "the two databases hold different things"
    record_fleet(folder, python)


def record_fleet(folder, python):
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as scratch:
            location = new_database(kind, Path(scratch))
            with Server(location, program=(python, "-m", "prognoser")) as server:
                fleet.fill(server)
                (folder / f"fleet-{kind}.sql").write_text(dump(location))
                stored = {"replies": fleet.read_back(server), "models": fleet.models(server)}
                stored["bounds"] = fleet.carry_on(server)
        if kind == KINDS[0]:
            write(folder / "fleet.json", stored)
        assert stored == json.loads((folder / "fleet.json").read_text()), "the two databases hold different things"


if __name__ == "__main__":
    main(*sys.argv[1:])
