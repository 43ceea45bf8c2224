"""From logs to discharges, and from discharges to telemetry, with a word to the user on how."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from prognoser.battery.config import BatteryConfig
from prognoser.battery.samples import Samples
from prognoser.logs import Log, LogError, LogOptions, read_log
from prognoser.logs.splitting import split_log
from prognoser.offline.first_use import compile_if_needed
from prognoser.offline.listener import Listener

# A reader's note that starts like this only says where something was found. A note of any other kind is always shown.
_ROUTINE = re.compile(
    r"(format|encoding|sheet|topic|battery|time|(cell )?voltages?|current|power|temperature|leg\w*|motion): "
    r"|discharge is (positive|negative: as )|charge and discharge are told apart"
)
_DOUBTFUL = re.compile(r"assumed|left out|though it is labelled")


@dataclass(frozen=True)
class LogReader:
    """How to read logs, and whom to tell."""

    listener: Listener
    options: LogOptions = LogOptions()  # noqa: RUF009 (it is frozen)
    discharge: int | None = None
    """Which discharge of each log, from 1. Default: all."""

    def discharges(self, *sources: Path | Log) -> list[Log]:
        """The chosen discharges of these logs, in order and at least one each."""
        logs = [self._read(source) for source in sources]
        # It is the filter that tells where a discharge ends.
        compile_if_needed()
        return [discharge for log in logs for discharge in self._split(log)]

    def _read(self, source: Path | Log) -> Log:
        if isinstance(source, Log):
            log = source
        else:
            with self.listener.progress(f"Reading {source.name}"):
                log = read_log(source, self.options)
        *notes, extent = log.notes or [f"{len(log):,} rows"]
        self.listener.reading(f"Read {log.name}: {extent}")
        for note in notes:
            if _DOUBTFUL.search(note) or not _ROUTINE.match(note):
                self.listener.about(log.name, note)
            else:
                self.listener.detail(f"  {note}")
        return log

    def _split(self, log: Log) -> list[Log]:
        found, remark = split_log(log, self.options)
        if remark:
            self.listener.about(log.name, remark + "; --discharge N takes one alone" * (len(found) > 1))
        if self.discharge is None:
            return found
        if not 1 <= self.discharge <= len(found):
            raise LogError(f"{log.name}: --discharge is {self.discharge}, but must be from 1 to {len(found)}")
        return [found[self.discharge - 1]]


def telemetry(logs: Sequence[Log], config: BatteryConfig, send: str | None, listener: Listener) -> list[Samples]:
    """Each discharge as this battery's samples, with the load as `send` says, or else in its steadier form."""
    samples, uncounted, steady = [], [], []
    for log in logs:
        fitted = log.for_pack(config.series, config.parallel)
        if log.cell_voltages_v is not None and fitted.cell_voltages_v is None:
            uncounted.append((log, log.cell_voltages_v.shape[1]))
        form = send or ("current" if fitted.steadier_load() == "current_a" else "power")
        if form == "current" and not send:
            steady.append(log)
        else:
            listener.detail(f"{log.name}: the load is taken as {form}")
        samples.append(fitted.samples("current_a" if form == "current" else "power_w"))
    if uncounted:
        advice = f"to use its cells, --series times --parallel must be {uncounted[0][1]}"
        listener.note(f"{_some([log for log, _ in uncounted])}: using the pack's voltage; {advice}")
    if steady:
        listener.note(
            f"{_some(steady)}: the load is taken as current, which the log holds constant (--send changes that)"
        )
    return samples


def _some(logs: Sequence[Log]) -> str:
    return logs[0].name + f" and {len(logs) - 1} more" * (len(logs) > 1)
