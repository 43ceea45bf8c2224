"""Path and query parameters that several routes take."""

import re
from typing import Annotated, Any, Literal

from fastapi import Path, Query
from starlette.requests import HTTPConnection

from prognoser.api.web.errors import Refusal, invalid
from prognoser.api.web.schemas import LARGEST_COUNT
from prognoser.battery.config import ID_PATTERN
from prognoser.schema import LARGEST
from prognoser.store.batteries.fleet import Record

ID_RULE = "1 to 64 letters, digits, `.`, `_` and `-`, starting with a letter or digit."

BatteryId = Annotated[str, Path(alias="id", pattern=ID_PATTERN, description=ID_RULE, examples=["rover-1"])]
RunNumber = Annotated[int | None, Query(ge=1, le=LARGEST_COUNT, description="Default: the current run.")]
AfterSequence = Annotated[int, Query(ge=0, le=LARGEST_COUNT, description="Start past this `sequence`.")]
AfterName = Annotated[str | None, Query(pattern=f"^$|{ID_PATTERN}", description="The last page's `next`.")]
AfterRun = Annotated[int, Query(ge=0, le=LARGEST_COUNT, description="The last page's `next`.")]
RunsAPage = Annotated[int, Query(ge=1, le=1000, description="Runs a page.")]
Forget = Annotated[
    bool, Query(description="Go ahead even if runs must be learned again whose samples retention has removed.")
]
Correct = Annotated[
    bool,
    Query(description="Apply a new model or filter to the run under way, as is done anyway if its label is doubted."),
]
Format = Annotated[Literal["json", "csv"], Query(description="CSV has all that matches, unless `limit` is given.")]


def seconds(description: str, least: float = -LARGEST) -> Any:
    return Query(ge=least, le=LARGEST, allow_inf_nan=False, description=description)


def expected_run(connection: HTTPConnection) -> int | None:
    """The `run` that a sender means its samples for."""
    text = connection.query_params.get("run")
    if text is not None and not re.fullmatch(r"[1-9][0-9]{0,14}", text):
        raise invalid([("run", "Should be a whole number from 1")])
    return None if text is None else int(text)


def existing_run(record: Record, run: int | None) -> int:
    if run is not None and run > record.run:
        raise Refusal(404, "unknown_run", f"Battery '{record.id}' has no run {run}; its latest is {record.run}.")
    return run or record.run
