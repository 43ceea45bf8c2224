"""Tables of named numbers that a schema can hold, and store without loss."""

import base64
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from prognoser.schema import Schema

Table = NDArray[np.void]


def blank(layout: np.dtype[np.void], count: int = 0) -> Table:
    """A table whose real numbers are all unknown."""
    records = np.zeros(count, layout)
    for name in layout.names or ():
        if layout[name].base.kind == "f":
            records[name] = np.nan
    return records


def of_latest_runs(checks: Table, kinds: NDArray[np.generic], count: int) -> Table:
    """The checks of the latest `count` runs of each kind. A run's checks share its `number`."""
    numbers, kept = checks["number"], np.zeros(len(checks), bool)
    for is_of_kind in kinds == np.unique(kinds)[:, None]:
        kept |= is_of_kind & (numbers >= np.unique(numbers[is_of_kind])[-count:][0])
    return checks[kept]


def decoded(text: str) -> Table:
    """A stored table, in the layout that it was stored with."""
    return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False).copy()  # type: ignore[no-any-return]


def stored_as(layout: np.dtype[np.void]) -> GetPydanticSchema:
    """Annotates a field of `Table`. Any other layout is refused, so a change to one needs a step in `migrations.py`."""

    def read(value: Any) -> Table:
        records = decoded(value) if isinstance(value, str) else np.asarray(value)
        if records.dtype != layout:
            raise ValueError(f"the table has the columns {records.dtype}, where this version has {layout}")
        return records

    def write(records: Table) -> str:
        np.save(buffer := io.BytesIO(), records, allow_pickle=False)
        return base64.b64encode(buffer.getvalue()).decode()

    writer = core_schema.plain_serializer_function_ser_schema(write, when_used="json")
    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(read, serialization=writer))


def rounded(content: Any) -> Any:
    """Plain content with six digits in each number, which is more than is known and keeps a file readable."""
    match content:
        case Schema():
            return rounded(content.model_dump())
        case np.ndarray():
            return rounded(content.tolist())
        case dict():
            return {name: rounded(value) for name, value in content.items()}
        case list():
            return [rounded(value) for value in content]
        case float():
            return float(f"{content:.6g}")
    return content
