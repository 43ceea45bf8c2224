"""Long lists of steps in little memory, for a service that holds many configs and seldom reads their steps again."""

import zlib
from collections.abc import Iterator, Sequence
from types import GenericAlias
from typing import Generic, TypeVar, cast, overload

from pydantic import TypeAdapter

from prognoser.schema import Schema

Step = TypeVar("Step", bound=Schema)
Spec = TypeVar("Spec", bound=Schema)

# As an object, a step takes 500 to 1,500 bytes. Lists of up to this many steps are not worth packing.
_LONGEST_UNPACKED = 1000


class Packed(Sequence[Step], Generic[Step]):
    """Steps as compressed JSON. Each access unpacks them all, so make a list of them to read more than one."""

    def __init__(self, steps: list[Step]) -> None:
        self._kind, self._length = type(steps[0]), len(steps)
        self._data = zlib.compress(self._adapter().dump_json(steps, exclude_none=True), level=1)

    def _adapter(self) -> TypeAdapter[list[Step]]:
        return TypeAdapter(cast("type[list[Step]]", GenericAlias(list, self._kind)))

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Step]:
        return iter(self._adapter().validate_json(zlib.decompress(self._data)))

    @overload
    def __getitem__(self, which: int) -> Step: ...
    @overload
    def __getitem__(self, which: slice) -> list[Step]: ...
    def __getitem__(self, which: int | slice) -> Step | list[Step]:
        return list(self)[which]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Sequence) and len(self) == len(other) and list(self) == list(other))

    __hash__ = None  # type: ignore[assignment]


def packed(load: Spec) -> Spec:
    """An equal load, with any long list of steps packed."""
    lists = {name: Packed(value) for name, value in load if isinstance(value, list) and len(value) > _LONGEST_UNPACKED}
    return load.model_copy(update=lists) if lists else load
