import pytest

from prognoser_client import Client
from tests.live import Process, Server

Process.may_fork = True


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared, so each test makes batteries of its own. None may make it log an error."""
    with Server(tmp_path_factory.mktemp("shared") / "prognoser.db") as running:
        yield running
        assert running.process.poll() is None, f"ended with {running.process.returncode}:\n{running.log}"
        assert '"level": "error"' not in running.log, running.log


@pytest.fixture
def client(server):
    with Client(server.url) as connected:
        yield connected
