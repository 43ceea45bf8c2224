"""Records: classes of named, typed fields that Python and compiled code read alike.

A record class describes a numpy structured type. Compiled code is handed the numpy record, whose fields numba reads as
attributes at no cost. Python is handed an instance of the class, which is a view of the same memory.
"""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

RecordArray = NDArray[np.void]

_NUMPY_TYPES = {float: "<f8", int: "<i8", bool: "?"}


class Record:
    """Annotate each field as `float`, `int`, `bool`, another record class or `Annotated[Array, shape]`.

    A field starts as the value that the class gives it, or else as zero. A record has no methods, since compiled code
    could not call them.
    """

    __slots__ = ("_values",)
    dtype: ClassVar[np.dtype[np.void]]
    blank: ClassVar[bytes]
    """One record whose fields all have their first values."""

    def __init__(self, values: np.void) -> None:
        self._values = values

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__
        cls.dtype = np.dtype([(name, *_numpy_type(kind)) for name, kind in kinds.items()], align=True)
        # The record is built on bytes, so that its padding is zero too and equal records are stored alike.
        blank = np.frombuffer(bytearray(cls.dtype.itemsize), cls.dtype)
        for name, kind in kinds.items():
            if _is_record(kind):
                blank[name] = new_records(kind, 1)
            elif name in vars(cls):
                blank[name] = vars(cls)[name]
            setattr(cls, name, _field(name, kind if _is_record(kind) or kind in (int, bool) else None))
        cls.blank = blank.tobytes()


def new_records(kind: type[Record], count: int) -> RecordArray:
    return np.frombuffer(bytearray(kind.blank * count), kind.dtype)


def copy_records(records: RecordArray, times: int = 1) -> RecordArray:
    # This goes through bytes, since numpy would copy a nested record slowly, field by field.
    return np.frombuffer(bytearray(records.view(np.uint8)) * times, records.dtype)


def copy_shared_fields(target: RecordArray, source: RecordArray) -> None:
    """Copy each field that both have under one name and shape. The target's other fields keep their values."""
    for name in set(target.dtype.names or ()) & set(source.dtype.names or ()):
        if target.dtype[name].names:
            copy_shared_fields(target[name], source[name])
        elif target.dtype[name].shape == source.dtype[name].shape:
            target[name] = source[name]


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Record)


def _numpy_type(kind: Any) -> tuple[Any, ...]:
    if get_origin(kind) is Annotated:
        return "<f8", get_args(kind)[1]
    return (kind.dtype if _is_record(kind) else _NUMPY_TYPES[kind],)


def _field(name: str, convert: Callable[[Any], Any] | None) -> property:
    def read(record: Record) -> Any:
        value = record._values[name]
        return convert(value) if convert else value

    def write(record: Record, value: Any) -> None:
        record._values[name] = value

    return property(read, write)
