"""Many distributions as one table, so that a plan of thousands is transformed in one go."""

import math
from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.special import ndtr

from prognoser.compiled.compiling import brief, inlined
from prognoser.schema import Array, Indices
from prognoser.uncertainty.distributions import Distribution, Lognormal, Normal, Uniform
from prognoser.uncertainty.normal import normal_cdf, normal_quantile

_NORMAL, _LOGNORMAL, _UNIFORM = range(3)
# The table's columns. The last two say where a distribution is cut off, as probabilities of the whole of it.
_KIND, _LOCATION, _SCALE, _LOW, _HIGH, _COLUMNS = range(6)
# A probability is kept this far from 0 and 1, where its normal quantile is infinite.
_SMALLEST_TAIL = 1e-15
# A distribution that has less probability than this left to it is taken for a certain value.
_LEAST_PROBABILITY = 1e-10


class Marginals:
    """A row of `table` for each distribution. Nothing changes a table once it is here."""

    __slots__ = ("_medians", "table")

    def __init__(self, table: Array, medians: Array | None = None) -> None:
        self.table, self._medians = table, medians

    @classmethod
    def of(cls, distributions: Iterable[Distribution]) -> Self:
        return cls(np.array([_row(each) for each in distributions], dtype=float).reshape(-1, _COLUMNS))

    @classmethod
    def certain(cls, values: Array) -> Self:
        table = np.tile(_row(0.0), (len(values), 1))
        table[:, _LOCATION] = values
        return cls(table)

    @classmethod
    def lognormal(cls, median: float, log_variance: float) -> Self:
        if not log_variance > 0:
            return cls.of([median])
        return cls(np.array([[_LOGNORMAL, math.log(median), math.sqrt(log_variance), 0.0, 1.0]]), np.array([median]))

    @classmethod
    def joined(cls, *parts: "Marginals") -> Self:
        return cls(np.concatenate([part.table for part in parts]))

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, which: Indices | slice) -> "Marginals":
        return Marginals(self.table[which])

    def __add__(self, other: "Marginals") -> "Marginals":
        return Marginals.joined(self, other)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Marginals) and np.array_equal(self.table, other.table)

    __hash__ = None  # type: ignore[assignment]

    @property
    def location(self) -> Array:
        """Where `scale` is zero, this is the certain value."""
        return self.table[:, _LOCATION]

    @property
    def scale(self) -> Array:
        return self.table[:, _SCALE]

    @property
    def medians(self) -> Array:
        if self._medians is None:
            self._medians = self.at(np.zeros((1, len(self.table))))[0]
        return self._medians

    def at(self, u: Array) -> Array:
        """The probability integral transform of each column of u."""
        values = np.array(u, dtype=float, order="C")
        if values.ndim != 2 or values.shape[1] != len(self.table):
            raise ValueError(f"u needs a row for each draw and {len(self.table)} columns")
        _transform(self.table, values)
        return values

    def times(self, factor: Array | float) -> "Marginals":
        """The distributions of each value times a positive factor."""
        table, factors = self.table.copy(), np.empty(len(self.table))
        factors[:] = factor
        _multiply(table, factors)
        return Marginals(table)

    def first_exceeding(self, value: float) -> "Marginals":
        """The same, given that the first is more than a positive `value`. If it cannot be, it is `value`."""
        kind, location, scale, low, high = self.table[0]
        if scale == 0:
            return self
        z, table = ((math.log(value) if kind == _LOGNORMAL else value) - location) / scale, self.table.copy()
        table[0, _LOW] = max(low, z if kind == _UNIFORM else ndtr(z))
        if table[0, _LOW] > high - _LEAST_PROBABILITY:
            table[0] = _row(value)
        return Marginals(table)


def _row(distribution: Distribution) -> tuple[float, float, float, float, float]:
    # This comes first, since a long plan is mostly certain values, and pydantic is slow to tell its classes apart.
    if isinstance(distribution, float | int):
        return _NORMAL, distribution, 0.0, 0.0, 1.0
    match distribution:
        case Normal(std=0) | Lognormal(std=0):
            return _row(distribution.mean)
        case Normal(mean=mean, std=std, min=low, max=high):
            below = 0.0 if low is None else ndtr((low - mean) / std)
            return _NORMAL, mean, std, below, 1.0 if high is None else ndtr((high - mean) / std)
        case Lognormal(mean=mean, std=std):
            log_variance = math.log1p((std / mean) ** 2)
            return _LOGNORMAL, math.log(mean) - log_variance / 2, math.sqrt(log_variance), 0.0, 1.0
        case Uniform(min=low, max=high):
            return _UNIFORM, low, high - low, 0.0, 1.0
        case _:
            return _row(float(distribution))


@inlined
def _value_at(row: Array, u: float) -> float:
    if row[_KIND] == _UNIFORM or row[_LOW] > 0 or row[_HIGH] < 1:
        u = row[_LOW] + (row[_HIGH] - row[_LOW]) * normal_cdf(u)
        if row[_KIND] != _UNIFORM:
            u = normal_quantile(min(max(u, _SMALLEST_TAIL), 1 - _SMALLEST_TAIL))
    value: float = row[_LOCATION] + row[_SCALE] * u
    return math.exp(value) if row[_KIND] == _LOGNORMAL else value


@brief
def _transform(table: Array, draws: Array) -> None:
    for draw in range(len(draws)):
        for column in range(len(table)):
            draws[draw, column] = _value_at(table[column], draws[draw, column])


@brief
def _multiply(table: Array, factors: Array) -> None:
    for row in range(len(table)):
        if table[row, _KIND] == _LOGNORMAL:
            table[row, _LOCATION] += math.log(factors[row])
        else:
            table[row, _LOCATION] *= factors[row]
            table[row, _SCALE] *= factors[row]
