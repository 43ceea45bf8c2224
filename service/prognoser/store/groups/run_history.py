"""An ended run's samples and predictions, by its own key. A battery's run has them in its history, a log in its row."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Column, select

from prognoser.battery.results import Prediction
from prognoser.battery.samples import TIME, concatenate
from prognoser.store.database import Database
from prognoser.store.groups.runs import unknown_run, unpack_samples
from prognoser.store.groups.tables import runs
from prognoser.store.predictions import events
from prognoser.store.telemetry import history

_PAGE = 1000


def pack_predictions(predictions: Sequence[Prediction]) -> bytes:
    return zlib.compress(orjson.dumps([each.model_dump() for each in predictions]))


def samples(db: Database, key: int, most: int | None) -> tuple[history.OptionalColumns, Iterator[history.Sample]]:
    """In order of time: all that retention has left, or at `most` so many, spread over the run."""
    battery, run, log = _row(db, key, runs.c.log)
    if run is not None:
        span = history.Span(battery, run)
        found = iter(history.thinned(db, span, most)) if most else history.in_order_of_time(db, span)
        return history.optional_columns(db, span), found
    whole = unpack_samples(log) if log else concatenate([])
    order = np.argsort(whole.rows[:, TIME], kind="stable")
    if most and len(order) > most:
        order = order[np.linspace(0, len(order) - 1, most).round().astype(int)]
    parts = (whole[order[start : start + _PAGE]] for start in range(0, len(order), _PAGE))
    return history.columns_of([whole]), history.as_sent(parts)


def predictions(db: Database, key: int, after: int) -> Iterator[str]:
    """The JSON of each, past a sequence. A log's are numbered from 1."""
    battery, run, packed = _row(db, key, runs.c.predictions)
    if run is not None:
        return (event.body for event in events.all_of_run(db, "prediction", battery, run, after))
    numbered = enumerate(orjson.loads(zlib.decompress(packed)) if packed else [], 1)
    return (orjson.dumps(each | {"sequence": number}).decode() for number, each in numbered if number > after)


def _row(db: Database, key: int, content: Column[Any]) -> Any:
    with db.read() as connection:
        row = connection.execute(select(runs.c.battery, runs.c.run, content).where(runs.c.key == key)).first()
    if row is None:
        raise unknown_run(key)
    return row
