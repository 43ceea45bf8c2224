"""Working out what telemetry changes, without writing anything yet."""

import time
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, select

from prognoser.battery.samples import FIRST_CELL, TIME, Samples
from prognoser.prognosis import Battery, Tracker, advance
from prognoser.schema import Array, ConfigError
from prognoser.store import queue
from prognoser.store.bulk import chunks
from prognoser.store.configs import ConfigCache
from prognoser.store.errors import Backlogged, TooMuchWork, UnknownBattery
from prognoser.store.tables import samples

MAX_SNAPSHOT_BYTES = 64 * 2**20
# Filtering stops this often to see whether the snapshots are over that limit.
_ADVANCE_READINGS = 5000
# One battery may fill only this much of the backlog, so that it cannot shut out the others.
BATTERY_SHARE = 0.1

Upload = Mapping[str, Samples]
"""One request's samples by battery id, stored whole or not at all."""


class Account(NamedTuple):
    """A battery's row, as ingest reads and changes it."""

    id: str
    key: int
    version: int
    revision: str
    run: int
    samples: int
    due: int
    tracker: bytes
    published: int
    cost_s: float


class Receipt(NamedTuple):
    """What became of one battery's samples. They made due the sequences after `due_before`, up to `due`."""

    accepted: int
    duplicates: int
    late: int
    key: int
    run: int
    due_before: int
    due: int
    slow: bool


class _Step(NamedTuple):
    account: Account
    receipt: Receipt
    rows: Array
    snapshots: list[tuple[float | None, bytes]]


_STORED_TIMES = select(samples.c.time_s).where(
    samples.c.battery == bindparam("key"),
    samples.c.run == bindparam("run"),
    samples.c.time_s.in_(bindparam("times", expanding=True)),
)


class Changes:
    """The rows that some uploads add to `samples` and `snapshots`, and the accounts that they leave behind."""

    def __init__(self, connection: Connection, configs: ConfigCache, accounts: Iterable[Account], max_backlog: int):
        self.accounts = {account.id: account for account in accounts}
        self.changed: dict[str, Account] = {}
        self.sample_rows: list[tuple[Any, ...]] = []
        self.snapshot_rows: list[tuple[Any, ...]] = []
        self.now = time.time()
        self._connection, self._configs, self._max_backlog = connection, configs, max_backlog
        self._added_times: dict[int, set[float]] = {}

    def estimate_s(self, upload: Upload) -> float:
        """Roughly how long `add` would take."""
        total_s = 0.0
        for battery_id, batch in upload.items():
            battery = self._battery(battery_id)
            reading_s = 5e-4 if battery.cell.is_python or battery.config.estimator == "filterpy" else 3e-6
            total_s += 5e-5 + reading_s * len(batch) * battery.cell_count
        return total_s

    def add(self, upload: Upload) -> dict[str, Receipt]:
        """If this raises, nothing of the upload is kept."""
        steps, room = [], MAX_SNAPSHOT_BYTES
        for battery_id, batch in upload.items():
            steps.append(self._filter(battery_id, batch.rows, room))
            room -= sum(len(tracker) for _, tracker in steps[-1].snapshots)
        for step in steps:
            if len(step.rows):
                self._keep(step)
        return {step.account.id: step.receipt for step in steps}

    def _battery(self, battery_id: str) -> Battery:
        account = self.accounts.get(battery_id)
        if account is None:
            raise UnknownBattery(battery_id)
        return self._configs.load(self._connection, account.key, account.revision).battery

    def _filter(self, battery_id: str, sent: Array, room: int) -> _Step:
        battery, account = self._battery(battery_id), self.accounts[battery_id]
        cells = sent.shape[1] - FIRST_CELL
        if cells and cells != battery.cell_count:
            cause = f"battery '{battery_id}' has {battery.cell_count} cells (series × parallel), not {cells}"
            raise ConfigError("cell_voltages_v", cause)
        tracker = Tracker.from_bytes(account.tracker)
        rows, late = self._drop_duplicates(account, tracker.time_s, sent)
        snapshots: list[tuple[float | None, bytes]] = []
        stride = max(1, _ADVANCE_READINGS // battery.cell_count)
        for start in range(0, len(rows), stride):
            tracker, due = advance(battery, tracker, Samples(rows[start : start + stride]))
            if due and not snapshots:
                self._check_backlog(account)
            for snapshot in due:
                snapshots.append((snapshot.time_s, snapshot.to_bytes()))
                room -= len(snapshots[-1][1])
                if room < 0:
                    raise TooMuchWork(
                        "These samples make too many predictions due at once. "
                        "Send fewer in a request, or raise prediction.every_s."
                    )
        last = account.due + len(snapshots)
        counts = len(rows) - late, len(sent) - len(rows), late
        receipt = Receipt(*counts, account.key, account.run, account.due, last, account.cost_s >= queue.SLOW_S)
        after = account._replace(samples=account.samples + len(rows), due=last, tracker=tracker.to_bytes())
        return _Step(after, receipt, rows, snapshots)

    def _drop_duplicates(self, account: Account, newest_s: float | None, rows: Array) -> tuple[Array, int]:
        """The rows whose times are new, and how many of those are late."""
        times: list[float] = rows[:, TIME].tolist()
        newest_s = -np.inf if newest_s is None else newest_s
        seen = self._already_stored(account, [time_s for time_s in times if time_s <= newest_s])
        kept, late = [], 0
        for index, time_s in enumerate(times):
            if time_s not in seen:
                seen.add(time_s)
                kept.append(index)
                if time_s > newest_s:
                    newest_s = time_s
                else:
                    late += 1
        return rows if len(kept) == len(rows) else rows[kept], late

    def _already_stored(self, account: Account, times: list[float]) -> set[float]:
        found = self._added_times.get(account.key, set()).intersection(times)
        for chunk in chunks(times):
            found.update(
                self._connection.scalars(_STORED_TIMES, {"key": account.key, "run": account.run, "times": chunk})
            )
        return found

    @cached_property
    def _backlog(self) -> int:
        return queue.backlog(self._connection)

    def _check_backlog(self, account: Account) -> None:
        pending = account.due - account.published
        if pending >= BATTERY_SHARE * self._max_backlog:
            raise Backlogged(f"Battery '{account.id}' has {pending} predictions pending. Send this again shortly.")
        if self._backlog + len(self.snapshot_rows) >= self._max_backlog:
            raise Backlogged("The workers are too far behind. Send this again shortly.")

    def _keep(self, step: _Step) -> None:
        account, rows = step.account, step.rows
        self.accounts[account.id] = self.changed[account.id] = account
        key, run, now = account.key, account.run, self.now
        values = rows[:, :FIRST_CELL].tolist()
        self._added_times.setdefault(key, set()).update([row[TIME] for row in values])
        self.sample_rows += [(key, run, *row, cells, now) for row, cells in zip(values, _pack_cells(rows), strict=True)]
        self.snapshot_rows += [
            (key, sequence, run, time_s, account.revision, now, tracker)
            for sequence, (time_s, tracker) in enumerate(step.snapshots, step.receipt.due_before + 1)
        ]


def _pack_cells(rows: Array) -> list[bytes | None]:
    if rows.shape[1] == FIRST_CELL:
        return [None] * len(rows)
    cells = rows[:, FIRST_CELL:].astype("<f8")
    absent = np.isnan(cells).all(axis=1).tolist()
    return [None if missing else voltages.tobytes() for voltages, missing in zip(cells, absent, strict=True)]
