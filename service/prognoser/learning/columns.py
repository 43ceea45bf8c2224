"""Tables of named numbers that a schema can hold, and store without loss."""

import base64
import io
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetPydanticSchema
from pydantic_core import core_schema

from prognoser.compiled.records import copy_shared_fields

Table = NDArray[np.void]


def blank(layout: np.dtype[np.void], count: int = 0) -> Table:
    """A table whose real numbers are all unknown."""
    records = np.zeros(count, layout)
    for name in layout.names or ():
        if layout[name].base.kind == "f":
            records[name] = np.nan
    return records


def stored_as(layout: np.dtype[np.void]) -> GetPydanticSchema:
    """Annotates a field of `Table`. Columns are stored by name, so a layout may gain some: they read as unknown."""

    def read(value: Any) -> Table:
        if not isinstance(value, str):
            return np.asarray(value, layout)
        stored = np.load(io.BytesIO(base64.b64decode(value)), allow_pickle=False)
        records = blank(layout, len(stored))
        copy_shared_fields(records, stored)
        return records

    def write(records: Table) -> str:
        np.save(buffer := io.BytesIO(), records, allow_pickle=False)
        return base64.b64encode(buffer.getvalue()).decode()

    writer = core_schema.plain_serializer_function_ser_schema(write, when_used="json")
    return GetPydanticSchema(lambda *_: core_schema.no_info_plain_validator_function(read, serialization=writer))
