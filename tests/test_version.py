"""The version is written once, and every program shows it."""

import json
import re
import sys
import threading
import tomllib
from pathlib import Path

import httpx
import pytest
from websockets.sync.server import serve

import prognoser
from prognoser_client import Client, __version__, version
from tests.api.wire import ok
from tests.live import Server, Worker, free_port, together
from tests.programs import output

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("folder", [".", "clients/python"])
def test_both_packages_are_built_with_the_one_version(folder):
    settings = tomllib.loads((ROOT / folder / "pyproject.toml").read_text())
    assert "version" in settings["project"]["dynamic"]
    source = ROOT / folder / settings["tool"]["hatch"]["version"]["path"]
    assert source.read_text() == Path(version.__file__).read_text()
    assert prognoser.__version__ == __version__


def test_the_open_mct_plugins_copies_agree():
    folder = ROOT / "clients/openmct"
    assert json.loads((folder / "package.json").read_text())["version"] == __version__
    assert re.findall(r'VERSION = "(.*)"', (folder / "src/plugin.js").read_text()) == [__version__]


@pytest.mark.parametrize(
    ("command", "module"),
    [
        ("prognoser", "prognoser"),
        ("prognoser-mavlink", "prognoser_client.mavlink.command"),
        ("prognoser-ros", "prognoser_client.ros.command"),
        ("prognoser-rover", "prognoser_rover"),
    ],
)
def test_each_command_prints_it(command, module):
    assert output(sys.executable, "-m", module, "--version") == f"{command} {__version__}\n"


def test_a_server_and_a_worker_show_it(tmp_path):
    database, port = tmp_path / "fleet.db", free_port()
    with together(Server(database), Worker(database, "--metrics-port", port)) as (server, worker):
        assert ok(server.http.get("/openapi.json"))["info"]["version"] == __version__
        for probe in ("/healthz", "/readyz"):
            assert ok(server.http.get(probe))["version"] == __version__
        for url in (server.url, f"http://127.0.0.1:{port}"):
            assert f'prognoser_build_info{{version="{__version__}"}} 1.0' in server.http.get(f"{url}/metrics").text
        for process in (server, worker):
            assert f'"version": "{__version__}"' in process.log


def test_the_client_names_it_in_a_request():
    agents = []

    def answer(request):
        agents.extend(request.headers.get_list("User-Agent"))
        return httpx.Response(200, json={})

    with Client(transport=httpx.MockTransport(answer)) as client:
        client.wait_until_ready()
    assert agents == [f"prognoser-client/{__version__}"]


def test_the_client_names_it_in_a_subscription():
    agents = []

    def greet(socket):
        agents.extend(socket.request.headers.get_all("User-Agent"))
        socket.send('{"type": "hello", "cursor": "0"}')

    fleet = httpx.MockTransport(lambda _: httpx.Response(200, json={"cursor": "0"}))
    with serve(greet, "127.0.0.1", 0) as sockets:
        threading.Thread(target=sockets.serve_forever).start()
        url = f"http://127.0.0.1:{sockets.socket.getsockname()[1]}"
        with Client(url, transport=fleet) as client, client.subscribe_fleet():
            pass
    assert agents == [f"prognoser-client/{__version__}"]
