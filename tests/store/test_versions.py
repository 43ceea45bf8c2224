import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import NullPool, create_engine

from prognoser.store import versions
from prognoser.store.batteries import lifecycle
from prognoser.store.database import Database
from prognoser.store.engines.backup import back_up
from prognoser.store.engines.pools import parse_location
from prognoser.store.errors import Unusable
from prognoser.store.groups import groups
from prognoser.store.schema import metadata
from tests.databases import new_database, postgres, run_sql
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.seasons import GROUP, flight
from tests.store.driver import Store


def test_the_migrations_build_the_tables_that_the_code_uses(location):
    assert ScriptDirectory(str(versions.MIGRATIONS)).get_current_head() == str(versions.VERSION)
    with create_engine(parse_location(location), poolclass=NullPool).begin() as connection:
        versions.migrate(connection)
        context = MigrationContext.configure(connection, opts={"version_table": versions.VERSION_TABLE})
        assert compare_metadata(context, metadata) == []
    with Store(location) as store:
        store.put()
        store.send(discharge(11))
        assert len(store.published()) == 1


def test_alembic_can_go_on_from_a_new_database(store):
    with store.db.write() as connection:
        versions.migrate(connection)
        assert versions.stored_version(connection) == versions.VERSION


def test_a_newer_database_is_refused_and_left_untouched(location):
    Database(location).close()
    run_sql(location, f"UPDATE {versions.VERSION_TABLE} SET version_num = '{versions.VERSION + 1}'")

    def content():
        if "://" not in location:
            return Path(location).read_bytes()
        return run_sql(location, f"SELECT version_num, (SELECT count(*) FROM pg_class) FROM {versions.VERSION_TABLE}")

    before = content()
    with pytest.raises(Unusable, match="a newer release wrote it"):
        Database(location)
    assert content() == before


def test_a_running_replica_notices_an_upgrade(store):
    store.db.check()
    run_sql(store.location, f"UPDATE {versions.VERSION_TABLE} SET version_num = '99'")
    with pytest.raises(Unusable, match="a newer release"):
        store.db.check()


def test_files_of_other_programs_are_refused_and_left_untouched(tmp_path):
    text, other = tmp_path / "log.csv", tmp_path / "other.db"
    text.write_text("time_s,voltage_v\n" * 100)
    with closing(sqlite3.connect(other)) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    for path, cause in ((text, "not a database"), (other, "another program's tables")):
        before = path.read_bytes()
        with pytest.raises(Unusable, match=cause):
            Database(str(path))
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("location", "cause"),
    [
        ("mysql://me:hunter2@127.0.0.1/x", "not mysql://"),
        ("postgresql://me:hunter2@127.0.0.1:port/x", "malformed"),
        ("postgresql://me:hunter2@/x?host={folder}&password=hunter2", "Cannot use the database postgresql://me:"),
        (":memory:", "must be a file"),
        ("{folder}", "unable to open"),
    ],
)
def test_a_wrong_location_is_explained_without_its_password(location, cause, tmp_path):
    with pytest.raises(Unusable, match=cause) as refused:
        Database(location.format(folder=tmp_path))
    assert "hunter2" not in str(refused.value)


def test_an_awkward_file_name_is_just_a_name(tmp_path):
    path = tmp_path / "new folder" / "100% #1?.db"
    Database(str(path)).close()
    assert path.is_file()


def test_commits_wait_for_the_disk(tmp_path):
    with Database(str(tmp_path / "a.db")) as db, db.write() as connection:
        pragmas = [connection.exec_driver_sql(f"PRAGMA {name}").scalar() for name in ("journal_mode", "synchronous")]
    assert pragmas == ["wal", 2]


def test_a_backup_of_a_database_in_use_goes_on_where_it_was_taken(store, tmp_path):
    stream = discharge(61)
    store.put()
    store.send(stream[:21])
    groups.put_group(store.db, "g", GROUP)
    lifecycle.put_battery(store.db, "member", {"group": "g"})
    for number in (1, 2):
        store.teach()
        store.send(flight(number), "member")
        store.end_run("member")
    store.send(stream[21:41])
    if store.db.is_sqlite:
        restored = str(tmp_path / "copy.db")
        back_up(store.location, Path(restored))
    else:
        restored, dump, tools = new_database("postgresql", tmp_path), tmp_path / "prognoser.dump", postgres().bin_path
        subprocess.run([tools / "pg_dump", "--format=custom", f"--file={dump}", store.location], check=True)
        subprocess.run([tools / "pg_restore", "--single-transaction", f"--dbname={restored}", dump], check=True)
    store.send(stream[41:])
    with Store(restored) as copy:
        assert copy.send(stream).duplicates == 41
        assert numbers_of(copy.published()) == predicted_offline(CONFIG, stream)
        assert copy.put("another")
        copy.teach()
        assert [run.learned_in for run in copy.runs("member")] == [1, 2]


def test_a_backup_overwrites_nothing_and_invents_nothing(tmp_path):
    source, taken = tmp_path / "a.db", tmp_path / "taken"
    with pytest.raises(Unusable, match="There is no database"):
        back_up(str(source), taken)
    Database(str(source)).close()
    taken.write_text("mine")
    with pytest.raises(Unusable, match="already exists"):
        back_up(str(source), taken)
    with pytest.raises(Unusable, match="not a database"):
        back_up(str(taken), tmp_path / "copy.db")
    with pytest.raises(Unusable, match="pg_dump"):
        back_up("postgresql:///fleet", tmp_path / "copy.db")
    assert (sorted(path.name for path in tmp_path.iterdir()), taken.read_text()) == (["a.db", "taken"], "mine")
