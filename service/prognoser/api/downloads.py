"""History as CSV, streamed a page at a time. An unknown value is an empty cell, and no cell holds a user's text."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import orjson
from starlette.responses import StreamingResponse

from prognoser.battery.samples import COLUMNS
from prognoser.store import events, history
from prognoser.store.database import Database
from prognoser.store.fleet import Record

_PAGE = 1000
_PREDICTION_COLUMNS = (
    *("run", "sequence", "time_s", "status", "method", "confidence"),
    *("rul_lower_s", "rul_median_s", "rul_upper_s", "rul_mean_s", "rul_std_s"),
    *("completion_probability", "weakest_cell"),
)


def all_samples(db: Database, span: history.Span) -> Iterator[dict[str, Any]]:
    while page := history.page(db, span, _PAGE):
        yield from page
        span = replace(span, after_s=page[-1]["time_s"])


def telemetry_csv(
    db: Database, battery_id: str, span: history.Span, samples: Iterable[dict[str, Any]]
) -> StreamingResponse:
    cells = history.measured_cells(db, span)
    header = [*COLUMNS, *(f"cell_{index}_v" for index in range(cells))]
    rows = ([*(s[name] for name in COLUMNS), *(s["cell_voltages_v"] or [None] * cells)[:cells]] for s in samples)
    return _download(f"{battery_id}-run{span.run}-telemetry.csv", header, rows)


def predictions_csv(db: Database, record: Record, run: int, after: int, limit: int | None) -> StreamingResponse:
    def rows(after: int) -> Iterator[list[Any]]:
        while page := events.of_run(db, "prediction", record.key, run, after, _PAGE):
            for prediction in (orjson.loads(event.body) for event in page):
                codes = " ".join(warning["code"] for warning in prediction["warnings"])
                yield [*(prediction.get(name) for name in _PREDICTION_COLUMNS), codes]
            after = page[-1].sequence

    name = f"{record.id}-run{run}-predictions.csv"
    return _download(name, [*_PREDICTION_COLUMNS, "warnings"], islice(rows(after), limit))


def _download(name: str, header: Sequence[str], rows: Iterator[Sequence[Any]]) -> StreamingResponse:
    def parts(lines: Iterator[Sequence[Any]]) -> Iterator[str]:
        while page := list(islice(lines, _PAGE)):
            text = io.StringIO()
            csv.writer(text).writerows(page)
            yield text.getvalue()

    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(parts(chain([header], rows)), headers=headers, media_type="text/csv")
