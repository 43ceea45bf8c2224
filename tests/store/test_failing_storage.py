"""An old library, a damaged or empty file, a disk with little room, and a row that the database refuses."""

import sqlite3
from pathlib import Path

import pytest
from sqlalchemy import event

from prognoser.store.database import Database
from prognoser.store.errors import Unavailable, Unusable
from prognoser.store.telemetry import ingest
from tests.databases import run_sql
from tests.discharges import CONFIG, discharge, numbers_of, predicted_offline
from tests.store.driver import NO_LIMIT, Store, upload

STREAM = discharge(31)


def test_an_upload_that_the_database_refuses_fails_no_other_in_its_commit(store):
    for name in ("a", "b", "cursed"):
        store.put(name)
    key = store.record("cursed").key
    refusal = f"ALTER TABLE blocks ADD CHECK (battery <> {key})"
    if store.db.is_sqlite:
        refusal = (
            f"CREATE TRIGGER t BEFORE INSERT ON blocks WHEN new.battery = {key} BEGIN SELECT RAISE(ABORT, 'no'); END"
        )
    run_sql(store.location, refusal)
    uploads = [upload(a=STREAM[:10]), upload(b=STREAM), upload(cursed=STREAM), upload(a=STREAM[10:])]
    outcomes = ingest.ingest_shared(store.db, uploads, NO_LIMIT)
    assert [isinstance(outcome, Unavailable) for outcome in outcomes] == [False, False, True, False]
    assert store.times("cursed") == []
    assert numbers_of(store.published("a")) == numbers_of(store.published("b")) == predicted_offline(CONFIG, STREAM)
    store.db.check()
    assert store.stored_samples() == 2 * len(STREAM)


def test_an_old_sqlite_is_refused_at_the_start(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 34, 1))
    with pytest.raises(Unusable, match=r"has SQLite 3\.34\.1, and 3\.35 or later is needed"):
        Database(str(tmp_path / "a.db"))
    assert not list(tmp_path.iterdir())


def test_an_empty_file_gets_a_warning_and_a_missing_one_none(tmp_path, caplog):
    Database(str(tmp_path / "new.db")).close()
    Database(str(tmp_path / "new.db")).close()
    assert not caplog.text
    (tmp_path / "empty.db").touch()
    Database(str(tmp_path / "empty.db")).close()
    assert "empty.db is an empty file" in caplog.text


def test_the_log_beside_an_empty_file_is_not_thrown_away(tmp_path):
    with Store(str(tmp_path / "a.db")) as store:
        store.put()
        commits = (tmp_path / "a.db-wal").read_bytes()
    (tmp_path / "b.db").touch()
    (tmp_path / "b.db-wal").write_bytes(commits)
    with pytest.raises(Unusable, match=r"b\.db-wal beside it holds commits"):
        Database(str(tmp_path / "b.db"))
    assert (tmp_path / "b.db-wal").read_bytes() == commits


@pytest.mark.parametrize("table", ["blocks", "snapshots"])
def test_it_is_not_ready_once_a_write_has_met_a_corrupt_page(table, tmp_path):
    location = str(tmp_path / "a.db")
    with Store(location) as store:
        store.put()
    root = f"SELECT (rootpage - 1) * page_size FROM sqlite_master, pragma_page_size WHERE name = '{table}'"
    ((offset,),) = run_sql(location, root)
    with Path(location).open("r+b") as file:
        file.seek(offset)
        file.write(b"\xff" * 100)
    with Store(location) as store:
        with pytest.raises(Unavailable, match="malformed"):
            store.send(STREAM)
        for _ in range(2):
            with pytest.raises(Unusable, match="damaged"):
                store.db.check()


def test_it_is_not_ready_while_there_is_room_only_for_a_small_write(tmp_path):
    with Store(str(tmp_path / "a.db")) as store:
        store.put()
        ((pages,),) = run_sql(store.location, "PRAGMA page_count")
        room = {"pages": pages + 3}

        @event.listens_for(store.db._writers, "checkout")
        def limit(connection, *_):
            connection.execute(f"PRAGMA max_page_count = {room['pages']}")

        long = discharge(2000, step_s=1)
        with pytest.raises(Unavailable, match="full"):
            store.send(long)
        assert store.send(long[:1]).accepted == 1
        for _ in range(2):
            with pytest.raises(Unavailable, match="full"):
                store.db.check()
        room["pages"] = 10**6
        store.db.check()
        assert store.send(long).accepted == 1999
        assert store.stored_samples() == 2000
