"""`evaluate --learn` and a group in the service give the same numbers."""

import json

import pytest

from tests.cli.commands import json_lines, run
from tests.measured import measured

pytestmark = pytest.mark.slow

CONFIG = {
    "model": {"chemistry": "lipo", "capacity_ah": 3.3, "cells": 4},
    "cutoff_v": 14.2,
    "prediction": {"every_s": 60},
}
# Each flight's log, and its pack or else its vehicle.
FLIGHTS = [("001", "", "g"), ("002", "a", ""), ("003", "", "g"), ("004", "a", ""), ("005", "b", ""), ("006", "a", "")]


@pytest.fixture(scope="module")
def logs():
    return {number: measured(f"season-flights/{number}.csv") for number, _, _ in FLIGHTS}


@pytest.fixture(scope="module")
def offline(logs, tmp_path_factory):
    """The command's report, and the model that it learned."""
    folder = tmp_path_factory.mktemp("offline")
    rows = "".join(f"{logs[number]},{pack},{vehicle}\n" for number, pack, vehicle in FLIGHTS)
    (folder / "runs.csv").write_text("log,pack,vehicle\n" + rows)
    (folder / "config.json").write_text(json.dumps(CONFIG))
    flags = "--config", folder / "config.json", "--learn", "--runs", folder / "runs.csv"
    (report,) = json_lines("evaluate", *flags, "--output", folder / "model.json")
    return report, json.loads((folder / "model.json").read_text())


def members(client, group):
    """The battery of each flight."""
    client.configure_group(group, CONFIG)
    for number, pack, vehicle in FLIGHTS:
        yield number, client.configure(f"{group}-{pack}{vehicle}", {"group": group, "same_pack": bool(pack)}).id


def test_streamed_flights_give_the_same_track_record_and_model(server, client, logs, offline):
    for number, battery in members(client, "streamed"):
        run("replay", logs[number], "--url", server.url, "--battery", battery)
        client.start_run(battery)
        group = client.wait_for_learning("streamed")
    report, model = offline
    assert group.track_record.runs == len(FLIGHTS) and group.track_record.runs_to_cutoff > 0
    assert group.track_record.raw == report["track_record"]
    assert client.group_model("streamed") == model


def test_uploaded_flights_give_the_same_model(client, logs, offline):
    for number, battery in members(client, "uploaded"):
        client.upload_log("uploaded", logs[number], battery=battery)
    assert client.wait_for_learning("uploaded").runs == len(FLIGHTS)
    assert client.group_model("uploaded") == offline[1]
