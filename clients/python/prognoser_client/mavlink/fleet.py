"""Which of the vehicles on a link or in a .tlog are followed."""

import logging
import mmap
from collections import defaultdict
from collections.abc import Callable, Collection
from pathlib import Path

from prognoser_client.errors import InvalidRequestError
from prognoser_client.mavlink.frames import AUTOPILOT, TRANSFER_MESSAGES, Codec, Message, is_from_autopilot
from prognoser_client.mavlink.vehicle import Vehicle
from prognoser_client.relay.uplink import Stamped

NO_AUTOPILOT = "no MAVLink from an autopilot"

log = logging.getLogger("prognoser_client")


class Fleet:
    """Follows the given `systems`. With none given, it follows the first autopilot heard, or with `several` all."""

    def __init__(self, make_vehicle: Callable[[int], Vehicle], systems: Collection[int], *, several: bool) -> None:
        self.vehicles: dict[int, Vehicle] = {}
        self._make_vehicle = make_vehicle
        self._systems = systems
        self._several = several
        self._passed_over: set[int] = set()

    def vehicle_of(self, message: Message) -> Vehicle | None:
        """The one that sent the message, or else that is sent a mission in it."""
        system = message.get_srcSystem()
        if message.get_type() in TRANSFER_MESSAGES and not (system in self.vehicles and is_from_autopilot(message)):
            return self.vehicles.get(message.target_system) if message.target_component in (0, AUTOPILOT) else None
        if system not in self.vehicles and system not in self._passed_over and is_from_autopilot(message):
            if system in self._systems if self._systems else self._several or not self.vehicles:
                self.vehicles[system] = self._make_vehicle(system)
            else:
                self._passed_over.add(system)
                if not self._systems:
                    log.warning("system %d is not followed; choose with --system, or put {system} in --battery", system)
        return self.vehicles.get(system)

    def absence(self) -> str | None:
        """Which vehicle has not been heard at all, in words; None if all have."""
        missing = [system for system in self._systems if system not in self.vehicles]
        if self.vehicles and not missing:
            return None
        if not (self.vehicles or self._passed_over):
            return NO_AUTOPILOT
        heard = sorted({*self.vehicles, *self._passed_over})
        return f"no system {', '.join(map(str, missing))}, only {', '.join(map(str, heard))}; check --system"


def read_tlog(path: Path, fleet: Fleet) -> dict[int, list[Stamped]]:
    """The samples of each system that has any, with the changes to its route and way home among them."""
    stamped: dict[int, list[Stamped]] = defaultdict(list)
    with path.open("rb") as file:
        if path.stat().st_size:
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                for message in Codec().messages(data):
                    if (vehicle := fleet.vehicle_of(message)) and (news := vehicle.news(message)):
                        stamped[vehicle.system] += news
    lacks = [
        vehicle.lack(has_readings=vehicle.reading is not None)
        for system, vehicle in fleet.vehicles.items()
        if system not in stamped
    ]
    if absence := fleet.absence():
        lacks.append(f"it has {absence}" + ("; other logs go to `prognoser replay`" if absence == NO_AUTOPILOT else ""))
    if not stamped:
        raise InvalidRequestError(f"{path}: {'; '.join(lacks)}")
    for lack in lacks:
        log.warning("%s: %s", path, lack)
    return stamped
