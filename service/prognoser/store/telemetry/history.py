"""Stored telemetry as it was sent. A read in order of time costs what it returns, however long the history is."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from prognoser.battery.fields import CELLS
from prognoser.battery.samples import COLUMNS, EXTRAS, FIRST_CELL, TIME, Samples, concatenate
from prognoser.schema import Array
from prognoser.store.database import Database
from prognoser.store.telemetry import blocks
from prognoser.store.telemetry.reader import RunReader, within

# A sample always has these fields, null if they are unknown. It has any other only if that is known.
_ALL_UNKNOWN = dict.fromkeys((*COLUMNS, CELLS))

Sample = dict[str, Any]


@dataclass(frozen=True)
class Span:
    """Part of one run: from `from_s` to `to_s`, both included, and past `after_s`."""

    key: int
    run: int
    from_s: float | None = None
    to_s: float | None = None
    after_s: float | None = None

    @property
    def ends_s(self) -> tuple[float, float]:
        """Its earliest and its latest time, both included."""
        past_s = -math.inf if self.after_s is None else math.nextafter(self.after_s, math.inf)
        return past_s if self.from_s is None else max(self.from_s, past_s), math.inf if self.to_s is None else self.to_s

    def reader(self, db: Database) -> RunReader:
        return RunReader(db.read, self.key, self.run)


class OptionalColumns(NamedTuple):
    """What some samples carry beyond `COLUMNS`."""

    cells: int
    extras: list[str]


def page(db: Database, span: Span, limit: int) -> list[Sample]:
    """The earliest samples. Those that share a time are in order of arrival."""
    return list(islice(in_order_of_time(db, span), limit))


def in_order_of_time(db: Database, span: Span) -> Iterator[Sample]:
    return as_sent(span.reader(db).in_order_of_time(*span.ends_s))


def in_order_of_arrival(db: Database, span: Span) -> Iterator[Sample]:
    return as_sent(within(part, *span.ends_s) for part in span.reader(db).in_order_of_arrival())


def as_they_came(db: Database, span: Span, every: int) -> Samples:
    """The first of every so many samples, in order of arrival."""
    parts = []
    for part in span.reader(db).in_order_of_arrival():
        chosen = within(part[(part.extras[blocks.NUMBER] - 1) % every == 0], *span.ends_s)
        parts.append(Samples(chosen.rows, {name: each for name, each in chosen.extras.items() if name in EXTRAS}))
    return concatenate(parts)


def thinned(db: Database, span: Span, points: int) -> list[Sample]:
    """At most `points` samples, evenly spread in time from the first to the last."""
    earliest, run = page(db, span, points + 1), span.reader(db)
    if len(earliest) <= points or (last_s := run.last_time_s(*span.ends_s)) is None:
        return earliest[:points]
    marks_s = np.linspace(earliest[0]["time_s"], last_s, points).clip(max=last_s)
    # Marks that are blocks apart are each looked up. Otherwise it is quicker to read straight through.
    is_sparse = (last_s - marks_s[0]) / points > 2 * run.reach_s
    searches = np.array_split(marks_s, points if is_sparse else 1)
    found = concatenate([part for marks in searches for part in _first_at(run, marks, last_s)])
    return list(as_sent([found[np.unique(found.rows[:, TIME], return_index=True)[1]]]))


def _first_at(run: RunReader, marks_s: Array, last_s: float) -> Iterator[Samples]:
    """The first sample at or past each mark."""
    for part in run.in_order_of_time(float(marks_s[0]), last_s):
        places = np.searchsorted(part.rows[:, TIME], marks_s)
        yield part[places[places < len(part)]]
        if not len(marks_s := marks_s[places == len(part)]):
            return


def optional_columns(db: Database, span: Span) -> OptionalColumns:
    """This one reads the whole span."""
    return columns_of(span.reader(db).in_any_order(*span.ends_s))


def columns_of(parts: Iterable[Samples]) -> OptionalColumns:
    cells, known = 0, set[str]()
    for part in parts:
        if not np.isnan(part.rows[:, FIRST_CELL:]).all():
            cells = part.rows.shape[1] - FIRST_CELL
        known.update(name for name, values in part.extras.items() if not np.isnan(values).all())
    return OptionalColumns(cells, [name for name in EXTRAS if name in known])


def as_sent(parts: Iterable[Samples]) -> Iterator[Sample]:
    return (_ALL_UNKNOWN | record for part in parts for record in part.to_records())
