"""What the first and the latest runs of many packs showed of their health."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import func, select

from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks
from prognoser.store.groups.runs import IS_OF_PRESENT_PACK
from prognoser.store.groups.tables import runs


class Ends(NamedTuple):
    """The summaries, as JSON, at both ends of a pack's life. Each list is in the order of the runs."""

    runs: int
    """How many runs have shown the pack's health."""
    first: list[str]
    latest: list[str]


_OF_PACKS = (
    select(
        runs.c.battery,
        runs.c.summary,
        func.count().over(partition_by=runs.c.battery).label("total"),
        func.row_number().over(partition_by=runs.c.battery, order_by=runs.c.key).label("place"),
    )
    .join_from(runs, batteries, IS_OF_PRESENT_PACK)
    # Only a summary's health has this field.
    .where(runs.c.summary.contains('"capacity_ah"', autoescape=True))
)


def first_and_latest(db: Database, keys: Sequence[int], most: int) -> dict[int, Ends]:
    """By battery, for the pack that it is now: its runs and its uploaded logs, without those that were excluded."""
    found: dict[int, Ends] = {}
    with db.read() as connection:
        for chunk in chunks(keys):
            ranked = _OF_PACKS.where(runs.c.battery.in_(chunk)).subquery()
            at_an_end = (ranked.c.place <= most) | (ranked.c.place > ranked.c.total - most)
            for key, summary, total, place in connection.execute(
                select(ranked).where(at_an_end).order_by(ranked.c.place)
            ):
                ends = found.setdefault(key, Ends(total, [], []))
                if place <= most:
                    ends.first.append(summary)
                if place > total - most:
                    ends.latest.append(summary)
    return found
