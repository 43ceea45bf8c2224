"""Every test that takes `store` or `location` runs on both databases: they are the store's contract."""

import pytest

from prognoser.prognosis import warm_up
from tests.databases import KINDS, new_database, run_sql
from tests.store.driver import Store


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Compiling inside a transaction would run into its time-outs."""
    warm_up()


@pytest.fixture(scope="session")
def shared_postgresql():
    """Emptying a database is much quicker than creating one."""
    return new_database("postgresql", None)


@pytest.fixture(params=KINDS)
def location(request, tmp_path):
    if request.param == "sqlite":
        return new_database("sqlite", tmp_path)
    shared = request.getfixturevalue("shared_postgresql")
    run_sql(shared, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    return shared


@pytest.fixture
def store(location):
    with Store(location) as opened:
        yield opened
