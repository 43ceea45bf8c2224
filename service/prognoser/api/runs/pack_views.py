"""The fleet's packs and their health, as JSON."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from statistics import median
from typing import Any

from prognoser.api.batteries.views import rated_capacity_ah
from prognoser.battery.results import Health
from prognoser.learning.summary import RunSummary
from prognoser.schema import ConfigError
from prognoser.store.batteries import packs
from prognoser.store.batteries.draft import Draft
from prognoser.store.batteries.fleet import Record
from prognoser.store.database import Database

# A pack's health is the median of this many of its latest runs, so that one odd run does not retire it.
_RUNS_A_VERDICT = 3
# They are chosen among this many, since some may be on another scale.
_RUNS_LOOKED_AT = 2 * _RUNS_A_VERDICT
# Ageing never moves a model's capacity by this share from one of a pack's runs to the next.
_JUMP = 0.1


def capacity_std_ah(health: Health) -> float:
    return health.capacity_ah * health.capacity_std / health.capacity


def first_comparable(healths: Sequence[Health]) -> int:
    """The place of the first of a pack's runs that was measured on the same scale as its latest.

    Once a group has seen where its discharges end, its model's capacity jumps from about the label's to what is drawn
    by the cut-off, and every pack's jumps with it.
    """
    scales_ah = [health.capacity_ah / health.capacity for health in healths]
    return max((place for place, (a, b) in enumerate(pairwise(scales_ah), 1) if abs(b / a - 1) > _JUMP), default=0)


def pack_rows(db: Database, records: Sequence[Record]) -> list[dict[str, Any]]:
    """Of those batteries that stand for one pack."""
    ends = packs.first_and_latest(db, [record.key for record in records], _RUNS_LOOKED_AT)
    ratings = _ratings(db, records)
    rows = []
    for record in records:
        if (rated_ah := ratings[record.group_key, record.own_digest]) is None:
            continue
        runs, *summaries = ends.get(record.key, packs.Ends(0, [], []))
        first, latest = map(_comparable_healths, summaries)
        figures = {
            "capacity_ah": [each.capacity_ah for each in latest[-_RUNS_A_VERDICT:]],
            "capacity_std_ah": [capacity_std_ah(each) for each in latest[-_RUNS_A_VERDICT:]],
            "resistance": [each.resistance for each in latest[-_RUNS_A_VERDICT:]],
            "first_capacity_ah": [each.capacity_ah for each in first[:_RUNS_A_VERDICT]],
        }
        medians = {name: median(values) if values else None for name, values in figures.items()}
        rows.append({"id": record.id, "group": record.group, "runs": runs, "rated_capacity_ah": rated_ah, **medians})
    return rows


def _comparable_healths(summaries: Sequence[str]) -> list[Health]:
    healths = [health for each in summaries if (health := RunSummary.model_validate_json(each).health)]
    return healths[first_comparable(healths) :]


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
