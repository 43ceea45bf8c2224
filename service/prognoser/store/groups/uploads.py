"""Adding an uploaded log's discharges to a group, each once, however often its file grows and is sent again."""

import time
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import orjson
from sqlalchemy import Connection, insert, select, update

from prognoser.battery.samples import Samples
from prognoser.store.batteries.configs import read_body
from prognoser.store.batteries.fleet import Record
from prognoser.store.batteries.overrides import learning_overrides
from prognoser.store.batteries.tables import batteries
from prognoser.store.database import Database
from prognoser.store.errors import Conflict
from prognoser.store.groups import groups, relearning
from prognoser.store.groups.revisions import UNLEARNED
from prognoser.store.groups.runs import Ended, config_to_keep, with_keys
from prognoser.store.groups.tables import runs
from prognoser.store.telemetry import codec
from prognoser.store.telemetry.fingerprints import FINGERPRINT_BYTES, is_same_discharge, prefix_digests


class PackedDischarge(NamedTuple):
    """The columns of `runs` that hold one."""

    samples: int
    log: bytes
    log_prefixes: bytes

    @classmethod
    def of(cls, samples: Samples) -> Self:
        return cls(len(samples), codec.encode(samples), prefix_digests(samples))


class UploadedLog(NamedTuple):
    name: str
    digest: str
    """Of all its samples, which is all that releases up to version 2 of the database knew a log by."""
    config: str
    discharges: Sequence[PackedDischarge]


def add_log(db: Database, group_name: str, member: Record | None, log: UploadedLog) -> tuple[list[Ended], bool]:
    """The log's runs, and whether any of them is new to the group or has grown."""
    with db.write() as connection:
        row = _new_row(connection, member, log)
        group_key = groups.read(connection, group_name, lock=True).key
        keys, by_start = [], defaultdict(list)
        logs = select(*runs.c["key", "samples", "log_digest", "log_prefixes"])
        for stored in connection.execute(logs.where(runs.c.group_key == group_key, runs.c.run.is_(None))):
            if stored.log_prefixes is not None:
                by_start[stored.log_prefixes[:FINGERPRINT_BYTES]].append(stored)
            elif stored.log_digest == log.digest:
                keys.append(stored.key)
        is_new = False
        for discharge in () if keys else log.discharges:
            alike = by_start[discharge.log_prefixes[:FINGERPRINT_BYTES]]
            known = next((each for each in alike if is_same_discharge(each.log_prefixes, discharge.log_prefixes)), None)
            if known is None:
                adding = insert(runs).values(row | discharge._asdict() | {"group_key": group_key})
                keys.append(connection.execute(adding.returning(runs.c.key)).scalar_one())
                is_new = True
            else:
                keys.append(known.key)
                if discharge.samples > known.samples:
                    is_new |= _lengthen(connection, group_key, known.key, discharge, row["config"])
        return with_keys(connection, keys), is_new


def _new_row(connection: Connection, member: Record | None, log: UploadedLog) -> dict[str, Any]:
    """It locks the member, so call it before locking the group."""
    row = {"due": 0, "pending": True, "excluded": False, "attempts": 0, "ended_at": time.time(), "ending": "log"}
    row |= {"log_name": log.name, "log_digest": log.digest, "config": config_to_keep(log.config)}
    if member:
        own_digest = select(batteries.c.own_digest).where(batteries.c.key == member.key).with_for_update()
        own = read_body(connection, member.key, connection.scalar(own_digest) or "")
        row |= {"battery": member.key, "pack": member.pack, "overrides": learning_overrides(orjson.loads(own))}
    return row


def _lengthen(connection: Connection, group_key: int, key: int, discharge: PackedDischarge, config: str) -> bool:
    """Put a discharge in the place of its beginning. False if the group has learned that, and cannot learn again."""
    its_run = update(runs).where(runs.c.key == key)
    if (learned_in := connection.scalar(select(runs.c.learned_in).where(runs.c.key == key))) is not None:
        try:
            relearning.unlearn(connection, group_key, learned_in, forget=False)
        except Conflict:
            return False
    anew = {"config": config, "summary": None, "predictions": None, "revision": None, "pending": ~runs.c.excluded}
    connection.execute(its_run.values(UNLEARNED | discharge._asdict() | anew))
    return True
