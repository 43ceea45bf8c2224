"""Each example, as its heading says to run it."""

import json
import re
import sys
from pathlib import Path

import pytest

from tests.clients.cell import samples
from tests.live import Process, until
from tests.programs import node, output, tool

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
END_S = 3802.8  # Of `rover-cell` at 2 A to 3.0 V, by Euler at 0.01 s.


def test_curl(server):
    tool("curl")
    [prediction] = json.loads(output("sh", EXAMPLES / "curl.sh", server.url).splitlines()[-1])["predictions"]
    assert prediction["rul_lower_s"] < END_S - 100 < prediction["rul_upper_s"]


@pytest.mark.parametrize("language", ["python", "c"])
def test_a_simulator_turns_back_with_its_reserve_left_and_can_run_again(server, client, tmp_path, language):
    command = [sys.executable, EXAMPLES / "simulator_loop.py"]
    if language == "c":
        tool("curl-config")
        command = [tmp_path / "loop"]
        output(tool("cc"), "-Wall", "-Werror", EXAMPLES / "simulator_loop.c", "-o", *command, "-lcurl", "-lm")
    client.configure(f"{language}-example", {"model": "rover-cell", "cutoff_v": 3.0})
    client.send(f"{language}-example", samples(0, 5))
    turned_s = int(re.search(r"Turning back at (\d+) s", output(*command, server.url))[1])
    predictions = client.predictions(f"{language}-example", run=2)
    assert [prediction.time_s for prediction in predictions if prediction.rul_lower_s < 900] == [turned_s]
    assert 900 < END_S - turned_s < END_S / 2


class Subscriber(Process):
    def is_ready(self):
        return "#1 ok" in self.log


def test_javascript(server, client, battery):
    client.send(battery, samples(0, 101), wait=True)
    with Subscriber(EXAMPLES / "subscribe.mjs", battery, server.url, program=node()) as subscriber:
        [second] = client.send(battery, samples(101, 201), wait=True).predictions
        until(lambda: "#2" in subscriber.log)
        assert f"#2 ok: from {int(second.rul_lower_s)} s to {int(second.rul_upper_s)} s" in subscriber.log
