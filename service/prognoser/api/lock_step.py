"""Waiting for the predictions that an upload made due."""

import asyncio
from collections.abc import Mapping

from prognoser.api import limits
from prognoser.api.errors import Refusal
from prognoser.api.service import Service
from prognoser.battery.samples import TIME, Samples
from prognoser.store import events
from prognoser.store.changes import Receipt, Upload
from prognoser.store.errors import UnknownBattery
from prognoser.store.events import Event


async def predictions_of(service: Service, upload: Upload, receipts: Mapping[str, Receipt]) -> list[Event]:
    """The predictions made from the upload's samples, whether this request stored them or an earlier try did."""
    found = []
    try:
        async with asyncio.timeout(limits.LOCK_STEP_WAIT_S):
            for battery_id, receipt in receipts.items():
                if receipt.duplicates or receipt.due > receipt.due_before:
                    found += await _once_published(service, battery_id, upload[battery_id], receipt)
    except TimeoutError:
        message = "The samples are stored, but their predictions are still pending. Send them again to go on waiting."
        raise Refusal(503, "still_pending", message) from None
    return found


async def _once_published(service: Service, battery_id: str, samples: Samples, receipt: Receipt) -> list[Event]:
    times = set(samples.rows[:, TIME].tolist())

    def read() -> list[Event] | None:
        published = events.last_published(service.db, receipt.key)
        if published is None:
            raise UnknownBattery(battery_id)
        if published < receipt.due:
            return None
        after = 0 if receipt.duplicates else receipt.due_before
        in_span = events.predictions_in_span(service.db, receipt.key, receipt.run, after, min(times), max(times))
        return [event for event in in_span if event.time_s in times]

    with service.hub.listen(receipt.key) as listener:
        while (found := await asyncio.to_thread(read)) is None:
            await listener.wait()
    return found
