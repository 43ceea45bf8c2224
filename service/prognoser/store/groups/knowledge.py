"""Reading a group's knowledge. A revision never changes, so a cached one never goes stale."""

import threading
from collections import OrderedDict

from sqlalchemy import Connection, select

from prognoser.learning.knowledge import Knowledge
from prognoser.store.errors import Superseded
from prognoser.store.groups.tables import revisions

_CACHED_GROUPS = 64


def read_knowledge(connection: Connection, group_key: int, revision: int) -> bytes:
    query = select(revisions.c.knowledge).where(revisions.c.group_key == group_key, revisions.c.revision == revision)
    content: bytes | None = connection.scalar(query)
    if content is None:
        raise Superseded("the group was changed while it was being read")
    return content


class KnowledgeCache:
    """Keeps one revision for each of the most recently used groups."""

    def __init__(self) -> None:
        self._by_group: OrderedDict[int, tuple[int, Knowledge]] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, connection: Connection, group_key: int, revision: int) -> Knowledge:
        cached = self._by_group.get(group_key)
        if cached is None or cached[0] != revision:
            cached = revision, Knowledge.from_bytes(read_knowledge(connection, group_key, revision))
        with self._lock:
            self._by_group[group_key] = cached
            self._by_group.move_to_end(group_key)
            if len(self._by_group) > _CACHED_GROUPS:
                self._by_group.popitem(last=False)
        return cached[1]
