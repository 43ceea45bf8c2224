"""Every test that takes `store` or `location` runs on both databases: they are the store's contract."""

import pytest

from prognoser.prognosis import warm_up
from tests.databases import KINDS, new_database
from tests.store.driver import Store


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compiling inside a transaction would run into its time-outs."""
    warm_up()


@pytest.fixture(params=KINDS)
def location(request, tmp_path):
    return new_database(request.param, tmp_path)


@pytest.fixture
def store(location):
    with Store(location) as opened:
        yield opened
