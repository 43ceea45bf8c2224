"""A run's samples, packed in order of arrival into compressed blocks. Only a run's last block ever grows.

Stored samples carry four more columns among their extras. `NUMBER` follows from a sample's place, so it takes no room.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from prognoser.battery.samples import TIME, Samples, concatenate
from prognoser.schema import Array
from prognoser.store.batteries.tables import batteries
from prognoser.store.engines.bulk import chunks, insert_rows
from prognoser.store.telemetry import codec
from prognoser.store.telemetry.tables import blocks

# A sample's place in its run's order of arrival, from 1, and the Unix time at which it was stored.
NUMBER, STORED_AT = "number", "stored_at"
# The predictions that a sample made due, if any, for a resend to find.
FIRST_SEQUENCE, LAST_SEQUENCE = "first_sequence", "last_sequence"

# A full block of usual readings takes little over 1 kB, so that several fill a page of either database.
BLOCK_SAMPLES = 200
# A block under this size takes in the next samples, since a row of their own would cost more than it holds.
_OPEN_BYTES = 600


class Block(NamedTuple):
    """A row of `blocks`, which `tables` explains."""

    battery: int
    run: int
    first_number: int
    last_number: int
    samples: int
    earliest_s: float
    newest_s: float
    reach_s: float
    stored_at: float
    content: bytes

    def unpack(self) -> Samples:
        return numbered(codec.decode(self.content), self.last_number)


_OTHERS = blocks.alias("others")
_LAST_OF_CURRENT_RUNS = (
    select(blocks)
    .join_from(
        batteries,
        blocks,
        (blocks.c.battery == batteries.c.key)
        & (blocks.c.run == batteries.c.run)
        & (
            blocks.c.first_number
            == select(func.max(_OTHERS.c.first_number))
            .where(_OTHERS.c.battery == batteries.c.key, _OTHERS.c.run == batteries.c.run)
            .correlate(batteries)
            .scalar_subquery()
        ),
    )
    .where(batteries.c.key.in_(bindparam("keys", expanding=True)))
)


def numbered(samples: Samples, last_number: int) -> Samples:
    numbers = np.arange(last_number - len(samples) + 1, last_number + 1, dtype=np.float64)
    return Samples(samples.rows, {**samples.extras, NUMBER: numbers})


def storage_time(unix_s: Array) -> Array:
    """Whole milliseconds compress well. Rounding up keeps retention from taking a sample early."""
    return np.ceil(unix_s * 1000) / 1000


def content_of(samples: Samples) -> bytes:
    return codec.encode(Samples(samples.rows, {name: each for name, each in samples.extras.items() if name != NUMBER}))


def pack(key: int, run: int, samples: Samples, reach_s: float) -> Iterator[Block]:
    """Blocks of samples whose numbers follow each other. `reach_s` is that of the run's block before them."""
    for start in range(0, len(samples), BLOCK_SAMPLES):
        part = samples[start : start + BLOCK_SAMPLES]
        times_s, numbers = part.rows[:, TIME], part.extras[NUMBER]
        earliest_s, newest_s = float(times_s.min()), float(times_s.max())
        reach_s = max(reach_s, newest_s - earliest_s)
        place = key, run, int(numbers[0]), int(numbers[-1]), len(part)
        yield Block(*place, earliest_s, newest_s, reach_s, float(part.extras[STORED_AT][0]), content_of(part))


def append(connection: Connection, by_run: Mapping[tuple[int, int], Sequence[Samples]]) -> None:
    """Store samples, by battery's key and run. The caller has locked the batteries, and not yet changed their rows."""
    last_blocks, rows = {}, list[Any]()
    for keys in chunks(sorted({key for key, _ in by_run})):
        for block in map(Block._make, connection.execute(_LAST_OF_CURRENT_RUNS, {"keys": keys})):
            last_blocks[block.battery, block.run] = block
    for (key, run), parts in by_run.items():
        last = last_blocks.get((key, run))
        if last and _goes_on_with(last, parts[0]):
            first, *others = pack(key, run, concatenate([last.unpack(), *parts]), last.reach_s)
            rows += [first._replace(first_number=last.first_number), *others]
        else:
            rows += pack(key, run, concatenate(parts), last.reach_s if last else 0.0)
    insert_rows(connection, blocks, rows, replace=True)


def _goes_on_with(block: Block, samples: Samples) -> bool:
    is_open = len(block.content) < _OPEN_BYTES and block.samples < BLOCK_SAMPLES
    return is_open and bool(samples.extras[NUMBER][0] == block.last_number + 1)


def between(connection: Connection, key: int, run: int, after_number: int, last_number: int) -> Samples:
    """Those that are in blocks, of the samples past one number and up to another."""
    of_run = (blocks.c.battery == key) & (blocks.c.run == run)
    start = select(func.max(blocks.c.first_number)).where(of_run, blocks.c.first_number <= after_number + 1)
    query = select(blocks).where(of_run, blocks.c.first_number.between(connection.scalar(start) or 0, last_number))
    parts = [Block(*row).unpack() for row in connection.execute(query.order_by(blocks.c.first_number))]
    return concatenate(
        [part[(part.extras[NUMBER] > after_number) & (part.extras[NUMBER] <= last_number)] for part in parts]
    )
