"""The one rule of what a group knows: its included runs, learned in the order in which they ended, under its config.

Whoever changes the runs or the config just writes that change, and calls `reconcile` with the group locked. Knowledge
cannot unlearn, so the group goes back to the last kept revision that obeys the rule, and learns the later runs again.
"""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, exists, func, or_, select, update

from prognoser.battery.config import BatteryConfig
from prognoser.learning.knowledge import Knowledge
from prognoser.store.batteries.overrides import LEARNED_UNDER
from prognoser.store.errors import Conflict
from prognoser.store.groups import revisions
from prognoser.store.groups.knowledge import read_knowledge
from prognoser.store.groups.revisions import IS_PENDING, UNLEARNED, StoredKnowledge
from prognoser.store.groups.tables import groups, runs
from prognoser.store.telemetry.tables import blocks

# Knowledge is about one modelled cell, so it is of no use at all under another value of any of these.
_CELL_FIELDS = {"model", "series", "parallel"}

_HELD_SAMPLES = select(func.coalesce(func.sum(blocks.c.samples), 0)).where(
    blocks.c.battery == runs.c.battery, blocks.c.run == runs.c.run
)
IS_HELD = runs.c.config.is_not(None) & or_(runs.c.run.is_(None), _HELD_SAMPLES.scalar_subquery() == runs.c.samples)
_WAS_TRIED = or_(runs.c.learned_in.is_not(None), runs.c.refusal.is_not(None))


def reconcile(connection: Connection, key: int, forget: bool = False) -> None:
    """Make the group obey the rule, once its workers have learned the runs that this leaves pending.

    Two things can stand in the way: the group is frozen, or retention has removed samples that it would need. To
    `forget` is to go ahead without those. Otherwise a change that the present knowledge contradicts, which is another
    cell or a learned run excluded, raises `Conflict`. After any other the knowledge stays, and is marked stale.
    """
    group = connection.execute(select(groups).where(groups.c.key == key)).one()
    then, now = (BatteryConfig.model_validate_json(body) for body in (group.learned_under, group.config))
    changed = {name for name in LEARNED_UNDER if getattr(then, name) != getattr(now, name)}
    history = select(*runs.c["key", "pending", "excluded", "learned_in"])
    history = history.where(runs.c.group_key == key, runs.c.pending | runs.c.learned_in.is_not(None))
    rows = connection.execute(history.order_by(runs.c.key)).all()
    first_excluded = min((row.learned_in for row in rows if row.excluded), default=None)

    obstacle = None
    if changed:
        obstacle = _start_over(connection, group, now, bool(changed & _CELL_FIELDS), forget)
    elif (first_wrong := _first_wrong_revision(rows)) is not None:
        obstacle = _undo(connection, group, first_wrong, forget)
    if obstacle and changed & _CELL_FIELDS:
        raise Conflict(obstacle)
    if obstacle and first_excluded is not None and (refusal := _undo(connection, group, first_excluded, forget)):
        raise Conflict(refusal)
    connection.execute(update(groups).where(groups.c.key == key).values(stale=obstacle is not None))


def unlearn(connection: Connection, key: int, revision: int, forget: bool) -> None:
    """Go back to before a revision whose run has been restated, or raise `Conflict`. Call `reconcile` next."""
    group = connection.execute(select(groups).where(groups.c.key == key)).one()
    if obstacle := _undo(connection, group, revision, forget):
        raise Conflict(obstacle)


def is_out_of_order(connection: Connection, key: int) -> bool:
    """Whether a pending run ended before one that is learned, as when a battery joins with its history."""
    first_pending = connection.scalar(select(func.min(runs.c.key)).where(runs.c.group_key == key, IS_PENDING))
    later = exists().where(runs.c.group_key == key, runs.c.key > (first_pending or 0), runs.c.learned_in.is_not(None))
    return first_pending is not None and bool(connection.scalar(select(later)))


def _first_wrong_revision(rows: Sequence[Any]) -> int | None:
    """The first that came of an excluded run, or of one that was learned before a run which ended earlier."""
    learned = sorted((row for row in rows if row.learned_in is not None), key=lambda row: row.learned_in)
    included = (row for row in rows if not row.excluded)
    return next((row.learned_in for row in learned if row is not next(included, None)), None)


def _undo(connection: Connection, group: Any, revision: int, forget: bool) -> str | None:
    """Go back to before a revision. Returns what stands in the way, if anything does."""
    kept = revisions.kept_before(connection, group.key, revision)
    if obstacle := _queue_again(connection, group, runs.c.learned_in > kept, forget):
        return obstacle
    revisions.go_back(connection, group.key, kept)
    return None


def _start_over(
    connection: Connection, group: Any, config: BatteryConfig, is_new_cell: bool, forget: bool
) -> str | None:
    """Begin again from the config's model. Returns what stands in the way, if anything does."""
    if obstacle := _queue_again(connection, group, _WAS_TRIED, forget):
        return obstacle
    values, knowledge = {"learned_under": group.config}, StoredKnowledge.of(Knowledge.of(config))
    if is_new_cell:
        values["first_revision"] = revisions.start_over(connection, group.key, knowledge)
    elif knowledge.content != read_knowledge(connection, group.key, group.revision):
        revisions.start_over(connection, group.key, knowledge)
    connection.execute(update(groups).where(groups.c.key == group.key).values(values))
    return None


def _queue_again(connection: Connection, group: Any, which: ColumnElement[bool], forget: bool) -> str | None:
    """Mark these runs as not learned. If something stands in the way, this changes nothing, and returns that."""
    chosen = (runs.c.group_key == group.key) & which
    if group.frozen and connection.scalar(select(exists().where(chosen))):
        return f"Group '{group.name}' is frozen, and would have to learn its runs again. Thaw it first."
    lost = connection.scalar(select(func.count()).where(chosen, ~runs.c.excluded, runs.c.refusal.is_(None), ~IS_HELD))
    if lost and not forget:
        return (
            f"The group would have to learn its runs again, and retention has removed the samples of {lost} of them. "
            "Add ?forget=true to go ahead, and lose what those taught."
        )
    connection.execute(update(runs).where(chosen).values(UNLEARNED | {"pending": ~runs.c.excluded}))
    return None
