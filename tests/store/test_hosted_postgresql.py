"""PostgreSQL as hosts set it up: other defaults and encodings, several hosts, and a pooler."""

import itertools
import json
import shutil
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import pytest

from prognoser.store.batteries import lifecycle
from prognoser.store.database import Database
from prognoser.store.engines.pools import parse_location
from prognoser.store.errors import Unavailable, Unusable
from prognoser.store.groups import groups
from prognoser.store.predictions import events
from prognoser.store.telemetry import history
from tests.databases import new_database, pg_ctl, postgres, run_sql, start_postgres
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.live import until
from tests.pgbouncer import pgbouncer
from tests.seasons import GROUP, flight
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
            events.append(connection, [events.removal("deleted", 1, text)])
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

    run_sql(empty, 'CREATE SCHEMA "Our%%s"', "CREATE TABLE public.blocks (name text)")
    with pytest.raises(Unusable, match="another program has a table 'blocks'"):
        Database(empty)
    with Store(on_path('"Our%s"')) as store:
        store.put("first")
    with Store(on_path('public,"Our%s"')) as store:
        assert not store.put("first")
        assert_works(store)
    assert not caplog.text
    run_sql(empty, "DROP TABLE public.blocks")
    Database(empty).close()
    assert "although 'Our%s' holds prognoser's tables" in caplog.text
    run_sql(empty, 'DROP SCHEMA "Our%%s" CASCADE')


@pytest.mark.slow
def test_a_group_learns_behind_pgbouncer_as_it_does_on_sqlite(awkward, tmp_path):
    def season(location):
        with Store(location) as store:
            groups.put_group(store.db, "g", GROUP)
            lifecycle.put_battery(store.db, "member", {"group": "g"})
            for number in range(2):
                store.send(flight(number), "member")
                store.end_run("member")
                store.teach()
            return [run.summary for run in store.runs("member")], store.published("member", run=2)

    with pgbouncer() as pooled:
        summaries, predictions = season(pooled(awkward))
    assert (summaries, predictions) == season(str(tmp_path / "a.db"))
    assert {each["revision"] for each in predictions} == {1}


@pytest.mark.slow
def test_a_failover_is_followed_with_no_restart():
    folder = tempfile.mkdtemp(prefix="prognoser-pg-")
    with start_postgres() as primary:
        Database(primary.get_uri()).close()
        copy = ["--write-recovery-conf", "--checkpoint=fast", "--no-sync", f"--pgdata={folder}"]
        subprocess.run([primary.bin_path / "pg_basebackup", *copy, f"--dbname={primary.get_uri()}"], check=True)
        with running_standby(primary, folder) as standby:
            # The standby comes first, so that only its being read-only can rule it out.
            hosts = f"{folder},{parse_location(primary.get_uri()).query['host']}"
            with Store(f"postgresql://postgres@/postgres?host={hosts}") as store:
                store.put()
                store.send(STREAM[:20])
                until(lambda: run_sql(standby, "SELECT sum(samples) FROM batteries") == [(20,)])
                pg_ctl(primary, "stop", "--mode=immediate", "-D", primary.pgdata)
                with pytest.raises(Unavailable):
                    store.send(STREAM)
                run_sql(standby, "SELECT pg_promote()")
                store.db.check()
                assert_works(store)


@contextmanager
def running_standby(primary, folder):
    """Yields its URL."""
    # The lock on the primary's socket has been copied along with the data.
    Path(folder, ".s.PGSQL.5432.lock").unlink(missing_ok=True)
    if primary.system_user:
        subprocess.run(["chown", "--recursive", primary.system_user, folder], check=True)
    pg_ctl(primary, "start", "-D", folder, "-l", f"{folder}/log", "-o", f"-h '' -k {folder}")
    try:
        yield f"postgresql://postgres@/postgres?host={folder}"
    finally:
        pg_ctl(primary, "stop", "--mode=immediate", "-D", folder)
        shutil.rmtree(folder)


@pytest.mark.slow
@pytest.mark.parametrize("version", [16, 18])
def test_each_major_version_works_and_fsync_off_gets_a_warning(version, caplog):
    with start_postgres(postgres_version=version) as server:
        location = server.get_uri()
        run_sql(location, "ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()")
        until(lambda: run_sql(location, "SHOW fsync") == [("off",)])
        if version >= 17:
            run_sql(location, "ALTER DATABASE postgres SET transaction_timeout = '1s'")
        with Store(location) as store:
            assert_works(store)
            with store.db.read() as connection:
                time.sleep(1.2)
                assert connection.exec_driver_sql("SHOW server_version").scalar().startswith(str(version))
    assert "fsync off" in caplog.text
