"""Resolved configs, cached by their digest. A digest never goes stale, and a fleet of like batteries shares one."""

import hashlib
import threading
from collections import OrderedDict
from typing import NamedTuple, Self

from sqlalchemy import Connection, select

from prognoser.battery.config import BatteryConfig
from prognoser.prognosis import Battery
from prognoser.store.errors import Superseded
from prognoser.store.tables import configs

# In characters of JSON; even the shortest config counts as `_LEAST_SIZE`.
_CAPACITY = 48 * 2**20
_LEAST_SIZE = 2000


class Revision(NamedTuple):
    """One version of a config: resolved, and as it is stored."""

    digest: str
    body: str
    battery: Battery

    @classmethod
    def of(cls, battery: Battery) -> Self:
        """Slow for a long plan, so not for inside a transaction."""
        body = battery.config.model_dump_json()
        return cls(hashlib.blake2b(body.encode(), digest_size=16).hexdigest(), body, battery)

    @property
    def size(self) -> int:
        return max(len(self.body), _LEAST_SIZE)


class ConfigCache:
    """Keeps the most recently used."""

    def __init__(self) -> None:
        self._revisions: OrderedDict[str, Revision] = OrderedDict()
        self._size = 0
        self._lock = threading.Lock()

    def get(self, digest: str) -> Revision | None:
        with self._lock:
            if digest in self._revisions:
                self._revisions.move_to_end(digest)
            return self._revisions.get(digest)

    def load(self, connection: Connection, key: int, digest: str) -> Revision:
        if cached := self.get(digest):
            return cached
        body = connection.scalar(select(configs.c.body).where(configs.c.battery == key, configs.c.revision == digest))
        if body is None:
            raise Superseded("the battery was changed while it was being read")
        return self.add(Revision(digest, body, Battery(BatteryConfig.model_validate_json(body))))

    def add(self, revision: Revision) -> Revision:
        with self._lock:
            if revision.digest not in self._revisions:
                self._revisions[revision.digest] = revision
                self._size += revision.size
            while self._size > _CAPACITY and len(self._revisions) > 1:
                self._size -= self._revisions.popitem(last=False)[1].size
        return revision
