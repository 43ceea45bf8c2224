"""Places as tuples, which compiled code can work on without allocating."""

import math
from typing import Any

from prognoser.compiled.compiling import inlined, kernel
from prognoser.schema import Array

Triple = tuple[float, float, float]


@inlined
def triple(vector: Any) -> Triple:
    return vector[0], vector[1], vector[2]


@inlined
def put(target: Array, vector: Any) -> None:
    target[0], target[1], target[2] = vector[0], vector[1], vector[2]


@inlined
def clear(values: Array) -> None:
    for index in range(len(values)):
        values[index] = 0.0


@inlined
def plus(first: Any, second: Any, times: float = 1.0) -> Triple:
    return first[0] + times * second[0], first[1] + times * second[1], first[2] + times * second[2]


@inlined
def minus(first: Any, second: Any) -> Triple:
    return plus(first, second, -1.0)


@inlined
def scaled(vector: Any, factor: float) -> Triple:
    return factor * vector[0], factor * vector[1], factor * vector[2]


@inlined
def dot(first: Any, second: Any) -> float:
    product: float = first[0] * second[0] + first[1] * second[1] + first[2] * second[2]
    return product


@inlined
def length(vector: Any) -> float:
    return math.sqrt(dot(vector, vector))


@kernel
def nearest_on_segment(place: Triple, start: Triple, end: Triple) -> tuple[float, float]:
    """The share of the way along it that is nearest to the place, and how far off that is."""
    along, offset = minus(end, start), minus(place, start)
    share = min(max(dot(offset, along) / max(dot(along, along), 1e-12), 0.0), 1.0)
    return share, length(plus(offset, along, -share))
