"""`prognoser replay`: stream a log to a service."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import TYPE_CHECKING, Annotated, Any

import typer

from prognoser.cli.common import BatteryFlags, LogFlags, LogPath, command, note
from prognoser_rover.options import Speed

if TYPE_CHECKING:
    from prognoser.battery.samples import Samples
    from prognoser_client import Battery, Client

# So many equal samples, ending at the same place in the run, are the same log.
COMPARED = 200
# Samples become dictionaries this many at a time, since those take far more memory.
_PAGE = 1000


@command
def replay(
    log: LogPath,
    battery: Annotated[str, typer.Option(metavar="ID", help="Made if new; otherwise only the flags given change it.")],
    reading: LogFlags,
    flags: BatteryFlags,
    url: Annotated[
        str, typer.Option(help="The service. Its key is read from PROGNOSER_API_KEY.")
    ] = "http://127.0.0.1:8000",
    speed: Speed = math.inf,
    new_run: Annotated[bool, typer.Option("--new-run", help="Send the log anew even if it is stored.")] = False,
    retry_for_s: Annotated[float, typer.Option(min=0, help="How long to wait for an absent service.")] = 30.0,
) -> None:
    """Stream a log to a service, a run for each discharge. Run again, it goes on from where it stopped."""
    from prognoser.battery.config import BatteryConfig
    from prognoser.offline.reading import telemetry
    from prognoser_client import Client, NotFoundError
    from prognoser_client.feeding import Report, amend, exit_on_error, paced, run_to_send_to

    settings, reader = flags.settings(), reading.reader()
    discharges = reader.discharges(log)
    with exit_on_error(), Client(url, retry_for_s=retry_for_s) as client:
        known = None
        with suppress(NotFoundError):
            known = client.battery(battery).config
        changes = settings.battery_config(reader.listener, known).model_dump(mode="json", exclude_unset=True)
        stored = amend(client, battery, changes)
        config = BatteryConfig.model_validate(stored.config)
        sign = -1.0 if config.discharge_sign == "negative" else 1.0
        runs = [_Run(samples, sign) for samples in telemetry(discharges, config, flags.send, reader.listener)]
        resumed = None if new_run else next((run for run in runs if run.resumes(client, stored)), None)
        report = Report()
        for run in runs[runs.index(resumed) if resumed else 0 :]:
            done = stored.samples if run is resumed else 0
            if done:
                note(f"Run {stored.run} already has {done} samples of this log; --new-run sends it anew.")
            elif client.battery(battery).samples:
                note(f"Starting run {client.start_run(battery, keep_health=flags.keep_health)}.")
            number = run_to_send_to(client.battery(battery))
            # What is stored is sent again at once, for its predictions.
            report.add(client.send(battery, run.records(0, done), wait=True, run=number))
            for batch in paced(run.records(done), speed):
                report.add(client.send(battery, batch, wait=True, run=number))
        note(str(report))


class _Run:
    """One discharge as telemetry."""

    def __init__(self, samples: "Samples", sign: float) -> None:
        self._samples = samples
        self._sign = sign

    def records(self, start: int, stop: int | None = None) -> Iterator[dict[str, Any]]:
        wanted = self._samples[start:stop]
        for record in chain.from_iterable(
            wanted[first : first + _PAGE].to_records() for first in range(0, len(wanted), _PAGE)
        ):
            for load in record.keys() & {"power_w", "current_a"}:
                record[load] *= self._sign
            if "cell_voltages_v" in record:
                record.pop("voltage_v", None)
            yield record

    def resumes(self, client: "Client", stored: "Battery") -> bool:
        """Whether the battery's current run is this discharge, or the start of it.

        If that was sent with no motion, as by an older release, the rest goes without it too.
        """
        whole = self._samples
        for self._samples in (whole, replace(whole, extras={})):
            if self._begins(client, stored):
                return True
        self._samples = whole
        return False

    def _begins(self, client: "Client", stored: "Battery") -> bool:
        if not 0 < stored.samples <= len(self._samples):
            return False
        ours = list(self.records(max(0, stored.samples - COMPARED), stored.samples))
        if ours[-1]["time_s"] != stored.time_s:
            return False
        theirs = client.telemetry(stored.id, from_s=ours[0]["time_s"])
        return len(ours) == len(theirs) and all(a.items() <= b.items() for a, b in zip(ours, theirs, strict=True))
