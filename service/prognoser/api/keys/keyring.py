"""This process's view of the keys for named batteries, so that a request seldom waits for the database to be let in."""

import asyncio
import math
import time
from contextlib import suppress

from prognoser.store.database import Database
from prognoser.store.errors import Unavailable
from prognoser.store.keys import keys

# A key that another replica has revoked works here for this long at most.
FRESH_S = 1.0


class Keyring:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._batteries: dict[str, frozenset[str]] = {}
        self._stamp: tuple[int, int] | None = None
        self._read_at = self._changed_at = -math.inf
        self._reading = asyncio.Lock()

    async def batteries_of(self, digest: str) -> frozenset[str] | None:
        """None for a key that is unknown or revoked. One that another replica has just made works at once."""
        now = time.monotonic()
        since = max(now - FRESH_S, self._changed_at) if digest in self._batteries else now
        if self._read_at < since:
            # All who wait meanwhile share the next read, so wrong keys cannot flood the database.
            async with self._reading:
                if self._read_at < since:
                    await self._read()
        return self._batteries.get(digest)

    async def wait_until_revoked(self, digest: str) -> None:
        """A subscriber stays connected while the database is away."""
        while True:
            await asyncio.sleep(FRESH_S)
            with suppress(Unavailable):
                if await self.batteries_of(digest) is None:
                    return

    def note_change(self) -> None:
        self._changed_at = time.monotonic()

    async def _read(self) -> None:
        started, stamp = time.monotonic(), await asyncio.to_thread(keys.stamp, self._db)
        if stamp != self._stamp:
            self._batteries = {key.digest: key.batteries for key in await asyncio.to_thread(keys.listed, self._db)}
        self._stamp, self._read_at = stamp, started
