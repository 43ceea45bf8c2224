"""The bridge on a live link: it passes readings on, asks for what is missing, and tells the bounds."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

from prognoser_client.mavlink.announcer import Announcer
from prognoser_client.mavlink.fleet import Fleet
from prognoser_client.mavlink.frames import OWN_SYSTEM, Codec, Message, Sender, heartbeat, is_from_autopilot
from prognoser_client.mavlink.inquiries import Inquiries
from prognoser_client.mavlink.links import Link, Peer
from prognoser_client.mavlink.requests import Requests
from prognoser_client.mavlink.vehicle import Vehicle
from prognoser_client.relay.advice import Advice
from prognoser_client.relay.outbox import Outbox, flush
from prognoser_client.relay.uplink import Uplink

SPEAK_EVERY_S = 1.0
# Long enough for an old autopilot to have answered the last kind of request.
COMPLAIN_AFTER_S = 15.0

log = logging.getLogger("prognoser_client")


@dataclass(frozen=True)
class Manners:
    """What the bridge may send."""

    asks: bool = True
    """Requests for messages, parameters and the mission, and the heartbeats that make a peer start."""
    announces: bool = False
    """Bounds and alerts."""


class _Contact:
    """One vehicle on the link, and when each kind of news last came from it."""

    def __init__(self, vehicle: Vehicle, outbox: Outbox, wall_s: float) -> None:
        self.vehicle, self.outbox = vehicle, outbox
        self.requests = Requests(vehicle, wall_s)
        self.inquiries = Inquiries(vehicle.system, vehicle.navigation, wall_s)
        self.peer: Peer = None
        self.speaks_version_1 = False
        self._announcer = Announcer(vehicle.instance)
        self._heard_at_s = self._reading_at_s = self._clock_at_s = self._sample_at_s = wall_s

    def hear(self, message: Message, peer: Peer, wall_s: float) -> list[Message]:
        """It returns the requests that are due at once."""
        clock_before_ms, boots_before = self.vehicle.clock.now_ms, self.vehicle.boots
        for stamped in self.vehicle.news(message):
            self.outbox.put(stamped)
            self._sample_at_s = wall_s
        if self.vehicle.boots != boots_before:
            self.inquiries = Inquiries(self.vehicle.system, self.vehicle.navigation, wall_s)
        answers = self.inquiries.answers(message, wall_s)
        if message.get_srcSystem() != self.vehicle.system:
            return answers
        self.requests.note(message, wall_s)
        if message is self.vehicle.reading:
            self._reading_at_s = wall_s
        if self.vehicle.clock.now_ms != clock_before_ms:
            self._clock_at_s = wall_s
        if is_from_autopilot(message):
            self.peer, self.speaks_version_1, self._heard_at_s = peer, Codec.is_version_1(message), wall_s
        return answers

    def announcements(self, wall_s: float) -> Iterator[Message]:
        # The battery goes on draining while the link is down, so the wall's clock stands in for the vehicle's.
        clock_ms = int(self.vehicle.clock.now_ms or 0)
        now_s = clock_ms / 1000 + wall_s - self._clock_at_s
        advice = self.outbox.advice(
            self.vehicle.boots, now_s, self.vehicle.armed_at_s, self.vehicle.navigation.home_since_s
        )
        if self.vehicle.sends_resting_voltage:
            advice = Advice(doubt=f"see {self.vehicle.options_name}")
        return self._announcer.messages(advice, clock_ms, wall_s)

    def complaint(self, wall_s: float) -> str | None:
        long_ago_s = wall_s - COMPLAIN_AFTER_S
        if self.outbox.failure:
            return f"system {self.vehicle.system} is no longer sent to the service: {self.outbox.failure}"
        if self._heard_at_s < long_ago_s:
            return f"system {self.vehicle.system} has fallen silent"
        if self._sample_at_s < long_ago_s:
            return self.vehicle.lack(has_readings=self._reading_at_s > long_ago_s)
        return None


class Bridge:
    def __init__(self, link: Link, fleet: Fleet, connect: Callable[[int], Uplink], manners: Manners) -> None:
        """`connect` gives the uplink for a system id."""
        self._link, self._fleet, self._connect, self._manners = link, fleet, connect, manners
        self._codec, self._sender = Codec(), Sender()
        self._contacts: dict[int, _Contact] = {}
        self._started_at_s: float | None = None
        self._has_bytes = False
        self._complaints: set[str] = set()

    def run(self) -> None:
        """Bridge until interrupted, or until the service has refused every vehicle."""
        speak_at_s = 0.0
        with suppress(KeyboardInterrupt):
            while not (self._contacts and all(contact.outbox.failure for contact in self._contacts.values())):
                self.hear(*self._link.receive(), wall_s := time.monotonic())
                if wall_s >= speak_at_s:
                    speak_at_s = wall_s + SPEAK_EVERY_S
                    self.speak(wall_s)
        self.close()

    def close(self) -> None:
        flush([contact.outbox for contact in self._contacts.values()])

    def hear(self, data: bytes, peer: Peer, wall_s: float) -> None:
        self._has_bytes |= bool(data)
        for message in self._codec.feed(data, peer):
            if vehicle := self._fleet.vehicle_of(message):
                system = vehicle.system
                if system not in self._contacts:
                    self._contacts[system] = _Contact(vehicle, Outbox(partial(self._connect, system)), wall_s)
                self._ask(self._contacts[system], self._contacts[system].hear(message, peer, wall_s))

    def _ask(self, contact: _Contact, requests: list[Message]) -> None:
        for message in requests if self._manners.asks else ():
            self._link.send(self._sender.pack(message, OWN_SYSTEM, version_1=contact.speaks_version_1), contact.peer)

    def speak(self, wall_s: float) -> None:
        """Send what is due, and tell the user of anything that has newly gone wrong."""
        if self._manners.asks and self._link.calls:
            self._link.send(self._sender.pack(heartbeat(), OWN_SYSTEM))
        for system, contact in self._contacts.items():
            self._ask(contact, [*contact.requests.messages(wall_s), *contact.inquiries.messages(wall_s)])
            # These go out under the vehicle's id, since that is how a ground station knows whose they are.
            for message in contact.announcements(wall_s) if self._manners.announces else ():
                self._link.send(self._sender.pack(message, system, version_1=contact.speaks_version_1), contact.peer)
        complaints = {self._complaint(wall_s), *(contact.complaint(wall_s) for contact in self._contacts.values())}
        for complaint in sorted(filter(None, complaints - self._complaints)):
            log.warning("%s", complaint)
        self._complaints = set(filter(None, complaints))

    def _complaint(self, wall_s: float) -> str | None:
        self._started_at_s = wall_s if self._started_at_s is None else self._started_at_s
        if wall_s - self._started_at_s < COMPLAIN_AFTER_S or not (absence := self._fleet.absence()):
            return None
        if not self._has_bytes:
            return f"nothing has come to {self._link.name}"
        return f"bytes come to {self._link.name}, but {absence}"
