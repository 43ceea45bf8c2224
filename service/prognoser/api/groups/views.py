"""Stored groups and ended runs as JSON."""

from collections.abc import Sequence
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

import orjson

from prognoser.learning.summary import RunSummary
from prognoser.learning.track_record import track_record
from prognoser.store.database import Database
from prognoser.store.errors import UnknownGroup
from prognoser.store.groups import groups, runs
from prognoser.store.groups.runs import Ended

# A track record, or a list of capacities, covers this many of the latest runs.
LATEST_RUNS = 1000


def group(db: Database, name: str) -> dict[str, Any]:
    for found in groups.page(db, "", 1, name):
        return group_row(db, *found)
    raise UnknownGroup(name)


def group_row(db: Database, found: groups.Group, counts: groups.Counts) -> dict[str, Any]:
    return {
        "name": found.name,
        "revision": found.revision,
        **counts._asdict(),
        "frozen": found.frozen,
        "stale": found.stale,
        "track_record": record_of(tuple(runs.summaries_of_group(db, found.key, LATEST_RUNS))),
        "config": orjson.Fragment(found.config),
    }


@lru_cache(maxsize=32)
def record_of(summaries: tuple[str, ...]) -> orjson.Fragment:
    """The track record. It is cached, since programs poll a group, and a thousand runs take over 20 ms."""
    return orjson.Fragment(track_record(list(map(RunSummary.model_validate_json, summaries))).model_dump_json())


def run(ended: Ended) -> dict[str, Any]:
    return {
        "id": ended.key,
        **{name: getattr(ended, name) for name in ("battery", "run", "log_name", "ending", "gave_out", "samples")},
        "started_at": None if ended.started_at is None else moment(ended.started_at),
        "ended_at": moment(ended.ended_at),
        "summary": orjson.Fragment(ended.summary or "null"),
        **{name: getattr(ended, name) for name in ("revision", "group", "excluded", "learned_in", "refusal")},
        "learning": _learning(ended),
    }


def run_detail(db: Database, key: int) -> dict[str, Any]:
    ended, config = runs.find(db, key)
    return run(ended) | {"config": orjson.Fragment(config or "null")}


def run_page(found: Sequence[Ended], limit: int, order: str) -> dict[str, Any]:
    """`found` has one run more than `limit` if there is a next page. `order` is the field that they rise by."""
    page = [run(each) for each in found[:limit]]
    return {"runs": page, "next": page[-1][order] if len(found) > limit else None}


def moment(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="milliseconds")


def _learning(ended: Ended) -> str | None:
    if ended.group is None:
        return None
    if ended.excluded:
        return "excluded"
    if ended.pending:
        return "pending"
    return "refused" if ended.refusal else "learned"
