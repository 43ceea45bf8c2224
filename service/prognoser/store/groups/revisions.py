"""A group's revisions, and which runs led to them. The caller of each function has locked the group."""

import time
from typing import Any, NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, delete, func, insert, literal_column, select, update

from prognoser.learning.knowledge import Knowledge
from prognoser.store.errors import Conflict
from prognoser.store.groups.tables import groups, revisions, runs

# Knowledge takes up to some hundred kB, so only the latest revisions are all kept, and of the older ones a few.
KEPT_LATEST = 30
KEPT_EVERY = 25

# Written as the partial index has it, which SQLite would not match to `pending = 1`.
IS_PENDING: ColumnElement[bool] = literal_column("runs.pending")
UNLEARNED: dict[str, Any] = {"learned_in": None, "refusal": None, "attempts": 0}


class StoredKnowledge(NamedTuple):
    """Knowledge as the table takes it."""

    content: bytes
    runs: int

    @classmethod
    def of(cls, knowledge: Knowledge) -> Self:
        return cls(knowledge.to_bytes(), knowledge.runs)


def store(connection: Connection, key: int, revision: int, knowledge: StoredKnowledge) -> None:
    row = {"group_key": key, "revision": revision, "runs": knowledge.runs, "knowledge": knowledge.content}
    connection.execute(insert(revisions), row | {"stored_at": time.time()})


def add_revision(connection: Connection, key: int, knowledge: StoredKnowledge) -> int:
    """Make this the group's knowledge, under a number that it has never used."""
    following = groups.c.last_revision + 1
    raised = update(groups).where(groups.c.key == key).values(revision=following, last_revision=following)
    revision = connection.execute(raised.returning(groups.c.revision)).scalar_one()
    store(connection, key, revision, knowledge)
    number, its_own = revisions.c.revision, revisions.c.group_key == key
    dropped = connection.scalar(select(number).where(its_own).order_by(number.desc()).offset(KEPT_LATEST).limit(1))
    first = connection.scalar(select(func.min(number)).where(its_own))
    if dropped is not None and dropped != first and dropped % KEPT_EVERY:
        connection.execute(delete(revisions).where(its_own, number == dropped))
    return int(revision)


def roll_back(connection: Connection, key: int, revision: int) -> None:
    """Go back to a revision, and exclude the runs that were learned since."""
    kept = connection.scalars(select(revisions.c.revision).where(revisions.c.group_key == key)).all()
    if revision not in kept:
        nearest = max((each for each in kept if each < revision), default=min(kept))
        raise Conflict(f"Revision {revision} is not among those that the group keeps. The nearest is {nearest}.")
    since = update(runs).where(runs.c.group_key == key, runs.c.learned_in > revision)
    connection.execute(since.values(UNLEARNED | {"excluded": True}))
    go_back(connection, key, revision)


def kept_before(connection: Connection, key: int, revision: int) -> int:
    """The latest revision before this one that the group keeps."""
    earlier = select(func.max(revisions.c.revision)).where(
        revisions.c.group_key == key, revisions.c.revision < revision
    )
    return int(connection.execute(earlier).scalar_one())


def start_over(connection: Connection, key: int, knowledge: StoredKnowledge) -> int:
    """Replace all revisions by this one, and return its number."""
    connection.execute(delete(revisions).where(revisions.c.group_key == key))
    return add_revision(connection, key, knowledge)


def go_back(connection: Connection, key: int, revision: int) -> None:
    connection.execute(delete(revisions).where(revisions.c.group_key == key, revisions.c.revision > revision))
    connection.execute(update(groups).where(groups.c.key == key).values(revision=revision))
