"""A release's own client, rover and examples, taken from the history, against today's service and library."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.live import Process
from tests.measured import unavailable
from tests.programs import node, output, tool

END_S = 3802.8  # Of `rover-cell` at 2 A to 3.0 V, by Euler at 0.01 s.


@pytest.fixture(scope="module")
def source(release, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    command = [tool("git"), "archive", f"--output={folder / 'source.tar'}", release.name, "clients", "examples", "docs"]
    if subprocess.run(command, cwd=release.parents[2], capture_output=True).returncode:
        unavailable(f"the commit {release.name} is not in this copy's history")
    output(tool("tar"), "--extract", "--file", folder / "source.tar", "--directory", folder)
    return folder


@pytest.fixture
def python(source):
    """Runs Python with the released clients in front of today's."""
    path = f"{source / 'clients' / 'python'}:{source / 'clients' / 'rover'}"
    return lambda *arguments: output(sys.executable, *arguments, env={"PYTHONPATH": path})


def test_the_client(server, source, python):
    assert python(Path(__file__).with_name("old_program.py"), server.url).startswith(str(source))


def test_the_examples_for_the_service(server, source, python):
    server.http.delete("/v1/batteries/curl-example")
    tool("curl")
    [prediction] = json.loads(output("sh", source / "examples/curl.sh", server.url).splitlines()[-1])["predictions"]
    assert prediction["rul_lower_s"] < END_S - 100 < prediction["rul_upper_s"]
    turned_s = int(re.search(r"Turning back at (\d+) s", python(source / "examples/simulator_loop.py", server.url))[1])
    assert 900 < END_S - turned_s < END_S / 2
    for name in ("curl-example", "python-example"):
        server.http.delete(f"/v1/batteries/{name}").raise_for_status()


@pytest.mark.slow
def test_the_examples_in_c_and_javascript(server, source, tmp_path):
    tool("curl-config")
    output(tool("cc"), source / "examples/simulator_loop.c", "-o", tmp_path / "loop", "-lcurl", "-lm")
    assert "Turning back" in output(tmp_path / "loop", server.url)

    class Subscriber(Process):
        def is_ready(self):
            return re.search(r"#\d+ ok: from \d+ s to \d+ s", self.log)

    with Subscriber(source / "examples/subscribe.mjs", "c-example", server.url, program=node()):
        server.http.delete("/v1/batteries/c-example").raise_for_status()


@pytest.mark.slow
def test_the_examples_for_the_library(source, python):
    assert re.fullmatch(r"\d+ h left \(\d+ to \d+ h\)\n", python(source / "examples/degradation.py"))
    blocks = re.findall(r"```python\n(.*?)```", (source / "docs/library.md").read_text(), re.DOTALL)
    lower_s, *_, probability = python("-c", "\n".join(blocks)).splitlines()
    assert 4000 < float(lower_s) < 7600 and 0.01 < float(probability) < 0.03


@pytest.mark.slow
def test_the_rover(server, python, release):
    printed = python(
        "-m", "prognoser_rover", "--url", server.url, "--battery", f"rover-{release.name}", "--speed", "inf"
    )
    held, made = map(int, re.search(r"held (?:that time|the true end) in (\d+) of (\d+)", printed).groups())
    assert held > made / 2 > 20
