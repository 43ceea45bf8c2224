"""The WebSockets: one battery's, in both directions, and the fleet's. `overview.md` lists their messages."""

import asyncio
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from fastapi import APIRouter, WebSocket

from prognoser.api.batteries import views
from prognoser.api.service import Service, service_of
from prognoser.api.streams.hub import FLEET, Listener
from prognoser.api.streams.sockets import Socket
from prognoser.api.telemetry.intake import totals
from prognoser.api.web.access import grant_of, read_only, unauthorized
from prognoser.api.web.bodies import Share
from prognoser.api.web.errors import invalid
from prognoser.api.web.parameters import expected_run
from prognoser.battery.config import ID_PATTERN
from prognoser.store.batteries import fleet
from prognoser.store.errors import Unavailable, UnknownBattery
from prognoser.store.predictions import events
from prognoser.store.predictions.events import Event

router = APIRouter(prefix="/v1")
T = TypeVar("T")

_PAGE = 200
_RETRY_S = 0.5


@router.websocket("/batteries/{id}/stream")
async def battery_stream(websocket: WebSocket) -> None:
    service, socket, battery_id = service_of(websocket), Socket(websocket), websocket.path_params["id"]
    grant = grant_of(websocket)

    async def take(run: int | None, body: bytes) -> dict[str, Any]:
        if not grant.may_write:
            raise read_only()
        if grant.digest and await service.keyring.batteries_of(grant.digest) is None:
            raise unauthorized()
        with Share(service.bodies) as share:
            share.grow_to(len(body))
            receipts = await service.intake.take(body, battery_id, run, grant)
        return {"type": "ack", **totals(receipts.values())}

    async def session() -> None:
        after, run = _whole_number(websocket, "after"), expected_run(websocket)
        if not re.fullmatch(ID_PATTERN, battery_id):
            raise invalid([("id", "Not a battery's id")])
        # Before accepting, so that all that is published once the client is connected counts as new.
        record = await asyncio.to_thread(fleet.find, service.db, battery_id)
        state = await asyncio.to_thread(views.State, service.db, record)
        await socket.accept()
        await socket.send(state.message())
        guards = [_end_when_revoked(service, grant.digest)] if grant.digest else []
        await socket.converse(partial(take, run), _follow_through_resets(service, socket, record, after), *guards)

    await socket.serve(session)


@router.websocket("/stream")
async def fleet_stream(websocket: WebSocket) -> None:
    service, socket = service_of(websocket), Socket(websocket)

    async def refuse(_: bytes) -> dict[str, Any]:
        raise invalid([("body", "This stream takes no messages. Send the fleet's samples to POST /v1/telemetry")])

    async def session() -> None:
        cursor = _whole_number(websocket, "cursor")
        last = await asyncio.to_thread(events.last_position, service.db)
        with service.hub.listen(FLEET, states=True) as listener:
            await socket.accept()
            # A cursor from the future is another database's, or from before a restore.
            if cursor is None or cursor > last:
                cursor = last
                await socket.send({"type": "hello", "cursor": str(cursor)})
            await socket.converse(refuse, _follow_fleet(service, socket, listener, cursor))

    await socket.serve(session)


async def _end_when_revoked(service: Service, digest: str) -> None:
    await service.keyring.wait_until_revoked(digest)
    raise unauthorized()


async def _follow_through_resets(service: Service, socket: Socket, record: fleet.Record, after: int | None) -> None:
    while True:
        try:
            with service.hub.listen(record.key, states=True) as listener:
                await _follow_battery(service, socket, listener, record, after)
        except UnknownBattery:
            record, after = await _patiently(partial(fleet.find, service.db, record.id)), 0
            # A reset leaves no first run, so a battery that has one is a namesake, made after a deletion.
            if record.pack == 1:
                raise
            await socket.send((await _patiently(partial(views.State, service.db, record))).message())


async def _follow_battery(
    service: Service, socket: Socket, listener: Listener, record: fleet.Record, after: int | None
) -> None:
    place = (record.published_run, record.published) if after is None else (record.run, min(after, record.due))
    stamp = record.stamp

    def read() -> list[Event]:
        page = events.following(service.db, record.key, *place, _PAGE)
        if not page and events.last_published(service.db, record.key) is None:
            raise UnknownBattery(record.id)
        return page

    while True:
        while listener.has_events:
            listener.has_events = False
            for event in await _patiently(read):
                await socket.send(views.event_message(event))
                place, listener.has_events = (event.run, event.sequence), True
        state = service.hub.states.by_key.get(record.key)
        if state and state.stamp != stamp and state.stamp[0] >= stamp[0]:
            stamp = state.stamp
            await socket.send(state.message())
        await listener.wait()


async def _follow_fleet(service: Service, socket: Socket, listener: Listener, position: int) -> None:
    sent: dict[int, views.State] = {}
    # States read before now, or before a deletion that was sent, could bring a deleted battery back.
    fresh_after = time.monotonic()
    while True:
        page: list[tuple[int, Event]] = []
        if listener.has_events:
            listener.has_events = False
            page = await _patiently(partial(events.of_fleet, service.db, position, _PAGE))
        for position, event in page:
            await socket.send(views.event_message(event, position))
            if event.kind in ("deleted", "reset"):
                fresh_after = time.monotonic()
        states = service.hub.states
        if states.read_at > fresh_after:
            for key, state in states.by_key.items():
                if sent.get(key) is not state:
                    await socket.send(state.message())
            sent, fresh_after = states.by_key, states.read_at
        if len(page) == _PAGE:
            listener.has_events = True
        else:
            await listener.wait()


async def _patiently(read: Callable[[], T]) -> T:
    """A subscriber stays connected while the database is away."""
    while True:
        try:
            return await asyncio.to_thread(read)
        except Unavailable:
            await asyncio.sleep(_RETRY_S)


def _whole_number(websocket: WebSocket, name: str) -> int | None:
    text = websocket.query_params.get(name)
    if text and not re.fullmatch(r"[0-9]{1,18}", text):
        raise invalid([(name, "Not a value that this service gave out")])
    return int(text) if text else None
