"""The fleet's packs and their health, as JSON."""

from collections.abc import Sequence
from contextlib import suppress
from statistics import median
from typing import Any

from prognoser.api.batteries.views import rated_capacity_ah
from prognoser.learning.summary import RunSummary
from prognoser.schema import ConfigError
from prognoser.store.batteries import packs
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.fleet import Record
from prognoser.store.database import Database

# A pack's health is the median of this many of its latest runs, so that one odd run does not retire it.
_RUNS_A_VERDICT = 3


def pack_rows(db: Database, records: Sequence[Record]) -> list[dict[str, Any]]:
    """Of those batteries that stand for one pack."""
    latest = packs.latest_summaries(db, [record.key for record in records], _RUNS_A_VERDICT)
    ratings = _ratings(db, records)
    rows = []
    for record in records:
        if (rated_ah := ratings[record.group_key, record.own_digest]) is None:
            continue
        runs, summaries = latest.get(record.key, (0, []))
        healths = [health for each in summaries if (health := RunSummary.model_validate_json(each).health)]
        medians = {
            name: median(getattr(each, name) for each in healths) if healths else None
            for name in ("capacity_ah", "resistance")
        }
        rows.append({"id": record.id, "group": record.group, "runs": runs, "rated_capacity_ah": rated_ah, **medians})
    return rows


def _ratings(db: Database, records: Sequence[Record]) -> dict[tuple[int | None, str], float | None]:
    """By group and own settings, which most of a fleet has in common. None for a vehicle that gets any pack."""
    alike = {(record.group_key, record.own_digest): record for record in records}
    ratings: dict[tuple[int | None, str], float | None] = dict.fromkeys(alike)
    with db.read() as connection:
        for kind, record in alike.items():
            # One battery whose model was uninstalled must not hide the others. The fleet's list warns of it.
            with suppress(ConfigError):
                config = Draft(db, connection, record).stated().config
                ratings[kind] = rated_capacity_ah(config) if config.same_pack else None
    return ratings
