"""History, streamed a page at a time. In CSV an unknown value is an empty cell, and no cell holds a user's text."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

import orjson
from starlette.responses import StreamingResponse

from prognoser.api.batteries import views
from prognoser.battery.fields import CELLS
from prognoser.battery.samples import COLUMNS
from prognoser.store.telemetry import history

_PAGE = 1000
_PREDICTION_COLUMNS = (
    *("run", "sequence", "time_s", "status", "method", "confidence"),
    *("rul_lower_s", "rul_median_s", "rul_upper_s", "rul_mean_s", "rul_std_s"),
    *("completion_probability", "weakest_cell"),
)
# These come last, for programs that take the first release's columns by their places.
_LATER_COLUMNS = ("revision", "trusted", "reason", "provisional", "turn_back_s", "home_probability")


def telemetry_json(samples: Iterator[dict[str, Any]], next_after_s: float | None) -> StreamingResponse:
    """A page of telemetry that may be of any length, as where a sender's clock stands still."""

    def parts() -> Iterator[bytes]:
        yield b'{"samples":['
        comma = b""
        while page := list(islice(samples, _PAGE)):
            yield comma + orjson.dumps(page)[1:-1]
            comma = b","
        yield b'],"next_after_s":' + orjson.dumps(next_after_s) + b"}"

    return StreamingResponse(parts(), media_type="application/json")


def telemetry_csv(name: str, columns: history.OptionalColumns, samples: Iterable[dict[str, Any]]) -> StreamingResponse:
    """Later fields come after the cells, for programs that take the released columns by their places."""
    cells, extras = columns
    header = [*COLUMNS, *(f"cell_{index}_v" for index in range(cells)), *extras]
    rows = (
        [
            *(s[name] for name in COLUMNS),
            *(s[CELLS] or [None] * cells)[:cells],
            *(_as_number(s.get(name)) for name in extras),
        ]
        for s in samples
    )
    return _download(f"{name}-telemetry.csv", header, rows)


def _as_number(value: float | None) -> float | None:
    return int(value) if isinstance(value, bool) else value


def predictions_csv(name: str, bodies: Iterable[str]) -> StreamingResponse:
    def row(body: str) -> list[Any]:
        prediction = orjson.loads(views.with_all_fields(body))
        codes = " ".join(warning["code"] for warning in prediction["warnings"])
        return [*map(prediction.get, _PREDICTION_COLUMNS), codes, *map(prediction.get, _LATER_COLUMNS)]

    return _download(f"{name}-predictions.csv", [*_PREDICTION_COLUMNS, "warnings", *_LATER_COLUMNS], map(row, bodies))


def _download(name: str, header: Sequence[str], rows: Iterator[Sequence[Any]]) -> StreamingResponse:
    def parts(lines: Iterator[Sequence[Any]]) -> Iterator[str]:
        while page := list(islice(lines, _PAGE)):
            text = io.StringIO()
            csv.writer(text).writerows(page)
            yield text.getvalue()

    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(parts(chain([header], rows)), headers=headers, media_type="text/csv")
