"""Knowledge that a release stored is migrated from what it holds alone."""

import json
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from prognoser.learning import migrations
from prognoser.learning.knowledge import Knowledge
from tests.released.restoring import restore

RELEASE = Path(__file__).parent / "e646699"


@pytest.fixture(scope="module")
def revisions(tmp_path_factory):
    location = restore(RELEASE / "fleet-sqlite.sql", "sqlite", tmp_path_factory.mktemp("released"))
    with closing(sqlite3.connect(location)) as connection:
        return [row[0] for row in connection.execute("SELECT knowledge FROM revisions")]


def test_every_revision_opens_with_its_traits_and_its_depth(revisions):
    assert {stored[0] for stored in revisions} == {1}
    for stored in revisions:
        knowledge = Knowledge.from_bytes(stored)
        assert knowledge.runs == json.loads(zlib.decompress(stored[1:]))["runs"] == len(knowledge.measurements)
        assert np.isfinite(knowledge.scales["variances"]).all()
        assert np.isfinite(knowledge.measurements["values"][:, :2]).all()
        assert Knowledge.from_bytes(knowledge.to_bytes()) == knowledge
        if knowledge.runs:
            assert knowledge.deepest_socs[0] < 0.1
            assert knowledge.model().learned.under_learned_load.ends > 0


def test_a_table_of_another_layout_is_refused_and_not_read_as_unknown(revisions):
    with pytest.raises(ValidationError, match="the table has the columns"):
        Knowledge.from_bytes(bytes([migrations.VERSION]) + revisions[-1][1:])
