"""A group's revisions, and which runs led to them. The caller of each function has locked the group.

Knowledge cannot unlearn. So to take a run out, the group goes back to a kept revision from before that run, and
learns the later ones again.
"""

import time
from typing import Any, NamedTuple, Self

from sqlalchemy import ColumnElement, Connection, delete, exists, func, insert, literal_column, or_, select, update

from prognoser.learning.knowledge import Knowledge
from prognoser.store.errors import Conflict
from prognoser.store.groups.tables import groups, revisions, runs
from prognoser.store.telemetry.tables import samples

# Knowledge takes up to some hundred kB, so only the latest revisions are all kept, and of the older ones a few.
KEPT_LATEST = 30
KEPT_EVERY = 25

# Written as the partial index has it, which SQLite would not match to `pending = 1`.
IS_PENDING: ColumnElement[bool] = literal_column("runs.pending")
UNLEARNED: dict[str, Any] = {"learned_in": None, "refusal": None, "attempts": 0}
# Retention takes a run's samples in order of time, so one that has lost any has most likely lost its first.
_HAS_FIRST_SAMPLE = exists().where(
    samples.c.battery == runs.c.battery, samples.c.run == runs.c.run, samples.c.number == 1
)
_IS_HELD = runs.c.config.is_not(None) & or_(runs.c.run.is_(None), _HAS_FIRST_SAMPLE)


class Stored(NamedTuple):
    """Knowledge as the table takes it."""

    content: bytes
    runs: int

    @classmethod
    def of(cls, knowledge: Knowledge) -> Self:
        return cls(knowledge.to_bytes(), knowledge.runs)


def store(connection: Connection, key: int, revision: int, knowledge: Stored) -> None:
    row = {"group_key": key, "revision": revision, "runs": knowledge.runs, "knowledge": knowledge.content}
    connection.execute(insert(revisions), row | {"stored_at": time.time()})


def add_revision(connection: Connection, key: int, knowledge: Stored) -> int:
    """Make this the group's knowledge, under a number that it has never used."""
    following = groups.c.last_revision + 1
    raised = update(groups).where(groups.c.key == key).values(revision=following, last_revision=following)
    revision, first = connection.execute(raised.returning(groups.c.revision, groups.c.first_revision)).one()
    store(connection, key, revision, knowledge)
    number, its_own = revisions.c.revision, revisions.c.group_key == key
    dropped = connection.scalar(select(number).where(its_own).order_by(number.desc()).offset(KEPT_LATEST).limit(1))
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
    _go_back(connection, key, revision)


def take_out(connection: Connection, key: int, learned_in: int, forget: bool) -> None:
    """Undo the run that gave the revision `learned_in`, which the caller has marked as no longer learned."""
    earlier = select(func.max(revisions.c.revision)).where(
        revisions.c.group_key == key, revisions.c.revision < learned_in
    )
    revision = connection.execute(earlier).scalar_one()
    _learn_again(connection, key, runs.c.learned_in > revision, forget)
    _go_back(connection, key, revision)


def start_over(connection: Connection, key: int, knowledge: Stored, forget: bool) -> None:
    """Begin again from a new model, and learn every run anew.

    Where retention has removed a run's samples, what it taught would be lost. That is refused, unless told to `forget`.
    """
    _learn_again(connection, key, or_(runs.c.learned_in.is_not(None), runs.c.refusal.is_not(None)), forget)
    connection.execute(delete(revisions).where(revisions.c.group_key == key))
    revision = add_revision(connection, key, knowledge)
    connection.execute(update(groups).where(groups.c.key == key).values(first_revision=revision))


def _learn_again(connection: Connection, key: int, which: ColumnElement[bool], forget: bool) -> None:
    chosen = (runs.c.group_key == key) & which
    lost = connection.scalar(select(func.count()).where(chosen, runs.c.refusal.is_(None), ~_IS_HELD))
    if lost and not forget:
        raise Conflict(
            f"The group would have to learn its runs again, and retention has removed the samples of {lost} of them. "
            "Add ?forget=true to go ahead, and lose what those taught."
        )
    connection.execute(update(runs).where(chosen).values(UNLEARNED | {"pending": True}))


def _go_back(connection: Connection, key: int, revision: int) -> None:
    connection.execute(delete(revisions).where(revisions.c.group_key == key, revisions.c.revision > revision))
    connection.execute(update(groups).where(groups.c.key == key).values(revision=revision))
