"""Resolved configs, cached by their digest. A digest never goes stale, and a fleet of like batteries shares one."""

import hashlib
import threading
import time
from collections import OrderedDict
from typing import NamedTuple

from sqlalchemy import Connection, delete, select, union_all

from prognoser.battery.config import BatteryConfig
from prognoser.prognosis import Battery
from prognoser.store.batteries.tables import batteries, checkpoints, configs
from prognoser.store.errors import Superseded
from prognoser.store.predictions.tables import snapshots

# Sizes are characters of JSON, and even the shortest config counts as `_LEAST_SIZE`. With its plan, a config takes
# about four bytes for each, so this is some 250 MB, or about a dozen of the longest plans.
# A learned model takes nine, so 17,000 of those fill it with 600 MB.
_CAPACITY = 64 * 2**20
_LEAST_SIZE = 2000
# Each member of a group has a config of its own. They are used in turn, so in a cache that is too small for them none
# would ever be found. Short configs that are in use may therefore overfill it, to some 50,000 members.
_SHORT_SIZE, _IN_USE_S, _OVERFILL = 20_000, 60.0, 3


def digest_of(content: bytes) -> str:
    return hashlib.blake2b(content, digest_size=16).hexdigest()


def read_body(connection: Connection, key: int, digest: str) -> str:
    body: str | None = connection.scalar(
        select(configs.c.body).where(configs.c.battery == key, configs.c.digest == digest)
    )
    if body is None:
        raise Superseded("the battery was changed while it was being read")
    return body


def delete_unused(connection: Connection, key: int, *also_kept: str) -> None:
    """Delete a battery's configs that nothing names any more. The caller has locked the battery."""
    named = union_all(
        *(select(batteries.c[name]).where(batteries.c.key == key) for name in ("digest", "own_digest")),
        *(select(table.c.digest).where(table.c.battery == key) for table in (snapshots, checkpoints)),
    )
    is_unused = configs.c.digest.not_in(also_kept) & configs.c.digest.not_in(named)
    connection.execute(delete(configs).where(configs.c.battery == key, is_unused))


class StoredConfig(NamedTuple):
    """A config as it is stored, and resolved."""

    digest: str
    body: str
    battery: Battery

    @property
    def size(self) -> int:
        return max(len(self.body), _LEAST_SIZE)


class ConfigCache:
    """Keeps the most recently used."""

    def __init__(self) -> None:
        self._configs: OrderedDict[str, tuple[StoredConfig, float]] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, digest: str) -> StoredConfig | None:
        with self._lock:
            config, _ = self._configs.pop(digest, (None, None))
            if config:
                self._configs[digest] = config, time.monotonic()
            return config

    def load(self, connection: Connection, key: int, digest: str) -> StoredConfig:
        if cached := self.get(digest):
            return cached
        body = read_body(connection, key, digest)
        return self.add(StoredConfig(digest, body, Battery(BatteryConfig.model_validate_json(body)).compact()))

    def resolve(self, config: BatteryConfig) -> StoredConfig:
        """Raises `ConfigError` for one that cannot be run. Slow for a long plan that is not cached."""
        body = config.model_dump_json()
        digest = digest_of(body.encode())
        return self.get(digest) or self.add(StoredConfig(digest, body, Battery(config).compact()))

    def add(self, config: StoredConfig) -> StoredConfig:
        with self._lock:
            if config.digest not in self._configs:
                self._configs[config.digest] = config, time.monotonic()
                self._size += config.size
            while len(self._configs) > 1 and self._size > self._room_for(*next(iter(self._configs.values()))):
                self._size -= self._configs.popitem(last=False)[1][0].size
        return config

    @staticmethod
    def _room_for(config: StoredConfig, used_at: float) -> int:
        may_overfill = config.size <= _SHORT_SIZE and time.monotonic() - used_at < _IN_USE_S
        return _CAPACITY * (_OVERFILL if may_overfill else 1)
