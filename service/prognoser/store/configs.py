"""Resolved batteries, cached by the digest of their config. A digest never goes stale, and a fleet shares one."""

import hashlib
import threading
from collections import OrderedDict

from sqlalchemy import Connection, select

from prognoser.prognosis import Battery
from prognoser.prognosis.config import BatteryConfig
from prognoser.store.errors import Unavailable
from prognoser.store.tables import configs

# In characters of JSON; even the shortest config counts as `_LEAST_SIZE`.
_CAPACITY = 48 * 2**20
_LEAST_SIZE = 2000


def revision_of(body: str) -> str:
    return hashlib.blake2b(body.encode(), digest_size=16).hexdigest()


def read_body(connection: Connection, key: int, revision: str) -> str:
    query = select(configs.c.body).where(configs.c.battery == key, configs.c.revision == revision)
    body: str | None = connection.scalar(query)
    if body is None:
        raise Unavailable("the battery was changed while it was being read")
    return body


class ConfigCache:
    """Keeps the most recently used."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, tuple[Battery, int]] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, revision: str) -> Battery | None:
        with self._lock:
            if revision not in self._entries:
                return None
            self._entries.move_to_end(revision)
            return self._entries[revision][0]

    def load(self, connection: Connection, key: int, revision: str) -> Battery:
        battery = self.get(revision)
        if battery is None:
            body = read_body(connection, key, revision)
            battery = Battery(BatteryConfig.model_validate_json(body))
            self.add(revision, battery, len(body))
        return battery

    def add(self, revision: str, battery: Battery, size: int) -> None:
        size = max(size, _LEAST_SIZE)
        with self._lock:
            if revision not in self._entries:
                self._entries[revision] = battery, size
                self._size += size
            while self._size > _CAPACITY and len(self._entries) > 1:
                _, (_, freed) = self._entries.popitem(last=False)
                self._size -= freed
