"""What the latest runs of many packs showed of their health."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import func, select

from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.engines.bulk import chunks
from prognoser.store.groups.tables import runs


class Latest(NamedTuple):
    runs: int
    """How many runs have shown the pack's health."""
    summaries: list[str]
    """Of the latest of them, as JSON."""


_OF_PACKS = (
    select(
        runs.c.battery,
        runs.c.summary,
        func.count().over(partition_by=runs.c.battery).label("total"),
        func.row_number().over(partition_by=runs.c.battery, order_by=runs.c.run.desc()).label("age"),
    )
    .join_from(runs, batteries, batteries.c.key == runs.c.battery)
    # Only a summary's health has this field.
    .where(runs.c.run >= batteries.c.pack, ~runs.c.excluded, runs.c.summary.contains('"capacity_ah"', autoescape=True))
)


def latest_summaries(db: Database, keys: Sequence[int], most: int) -> dict[int, Latest]:
    """By battery, for the pack that it is now, without the runs that were excluded."""
    totals: dict[int, int] = {}
    summaries: dict[int, list[str]] = defaultdict(list)
    with db.read() as connection:
        for chunk in chunks(keys):
            ranked = _OF_PACKS.where(runs.c.battery.in_(chunk)).subquery()
            for key, summary, total, _ in connection.execute(select(ranked).where(ranked.c.age <= most)):
                totals[key] = total
                summaries[key].append(summary)
    return {key: Latest(total, summaries[key]) for key, total in totals.items()}
