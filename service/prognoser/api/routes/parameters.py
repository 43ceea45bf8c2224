"""Path and query parameters that several routes take."""

from typing import Annotated, Any, Literal

from fastapi import Path, Query

from prognoser.api.errors import Refusal
from prognoser.api.schemas import LARGEST_COUNT
from prognoser.battery.config import ID_PATTERN
from prognoser.schema import LARGEST
from prognoser.store.fleet import Record

ID_RULE = "1 to 64 letters, digits, `.`, `_` and `-`, starting with a letter or digit."

BatteryId = Annotated[str, Path(alias="id", pattern=ID_PATTERN, description=ID_RULE, examples=["rover-1"])]
RunNumber = Annotated[int | None, Query(ge=1, le=LARGEST_COUNT, description="Default: the current run.")]
AfterSequence = Annotated[int, Query(ge=0, le=LARGEST_COUNT, description="Start past this `sequence`.")]
Format = Annotated[Literal["json", "csv"], Query(description="CSV has all that matches, unless `limit` is given.")]


def seconds(description: str, least: float = -LARGEST) -> Any:
    return Query(ge=least, le=LARGEST, allow_inf_nan=False, description=description)


def existing_run(record: Record, run: int | None) -> int:
    if run is not None and run > record.run:
        raise Refusal(404, "unknown_run", f"Battery '{record.id}' has no run {run}; its latest is {record.run}.")
    return run or record.run
