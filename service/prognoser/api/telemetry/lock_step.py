"""Waiting for the predictions that an upload made due."""

import asyncio
from collections.abc import Mapping

from prognoser.api.service import Service
from prognoser.api.web import limits
from prognoser.api.web.errors import Refusal
from prognoser.store.errors import UnknownBattery
from prognoser.store.predictions import events
from prognoser.store.predictions.events import Event
from prognoser.store.telemetry.changes import Receipt


async def predictions_of(service: Service, receipts: Mapping[str, Receipt]) -> list[Event]:
    """The predictions made from an upload's samples, whether this request stored them or an earlier try did."""
    found = []
    try:
        async with asyncio.timeout(limits.LOCK_STEP_WAIT_S):
            for battery_id, receipt in receipts.items():
                if receipt.predictions:
                    found += await _once_published(service, battery_id, receipt)
    except TimeoutError:
        message = "The samples are stored, but their predictions are still pending. Send them again to go on waiting."
        raise Refusal(503, "still_pending", message) from None
    return found


async def _once_published(service: Service, battery_id: str, receipt: Receipt) -> list[Event]:
    sequences = sorted(sequence for _, sequence in receipt.predictions)
    # The sample that starts a run may have made the last prediction of the run before.
    runs = sorted({each for run, _ in receipt.predictions for each in (run - 1, run)})

    def read() -> list[Event] | None:
        published = events.last_published(service.db, receipt.key)
        if published is None:
            raise UnknownBattery(battery_id)
        return (
            None if published < sequences[-1] else events.predictions_numbered(service.db, receipt.key, runs, sequences)
        )

    with service.hub.listen(receipt.key) as listener:
        while (found := await asyncio.to_thread(read)) is None:
            await listener.wait()
    return found
