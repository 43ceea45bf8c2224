"""Records: classes of named, typed fields that Python and compiled code read alike.

A record class describes a numpy structured type. Compiled code is handed the numpy record, whose fields numba reads as
attributes at no cost. Python is handed an instance of the class, which is a view of the same memory.
"""

import struct
from typing import Annotated, Any, ClassVar, Self, TypeVar, cast, get_args, get_origin

import numba
import numpy as np
from numpy.typing import NDArray

RecordArray = NDArray[np.void]
Kind = TypeVar("Kind", bound="Record")

_NUMPY_TYPES = {float: "<f8", int: "<i8", bool: "?"}
# Python reads fields through these, since numpy takes several times as long to find one in a record.
_FORMATS = {float: struct.Struct("<d"), int: struct.Struct("<q"), bool: struct.Struct("?")}


class Record:
    """Annotate each field as `float`, `int`, `bool`, another record class or `Annotated[Array, shape]`.

    A field starts as the value that the class gives it, or else as zero. A record has no methods, since compiled code
    could not call them.
    """

    __slots__ = ("_memory", "_start")
    dtype: ClassVar[np.dtype[np.void]]
    blank: ClassVar[bytes]
    """One record whose fields all have their first values."""

    def __init__(self, memory: memoryview, start: int) -> None:
        self._memory, self._start = memory, start

    @classmethod
    def at(cls, records: RecordArray, index: int) -> Self:
        """A view of one of these records."""
        return cls(records[index : index + 1 or None].view(np.uint8).data, 0)

    def __init_subclass__(cls) -> None:
        kinds = cls.__annotations__
        cls.dtype = np.dtype([(name, *_numpy_type(kind)) for name, kind in kinds.items()], align=True)
        # The record is built on bytes, so that its padding is zero too and equal records are stored alike.
        blank = np.frombuffer(bytearray(cls.dtype.itemsize), cls.dtype)
        offsets = {name: field[1] for name, field in (cls.dtype.fields or {}).items()}
        for name, kind in kinds.items():
            if _is_record(kind):
                blank[name] = new_records(kind, 1)
            elif name in vars(cls):
                blank[name] = vars(cls)[name]
            setattr(cls, name, _field(kind, offsets[name]))
        cls.blank = blank.tobytes()


def passable(record: Kind) -> Kind:
    """What to give a compiled entry point for this record."""
    if numba.config.DISABLE_JIT:
        return record
    return cast(Kind, np.frombuffer(record._memory, record.dtype, 1, record._start)[0])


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


def _field(kind: Any, offset: int) -> property:
    if _is_record(kind):
        return property(lambda record: kind(record._memory, record._start + offset))
    return _array_field(get_args(kind)[1], offset) if get_origin(kind) is Annotated else _number_field(kind, offset)


def _array_field(shape: tuple[int, ...], offset: int) -> property:
    def read(record: Record) -> Any:
        return np.ndarray(shape, np.float64, record._memory, record._start + offset)

    def write(record: Record, values: Any) -> None:
        read(record)[...] = values

    return property(read, write)


def _number_field(kind: type, offset: int) -> property:
    # numpy's floats divide by zero as compiled code does, where Python's would raise.
    form, convert = _FORMATS[kind], np.float64 if kind is float else kind

    def read(record: Record) -> Any:
        return convert(form.unpack_from(record._memory, record._start + offset)[0])

    def write(record: Record, value: Any) -> None:
        form.pack_into(record._memory, record._start + offset, kind(value))

    return property(read, write)
