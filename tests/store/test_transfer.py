"""A group that is exported from SQLite, and imported into either database."""

import json
from base64 import b64decode, b64encode

import pytest

from prognoser.prognosis import ConfigError
from prognoser.store.errors import Conflict, TooMuchWork
from prognoser.store.groups import groups, runs
from prognoser.store.transfer.exporting import export_group
from prognoser.store.transfer.file import GroupExport
from prognoser.store.transfer.importing import import_group
from tests.seasons import GROUP, learned_offline
from tests.store.driver import Fleet


@pytest.fixture(scope="module")
def laptop(tmp_path_factory):
    with Fleet(str(tmp_path_factory.mktemp("laptop") / "a.db")) as fleet:
        groups.put_group(fleet.db, "g", GROUP)
        fleet.member(alerts={"reserve_s": 60})
        fleet.fly(1, 2)
        yield fleet


@pytest.fixture
def server(location):
    with Fleet(location) as fleet:
        yield fleet


def move(source, target, **options):
    return import_group(target.db, "g", GroupExport.model_validate_json(export_group(source.db, "g", 2**27, **options)))


def runs_of(fleet):
    return runs.of_group(fleet.db, groups.find(fleet.db, "g").key, 0, 100)


def test_it_knows_the_same_and_goes_on_learning_as_it_would_have(laptop, server, tmp_path):
    # This battery has the key that the member has on the laptop, and must not be taken for it.
    server.put("stranger")
    assert move(laptop, server) and not move(laptop, server)
    assert (server.state(), server.now()) == (laptop.state(), laptop.now())
    assert [run.summary for run in runs_of(server)] == [run.summary for run in runs_of(laptop)]
    server.member("stranger")
    server.member("new")
    assert server.model("stranger") == server.model("new") != server.model()

    server.fly(3)
    with Fleet(str(tmp_path / "third.db")) as third:
        move(server, third)
        for fleet in (server, third):
            runs.change(fleet.db, runs_of(fleet)[0].key, excluded=True)
            fleet.teach()
        assert server.model() == third.model() == learned_offline(2, 3)


def test_without_samples_it_knows_the_same_and_cannot_learn_again(laptop, server):
    with pytest.raises(TooMuchWork, match="samples=false"):
        export_group(laptop.db, "g", len(export_group(laptop.db, "g", 2**27)) - 10)
    move(laptop, server, with_samples=False)
    assert server.model() == laptop.model()
    with pytest.raises(Conflict, match="forget"):
        runs.change(server.db, runs_of(server)[0].key, excluded=True)


def test_a_damaged_file_is_refused_whole(laptop, server):
    def halved(text):
        return b64encode((content := b64decode(text))[: len(content) // 2]).decode()

    for part, field, damage in (
        ("revisions", "knowledge", halved),
        ("revisions", "revision", lambda _: 99),
        ("runs", "log", halved),
        ("runs", "summary", lambda text: text[:-1]),
        ("members", "settings", lambda _: {"series": 0}),
    ):
        file = json.loads(export_group(laptop.db, "g", 2**27))
        file[part][-1][field] = damage(file[part][-1][field])
        with pytest.raises(ConfigError, match=part):
            import_group(server.db, "g", GroupExport.model_validate(file))
    assert server.count("groups") == server.count("runs") == 0
