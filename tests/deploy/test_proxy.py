"""deploy/nginx.conf in a real nginx, on loopback."""

import asyncio
import json
import re
from contextlib import AsyncExitStack
from pathlib import Path

import httpx
import pytest
from websockets.asyncio.client import connect

from prognoser.api.web import limits
from prognoser.cli.serve import allow_many_connections
from tests.api.wire import Remote, ok, refused
from tests.daemons import Daemon
from tests.discharges import CONFIG, discharge
from tests.live import Server, free_port

pytestmark = pytest.mark.slow

CONFIG_FILE = Path(__file__).parents[2] / "deploy" / "nginx.conf"
SUBSCRIBERS = 3000


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("proxied") / "a.db") as running:
        yield running


@pytest.fixture(scope="module")
def proxy(server, tmp_path_factory):
    """Its address. Both replicas are the one server, and one worker takes all, which is the worst case."""
    folder, port = tmp_path_factory.mktemp("nginx"), free_port()
    temporary = "".join(
        f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    text = CONFIG_FILE.read_text()
    for pattern, local in {
        r"replica-\d:8000": f"127.0.0.1:{server.port}",
        "listen 8080": f"listen 127.0.0.1:{port}",
        "worker_processes auto": "user root; worker_processes 1",
        "/tmp/nginx.pid": f"{folder}/pid",
        r"http \{": f"http {{ {temporary}",
    }.items():
        text, count = re.subn(pattern, local, text)
        assert count, pattern
    (folder / "nginx.conf").write_text(text)
    with Daemon("nginx", port, "-e", "stderr", "-c", folder / "nginx.conf", "-g", "daemon off;"):
        yield f"127.0.0.1:{port}"


def test_thousands_of_subscribers_get_a_prediction_while_requests_still_pass(server, proxy):
    path = Remote(server, "watched").create(CONFIG).path
    allow_many_connections()

    async def first_prediction(stream):
        while (message := json.loads(await stream.recv()))["type"] != "prediction":
            pass
        return message["sequence"]

    async def watch():
        async with asyncio.timeout(240), AsyncExitStack() as stack, httpx.AsyncClient(trust_env=False) as http:
            opening = (
                connect(f"ws://{proxy}{path}/stream", proxy=None, ping_interval=None) for _ in range(SUBSCRIBERS)
            )
            streams = [await stack.enter_async_context(each) for each in opening]
            ok(await http.post(f"http://{proxy}{path}/telemetry", json=discharge(11), timeout=60))
            return await asyncio.gather(*map(first_prediction, streams))

    assert asyncio.run(watch()) == [1] * SUBSCRIBERS


@pytest.mark.parametrize(
    ("path", "limit"), [("/v1/batteries/any/telemetry", limits.BODY_BYTES), ("/v1/groups/any/logs", limits.LOG_BYTES)]
)
def test_it_is_the_service_that_refuses_a_body_just_over_its_limit(proxy, path, limit):
    reply = httpx.post(f"http://{proxy}{path}", content=b" " * (limit + 1), timeout=60, trust_env=False)
    refused(reply, 413, "too_large")
