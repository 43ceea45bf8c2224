"""Carries a vehicle's samples to the service, a run for each boot, and keeps what the service last said."""

import time
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Literal, NamedTuple

from prognoser_client.blocking import Client
from prognoser_client.bodies import Json
from prognoser_client.errors import ConflictError, InvalidRequestError
from prognoser_client.feeding import Report, run_to_send_to
from prognoser_client.replies import Battery


class Change(NamedTuple):
    """What the vehicle itself says of a setting, from the sample before on. None is that it has none."""

    setting: Literal["home", "load"]
    value: Json | None


Stamped = tuple[int, Json | Change]
"""A sample or a change, after the number of boots before it. A boot is any fresh start that the relay has seen."""

# How far the vehicle's clock may fall behind the wall's while the relay is away, and still be the same boot.
CLOCK_SLACK_S = 30.0
# The service may end a run between two predictions, and its last bounds must then be withdrawn soon.
LOOK_EVERY_S = 1.0


class Uplink:
    def __init__(
        self,
        client: Client,
        battery: Battery,
        tell: Callable[[str], None],
        *,
        resume_within_s: float | None,
        keep_health: bool,
    ) -> None:
        """A live relay goes on with a run that it left up to `resume_within_s` ago. For a file, that is None."""
        self.tell = tell
        self.report = Report(tell)
        self._client = client
        self._battery = battery
        self._resume_within_s = resume_within_s
        # For a group's member, the config's `same_pack` decides. Saying "another pack" would erase the pack's past.
        self._keep_health = keep_health or battery.group is not None
        self._boot: int | None = None
        self._newest: tuple[int, Battery] | None = None
        self._look_at_s = 0.0
        self._reserves: Json = {}
        self._learned_load: Json = {"kind": "learned"}
        self.lacks_home = False
        """Whether the service has refused the vehicle's way home, so that the battery has another."""
        self.fetches_way_home = False
        self.way_home: list[list[float]] = []
        """Its places as of the newest prediction, if it is fetched."""

    def send(self, stamped: Iterable[Stamped]) -> None:
        for (boot, _), group in groupby(stamped, key=lambda pair: (pair[0], isinstance(pair[1], Change))):
            news = [each for _, each in group]
            if not (samples := [each for each in news if not isinstance(each, Change)]):
                self._change(boot, [each for each in news if isinstance(each, Change)])
                continue
            if boot != self._boot:
                self._choose_run(boot, samples[0]["time_s"])
            try:
                receipt = self._client.send(self._battery.id, samples, wait=True, run=run_to_send_to(self._battery))
            except ConflictError:
                if not self._follow_new_run(boot, len(samples)):
                    raise
                continue
            self.report.add(receipt)
            # A relay may run for months, and has no use for past predictions.
            self.report.predictions.clear()
            if receipt.predictions or time.monotonic() >= self._look_at_s:
                self._look(boot)
            if self.fetches_way_home and receipt.predictions:
                self.way_home = self._client.map(self._battery.id)["way_home"]

    def newest(self, boot: int) -> Battery | None:
        """The battery as last seen, unless that was before the vehicle's reboot."""
        newest = self._newest
        return newest[1] if newest is not None and newest[0] == boot else None

    def _change(self, boot: int, changes: list[Change]) -> None:
        """A refusal is told and no more, since the samples are worth having without the change."""
        for setting, value in changes:
            config = self._client.battery(self._battery.id).config
            try:
                (self._change_home if setting == "home" else self._change_load)(config, value)
            except (InvalidRequestError, ConflictError) as error:
                self.tell(f"The vehicle's {setting} was refused: {error}")
                if setting == "load":
                    self._change_load(config, None)
        self._look(boot)

    def _change_home(self, config: Json, home: Json | None) -> None:
        """The reserve is the operator's to set, and outlasts a time with no way home."""
        if stored := config.get("home"):
            self._reserves = {name: stored[name] for name in ("reserve_s", "reserve_ah") if stored.get(name)}
        self.lacks_home = True
        no_place = dict.fromkeys(("east_m", "north_m", "up_m", "latitude_deg", "longitude_deg", "altitude_m"))
        self._client.update_home(self._battery.id, home and {**no_place, **({} if stored else self._reserves), **home})
        self.lacks_home = False

    def _change_load(self, config: Json, route: Json | None) -> None:
        """A route takes the place only of the learned load, or of another route."""
        kind = config["load"]["kind"]
        self._learned_load = config["load"] if kind == "learned" else self._learned_load
        if kind == "route" or (kind == "learned" and route):
            self._client.set_load(self._battery.id, route or self._learned_load)
            self.tell(f"Following a route of {len(route['points'])} points." if route else "Following no route.")
        elif route:
            self.tell(f"The vehicle's route is left out, since the battery has a {kind} load of its own.")

    def _look(self, boot: int) -> None:
        seen = self._client.battery(self._battery.id)
        # Under manual runs, a run that someone else has started is noticed by the refusal of the next samples.
        if run_to_send_to(seen) in (None, self._battery.run):
            self._battery = seen
        self._newest, self._look_at_s = (boot, seen), time.monotonic() + LOOK_EVERY_S

    def _choose_run(self, boot: int, first_s: float) -> None:
        stored = self._client.battery(self._battery.id)
        if stored.time_s is not None:
            moved_s, away_s = first_s - stored.time_s, stored.last_received_age_s or 0.0
            kept_up = moved_s > max(0.0, away_s - CLOCK_SLACK_S)
            if boot == 0 and kept_up and max(moved_s, away_s) < (self._resume_within_s or 0.0):
                self.tell(f"Going on with run {stored.run}.")
            else:
                self.tell(f"Starting run {self._client.start_run(stored.id, keep_health=self._keep_health)}.")
                stored = self._client.battery(stored.id)
        self._boot, self._battery, self._newest = boot, stored, (boot, stored)

    def _follow_new_run(self, boot: int, refused: int) -> bool:
        """Someone may have started a run, as after a swap. Samples that waited meanwhile may be the old pack's."""
        stored = self._client.battery(self._battery.id)
        if self._resume_within_s is None or stored.run == self._battery.run:
            return False
        self.tell(f"Run {stored.run} was started elsewhere. Going on with it, without {refused} waiting samples.")
        self._battery, self._newest = stored, (boot, stored)
        return True
