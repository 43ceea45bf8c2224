import asyncio

import pytest

from prognoser.api.streams import hub
from prognoser.store.errors import Superseded


@pytest.mark.parametrize(("error", "is_logged"), [(Superseded("a run ended"), False), (KeyError("a bug"), True)])
def test_a_failed_poll_is_repeated_and_logged_only_if_unforeseen(error, is_logged, caplog):
    outcomes = [error, asyncio.CancelledError()]

    async def poll():
        raise outcomes.pop(0)

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(hub._repeat(poll))
    assert bool(caplog.records) == is_logged
