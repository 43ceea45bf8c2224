"""Carries a vehicle's samples to the service, a run for each boot, and keeps the newest bound."""

from collections.abc import Iterable
from itertools import groupby

from prognoser_client.blocking import Client
from prognoser_client.feeding import Report, say
from prognoser_client.mavlink.vehicle import Sample
from prognoser_client.replies import Battery, Prediction

Stamped = tuple[int, Sample]
"""A sample, after the number of reboots seen before it."""

# How far the vehicle's clock may fall behind the wall's while the bridge is away, and still be the same boot.
CLOCK_SLACK_S = 30.0
# A prediction that two newer ones should have replaced says nothing any more.
STALE_PERIODS = 2
STALE_SLACK_S = 10.0


class Uplink:
    def __init__(self, client: Client, battery: Battery, *, live: bool, keep_health: bool) -> None:
        self.report = Report()
        self._client = client
        self._battery = battery
        self._live = live
        self._keep_health = keep_health
        self._boot: int | None = None
        self._newest: tuple[int, Prediction] | None = None

    def send(self, stamped: Iterable[Stamped]) -> None:
        for boot, group in groupby(stamped, key=lambda pair: pair[0]):
            samples = [sample for _, sample in group]
            if boot != self._boot:
                self._choose_run(samples[0]["time_s"])
                self._boot = boot
            receipt = self._client.send(self._battery.id, samples, wait=True)
            self.report.add(receipt)
            if receipt.predictions:
                self._newest = boot, receipt.predictions[-1]

    def time_remaining_s(self, boot: int, now_s: float) -> float | None:
        """The newest lower bound, counted down to now. None if there is none that can be trusted."""
        if self._newest is None:
            return None
        its_boot, prediction = self._newest
        if its_boot != boot or prediction.time_s is None or prediction.rul_lower_s is None:
            return None
        age_s = now_s - prediction.time_s
        if age_s > STALE_PERIODS * self._battery.config["prediction"]["every_s"] + STALE_SLACK_S:
            return None
        return prediction.rul_lower_s - age_s

    def _choose_run(self, first_s: float) -> None:
        stored = self._client.battery(self._battery.id)
        if stored.time_s is None:
            return
        moved_s = first_s - stored.time_s
        kept_up = moved_s > max(0.0, (stored.last_received_age_s or 0.0) - CLOCK_SLACK_S)
        if self._live and self._boot is None and kept_up:
            say(f"Going on with run {stored.run}.")
            if stored.prediction is not None:
                self._newest = 0, stored.prediction
        else:
            run = self._client.start_run(stored.id, keep_health=self._keep_health)
            say(f"The vehicle's clock has started again: this is run {run}.")
