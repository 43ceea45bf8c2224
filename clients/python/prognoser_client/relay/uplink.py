"""Carries a vehicle's samples to the service, a run for each boot, and keeps the newest bound."""

from collections.abc import Callable, Iterable
from itertools import groupby

from prognoser_client.blocking import Client
from prognoser_client.bodies import Json
from prognoser_client.feeding import Report
from prognoser_client.replies import Battery

Stamped = tuple[int, Json]
"""A sample, after the number of reboots seen before it."""

# How far the vehicle's clock may fall behind the wall's while the bridge is away, and still be the same boot.
CLOCK_SLACK_S = 30.0


class Uplink:
    def __init__(
        self,
        client: Client,
        battery: Battery,
        tell: Callable[[str], None],
        *,
        resume_within_s: float,
        keep_health: bool,
    ) -> None:
        self.tell = tell
        self.report = Report(tell)
        self._client = client
        self._battery = battery
        self._resume_within_s = resume_within_s
        self._keep_health = keep_health
        self._boot: int | None = None
        self._newest: tuple[int, Battery] | None = None

    def send(self, stamped: Iterable[Stamped]) -> None:
        for boot, group in groupby(stamped, key=lambda pair: pair[0]):
            samples = [sample for _, sample in group]
            if boot != self._boot:
                self._choose_run(boot, samples[0]["time_s"])
                self._boot = boot
            receipt = self._client.send(self._battery.id, samples, wait=True)
            self.report.add(receipt)
            # A relay may run for months, and has no use for past predictions.
            self.report.predictions.clear()
            if receipt.predictions:
                self._newest = boot, self._client.battery(self._battery.id)

    def newest(self, boot: int) -> Battery | None:
        """The battery as of its newest prediction, unless that is from before the vehicle's reboot."""
        newest = self._newest
        return newest[1] if newest is not None and newest[0] == boot else None

    def _choose_run(self, boot: int, first_s: float) -> None:
        stored = self._client.battery(self._battery.id)
        if stored.time_s is None:
            return
        moved_s = first_s - stored.time_s
        away_s = stored.last_received_age_s or 0.0
        kept_up = moved_s > max(0.0, away_s - CLOCK_SLACK_S)
        if boot == 0 and kept_up and max(moved_s, away_s) < self._resume_within_s:
            self.tell(f"Going on with run {stored.run}.")
            self._newest = 0, stored
        else:
            run = self._client.start_run(stored.id, keep_health=self._keep_health)
            self.tell(f"Starting run {run}.")
