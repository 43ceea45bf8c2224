import itertools

import pytest

from tests.api.wire import Remote
from tests.discharges import CONFIG
from tests.live import Server

_numbers = itertools.count()


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """Shared, so each test makes batteries of its own. None may make it log an error."""
    with Server(tmp_path_factory.mktemp("api") / "prognoser.db") as running:
        yield running
        assert '"level": "error"' not in running.log, running.log


@pytest.fixture
def create(server):
    """Makes a battery from changes to the usual config."""
    return lambda **changes: Remote(server, f"battery-{next(_numbers)}").create(CONFIG | changes)


@pytest.fixture
def battery(create):
    return create()
