import itertools

import pytest

from tests.api.wire import Remote
from tests.discharges import CONFIG

_numbers = itertools.count()


@pytest.fixture
def create(server):
    """Makes a battery from changes to the usual config."""
    return lambda **changes: Remote(server, f"battery-{next(_numbers)}").create(CONFIG | changes)


@pytest.fixture
def battery(create):
    return create()
