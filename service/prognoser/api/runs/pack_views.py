"""The fleet's packs and their health, as JSON."""

from collections.abc import Sequence
from contextlib import suppress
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
# They are chosen among this many, since some may be vague.
_RUNS_LOOKED_AT = 2 * _RUNS_A_VERDICT
# A capacity that is known to this share can tell a weak pack from a sound one.
_CLEAR_SHARE = 0.05


def capacity_std_ah(health: Health) -> float:
    return health.capacity_ah * health.capacity_std / health.capacity


def vague(healths: Sequence[Health]) -> list[bool]:
    """Which of a pack's runs say far less of its capacity than its best does.

    A run on a bare datasheet mostly repeats the label, which is on another scale than the curves that a group learns.
    """
    doubts = [health.capacity_std / health.capacity for health in healths]
    limit = max(_CLEAR_SHARE, 2 * min(doubts, default=0.0))
    return [doubt > limit for doubt in doubts]


def pack_rows(db: Database, records: Sequence[Record]) -> list[dict[str, Any]]:
    """Of those batteries that stand for one pack."""
    ends = packs.first_and_latest(db, [record.key for record in records], _RUNS_LOOKED_AT)
    ratings = _ratings(db, records)
    rows = []
    for record in records:
        if (rated_ah := ratings[record.group_key, record.own_digest]) is None:
            continue
        runs, *summaries = ends.get(record.key, packs.Ends(0, [], []))
        first, latest = map(_clear_healths, summaries)
        figures = {
            "capacity_ah": [each.capacity_ah for each in latest[-_RUNS_A_VERDICT:]],
            "capacity_std_ah": [capacity_std_ah(each) for each in latest[-_RUNS_A_VERDICT:]],
            "resistance": [each.resistance for each in latest[-_RUNS_A_VERDICT:]],
            "first_capacity_ah": [each.capacity_ah for each in first[:_RUNS_A_VERDICT]],
        }
        medians = {name: median(values) if values else None for name, values in figures.items()}
        rows.append({"id": record.id, "group": record.group, "runs": runs, "rated_capacity_ah": rated_ah, **medians})
    return rows


def _clear_healths(summaries: Sequence[str]) -> list[Health]:
    healths = [health for each in summaries if (health := RunSummary.model_validate_json(each).health)]
    return [health for health, is_vague in zip(healths, vague(healths), strict=True) if not is_vague]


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
