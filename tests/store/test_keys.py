import asyncio

import pytest

from prognoser.api.keys import keyring
from prognoser.store.errors import UnknownKey
from prognoser.store.keys import keys
from tests.databases import run_sql


def test_keys_are_stored_hashed_and_another_replica_follows_them(store, monkeypatch):
    monkeypatch.setattr(keyring, "FRESH_S", 0.01)

    async def follow(replica):
        assert await replica.batteries_of("unknown") is None
        key, secret = keys.create(store.db, None, ["a", "b", "a"])
        assert secret not in str(run_sql(store.location, "SELECT * FROM battery_keys"))
        assert await replica.batteries_of(keys.digest_of_key(secret.encode())) == {"a", "b"}
        keys.revoke(store.db, key.id)
        successor, _ = keys.create(store.db, None, ["a"])
        await asyncio.wait_for(replica.wait_until_revoked(key.digest), 30)
        assert keys.listed(store.db) == [successor]
        with pytest.raises(UnknownKey):
            keys.revoke(store.db, key.id)

    asyncio.run(follow(keyring.Keyring(store.db)))
