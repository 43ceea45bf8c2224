"""PostgreSQL as hosts set it up: other defaults and encodings, several hosts, and a pooler."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest

from prognoser.store import events, history
from prognoser.store.database import Database
from prognoser.store.engines import parse_location
from prognoser.store.errors import Unavailable, Unusable
from tests.databases import new_database, postgres, run_sql
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.pgbouncer import pgbouncer
from tests.store.driver import NO_LIMIT, Store

# Unix times that need all 17 digits, and a reading that only some samples have.
STREAM = [
    sample | {"time_s": 1.7e9 + sample["time_s"] + 1 / 3} | ({"temperature_c": 20 + 1 / 7} if index % 2 else {})
    for index, sample in enumerate(discharge(31))
]
AWKWARD_DEFAULTS = {
    "extra_float_digits": "0",
    "array_nulls": "off",
    "bytea_output": "escape",
    "client_encoding": "LATIN1",
    "standard_conforming_strings": "off",
    "transform_null_equals": "on",
    "timezone": "'Asia/Kathmandu'",
    "datestyle": "'German'",
    "default_transaction_isolation": "serializable",
    "synchronous_commit": "off",
    "search_path": "''",
    "idle_in_transaction_session_timeout": "1",
    "lock_timeout": "1",
}
_numbers = itertools.count()


def set_defaults(location, **defaults):
    name = parse_location(location).database
    run_sql(postgres().get_uri(), *(f"ALTER DATABASE {name} SET {key} = {value}" for key, value in defaults.items()))


def assert_works(store, battery="a"):
    store.put(battery)
    store.send(STREAM[:20], battery)
    receipt = store.send(STREAM, battery)
    assert (receipt.accepted, receipt.duplicates, receipt.late) == (11, 20, 0)
    stored = history.page(store.db, store.span(battery), NO_LIMIT)
    assert [{name: value for name, value in row.items() if value is not None} for row in stored] == STREAM
    assert numbers_of(store.published(battery)) == predicted_offline(CONFIG, STREAM)


@pytest.fixture(scope="module")
def awkward():
    location = new_database("postgresql", None)
    set_defaults(location, **AWKWARD_DEFAULTS)
    return location


@pytest.fixture
def empty(shared_postgresql):
    run_sql(shared_postgresql, "DROP SCHEMA public CASCADE", "CREATE SCHEMA public")
    return shared_postgresql


def assert_writes_are_durable_and_bounded(store):
    names = ("synchronous_commit", "transaction_isolation", "idle_in_transaction_session_timeout", "lock_timeout")
    with store.db.write() as connection:
        found = [connection.exec_driver_sql(f"SHOW {name}").scalar() for name in names]
    assert found == ["on", "read committed", "5s", "10s"]


def test_no_default_of_the_server_matters(awkward):
    with Store(awkward) as store:
        assert_works(store)
        assert_writes_are_durable_and_bounded(store)


def test_it_works_behind_pgbouncer_in_transaction_mode(awkward):
    with pgbouncer() as pooled, Store(pooled(awkward)) as store, ThreadPoolExecutor(4) as threads:
        names = [f"pooled-{number}" for number in range(4)]

        def stream(name):
            store.put(name)
            return sum(store.send(STREAM[max(0, end - 2) : end], name).accepted for end in range(1, len(STREAM) + 1))

        assert list(threads.map(stream, names)) == [len(STREAM)] * 4
        assert [numbers_of(store.published(name)) for name in names] == [predicted_offline(CONFIG, STREAM)] * 4
        assert_works(store, "pooled")
        assert_writes_are_durable_and_bounded(store)


@pytest.mark.parametrize("encoding", ["SQL_ASCII", "LATIN1"])
def test_any_text_survives_any_encoding(encoding):
    name, text = f"encoded_{next(_numbers)}", "σ × 電池 🔋"
    run_sql(postgres().get_uri(), f"CREATE DATABASE {name} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
    with Store(postgres().get_uri(name)) as store:
        assert_works(store)
        position = events.last_position(store.db)
        with store.db.write() as connection:
            events.append(connection, [events.deletion(1, text)])
        ((_, event),) = events.of_fleet(store.db, position, 1)
        assert json.loads(event.body) == {"battery": text}


@pytest.mark.parametrize(
    "form",
    [
        "postgresql://postgres@{dead}:5432,{live}:5432/{name}",
        "postgres://postgres@{dead},{live}/{name}?target_session_attrs=primary",
        "postgresql://postgres@/{name}?host={dead},{live}&port=5432,5432",
        "postgresql://postgres@/{name}?host={dead},{live}&port=5432",
        "postgresql://postgres@/{name}?host={dead}:5432&host={live}:5432",
        "postgresql://postgres@{live}/{name}",
    ],
)
def test_each_form_of_a_list_of_hosts_finds_the_one_that_is_up(form, empty, tmp_path):
    url = parse_location(empty)
    dead, live = quote(str(tmp_path), safe=""), quote(url.query["host"], safe="")
    with Store(form.format(dead=dead, live=live, name=url.database)) as store:
        assert store.put()


def test_a_list_of_hosts_may_hold_ipv6_addresses_after_an_awkward_password():
    url = parse_location("postgresql://me:a,b%40@[::1]:5433,localhost/fleet?sslmode=require")
    assert (url.password, url.database) == ("a,b@", "fleet")
    assert url.query == {"host": "::1,localhost", "port": "5433,", "sslmode": "require"}
    assert parse_location("postgresql://me:a,b%40@localhost/fleet").host == "localhost"


def test_of_several_hosts_one_that_cannot_write_is_passed_over(empty):
    host = parse_location(empty).query["host"]
    read_only = "options=-cdefault_transaction_read_only%3Don"
    with pytest.raises(Unusable, match="session is read-only"):
        Database(f"{empty.partition('?')[0]}?host={host},{host}&{read_only}")


def test_connections_that_were_made_while_it_was_read_only_are_given_up():
    location = new_database("postgresql", None)
    Database(location).close()
    set_defaults(location, default_transaction_read_only="on")
    with Store(location) as store:
        for refused in (store.put, store.db.check):
            with pytest.raises(Unavailable, match="read-only"):
                refused()
        set_defaults(location, default_transaction_read_only="off")
        store.db.check()
        assert store.put()


def test_a_connection_that_the_server_closed_meanwhile_fails_no_request(empty):
    with Store(empty) as store:
        store.put()
        ours = "FROM pg_stat_activity WHERE application_name = 'prognoser' AND datname = current_database()"
        assert run_sql(empty, f"SELECT pg_terminate_backend(pid, 5000) {ours}") == [(True,), (True,)]
        assert_works(store)


def test_the_tables_are_found_in_their_schema_whatever_comes_before_it(empty, caplog):
    def on_path(path):
        return f"{empty}&options={quote(f'-csearch_path={path}')}"

    run_sql(empty, 'CREATE SCHEMA "Our%%s"', "CREATE TABLE public.samples (name text)")
    with pytest.raises(Unusable, match="another program has a table 'samples'"):
        Database(empty)
    with Store(on_path('"Our%s"')) as store:
        store.put("first")
    with Store(on_path('public,"Our%s"')) as store:
        assert not store.put("first")
        assert_works(store)
    assert not caplog.text
    run_sql(empty, "DROP TABLE public.samples")
    Database(empty).close()
    assert "although 'Our%s' holds prognoser's tables" in caplog.text
    run_sql(empty, 'DROP SCHEMA "Our%%s" CASCADE')
