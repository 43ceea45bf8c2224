import uuid

import pytest

from prognoser_client import Client
from tests.clients.cell import CONFIG
from tests.live import Server


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("clients") / "shared.db") as running:
        yield running


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected


@pytest.fixture
def battery(client):
    """A new battery for `cell.samples`."""
    return client.configure(f"b-{uuid.uuid4().hex}", CONFIG).id
