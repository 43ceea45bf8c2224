"""Making, listing and revoking keys for named batteries. Only a key's digest is stored."""

import hashlib
import secrets
import time
from collections.abc import Collection
from typing import NamedTuple

import orjson
from sqlalchemy import delete, func, insert, select

from prognoser.store.database import Database
from prognoser.store.errors import UnknownKey
from prognoser.store.keys.tables import battery_keys

# Tells such a key from any other without a look at the database, and lets a scanner of secrets find one.
PREFIX = "pgn_"


class Key(NamedTuple):
    """A row of `battery_keys`, which `tables` explains."""

    id: int
    digest: str
    name: str | None
    batteries: frozenset[str]
    created_at: float


def digest_of_key(key: bytes) -> str:
    return hashlib.sha256(key).hexdigest()


def create(db: Database, name: str | None, batteries: Collection[str]) -> tuple[Key, str]:
    """Its row, and the key itself, which nobody can get again."""
    secret, now = PREFIX + secrets.token_urlsafe(32), time.time()
    digest, ids = digest_of_key(secret.encode()), frozenset(batteries)
    row = {"digest": digest, "name": name, "batteries": orjson.dumps(sorted(ids)).decode(), "created_at": now}
    with db.write() as connection:
        key_id = connection.execute(insert(battery_keys).values(row).returning(battery_keys.c.id)).scalar_one()
    return Key(key_id, digest, name, ids, now), secret


def listed(db: Database) -> list[Key]:
    with db.read() as connection:
        rows = connection.execute(select(battery_keys).order_by(battery_keys.c.id)).all()
    return [Key(row.id, row.digest, row.name, frozenset(orjson.loads(row.batteries)), row.created_at) for row in rows]


def stamp(db: Database) -> tuple[int, int]:
    """Differs whenever the set of keys does, and is far cheaper to read."""
    with db.read() as connection:
        count, total = connection.execute(select(func.count(), func.sum(battery_keys.c.id))).one()
    return count, int(total or 0)


def revoke(db: Database, key_id: int) -> None:
    with db.write() as connection:
        if not connection.execute(delete(battery_keys).where(battery_keys.c.id == key_id)).rowcount:
            raise UnknownKey(f"No key has the id {key_id}. GET /v1/keys lists them.")
