"""Uncertain inputs, each a map from independent standard normals u to its own values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from prognoser.schema import Array, Indices
from prognoser.uncertainty.distributions import Distribution, Lognormal, Normal, Uniform

_NORMAL, _LOGNORMAL, _UNIFORM = range(3)
# A probability is kept this far from 0 and 1, where its normal quantile is infinite.
_SMALLEST_TAIL = 1e-15
# A distribution that has less probability than this left to it is taken for a certain value.
_LEAST_PROBABILITY = 1e-10

# What rounding may do to a matrix of correlations: lift one above 1, make two differ, leave a variance in a direction
# that has none, and leave something over once all directions are taken out.
_ABOVE_ONE, _ASYMMETRY, _NO_VARIANCE, _LEFT_OVER = 1e-3, 1e-6, 1e-10, 1e-4


class Input:
    """Variables from one source of uncertainty: values = place(shape(u)), one row a draw."""

    source: str
    dimension: int

    def shape(self, u: Array) -> Array:
        """Give each column of u its own distribution."""
        return u

    def place(self, shaped: Array) -> Array:
        """An affine map from the shaped columns to the values."""
        return shaped


class Scaled(Input):
    """Independent normals about zero."""

    def __init__(self, stds: Array, source: str) -> None:
        self.source, self.stds, self.dimension = source, stds, len(stds)

    def place(self, shaped: Array) -> Array:
        return shaped * self.stds


class Correlated(Input):
    """A multivariate normal. A singular covariance takes fewer standard normals than it has values."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike, source: str = "state") -> None:
        self.source = source
        self.mean = np.asarray(mean, dtype=float)
        self.root = _matrix_root(np.asarray(covariance, dtype=float))
        self.dimension = self.root.shape[1]

    def place(self, shaped: Array) -> Array:
        values: Array = self.mean + shaped @ self.root.T
        return values


def _matrix_root(covariance: Array) -> Array:
    """L with L Lᵀ = covariance and as few columns as its rank, by pivoted Cholesky on the correlations."""
    variances = covariance.diagonal()
    if variances.min(initial=0.0) < 0:
        raise ValueError("a variance is negative")
    # States differ in scale by many orders of magnitude, so rank is judged without units.
    stds = np.sqrt(variances)
    scales = np.where(stds > 0, stds, 1e-100)
    rest = covariance / scales / scales[:, None]
    if np.abs(rest).max(initial=0.0) > 1 + _ABOVE_ONE:
        raise ValueError("the covariance is not positive semi-definite")
    if np.abs(rest - rest.T).max(initial=0.0) > _ASYMMETRY:
        raise ValueError("the covariance is not symmetric")
    columns = []
    for _ in range(len(rest)):
        pivot = rest.diagonal().argmax()
        if rest[pivot, pivot] < _NO_VARIANCE:
            break
        columns.append(rest[pivot] / math.sqrt(rest[pivot, pivot]))
        rest = rest - columns[-1] * columns[-1][:, None]
    if np.abs(rest).max(initial=0.0) > _LEFT_OVER:
        raise ValueError("the covariance is not positive semi-definite")
    root: Array = (np.array(columns).reshape(len(columns), len(stds)) * stds).T
    return root


def _row(distribution: Distribution) -> tuple[float, float, float, float, float]:
    match distribution:
        case Normal(mean=mean, std=std, min=low, max=high) if std > 0:
            below = 0.0 if low is None else ndtr((low - mean) / std)
            return _NORMAL, mean, std, below, 1.0 if high is None else ndtr((high - mean) / std)
        case Lognormal(mean=mean, std=std) if std > 0:
            log_variance = math.log1p((std / mean) ** 2)
            return _LOGNORMAL, math.log(mean) - log_variance / 2, math.sqrt(log_variance), 0.0, 1.0
        case Normal(mean=mean) | Lognormal(mean=mean):
            return _NORMAL, mean, 0.0, 0.0, 1.0
        case Uniform(min=low, max=high):
            return _UNIFORM, low, high - low, 0.0, 1.0
        case _:
            return _NORMAL, distribution, 0.0, 0.0, 1.0


@dataclass(frozen=True, eq=False)
class Marginals:
    """Many distributions as columns, so that a plan of thousands is transformed in one go."""

    kind: Array
    location: Array
    scale: Array
    low: Array
    """Where the distribution is cut off, here and in `high`, as probabilities of the whole of it."""
    high: Array

    @classmethod
    def of(cls, distributions: Iterable[Distribution]) -> Self:
        return cls(*np.array([_row(each) for each in distributions], dtype=float).reshape(-1, 5).T.copy())

    @classmethod
    def certain(cls, values: Array) -> Self:
        zeros = np.zeros(len(values))
        return cls(zeros + _NORMAL, values, zeros, zeros, zeros + 1)

    def __len__(self) -> int:
        return len(self.kind)

    def __getitem__(self, which: Indices | slice) -> "Marginals":
        return Marginals(*(field[which] for field in self._fields()))

    def __add__(self, other: "Marginals") -> "Marginals":
        return Marginals(*map(np.concatenate, zip(self._fields(), other._fields(), strict=True)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Marginals) and all(map(np.array_equal, self._fields(), other._fields()))

    def _fields(self) -> tuple[Array, ...]:
        return self.kind, self.location, self.scale, self.low, self.high

    @cached_property
    def medians(self) -> Array:
        medians: Array = self.at(np.zeros((1, len(self))))[0]
        return medians

    @cached_property
    def _columns(self) -> tuple[Indices, Indices, Indices]:
        uniform = self.kind == _UNIFORM
        truncated = ((self.low > 0) | (self.high < 1)) & ~uniform
        return truncated.nonzero()[0], uniform.nonzero()[0], (self.kind == _LOGNORMAL).nonzero()[0]

    def at(self, u: Array) -> Array:
        """The probability integral transform of each column of u."""
        truncated, uniform, lognormal = self._columns
        if len(truncated) or len(uniform):
            u = u.copy()
        if len(truncated):
            u[:, truncated] = ndtri(self._probability(u, truncated).clip(_SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
        if len(uniform):
            u[:, uniform] = self._probability(u, uniform)
        values = self.location + self.scale * u
        if len(lognormal):
            values[:, lognormal] = np.exp(values[:, lognormal])
        return values

    def _probability(self, u: Array, columns: Indices) -> Array:
        low = self.low[columns]
        probability: Array = low + (self.high[columns] - low) * ndtr(u[:, columns])
        return probability

    def times(self, factor: Array | float) -> "Marginals":
        """The distributions of each value times a positive factor."""
        lognormal = self.kind == _LOGNORMAL
        return replace(
            self,
            location=np.where(lognormal, self.location + np.log(factor), self.location * factor),
            scale=np.where(lognormal, self.scale, self.scale * factor),
        )

    def first_exceeding(self, value: float) -> "Marginals":
        """The same, given that the first is more than a positive `value`. If it cannot be, it is `value`."""
        kind, location, scale, low, high = columns = np.array(self._fields())
        if scale[0] > 0:
            z = ((math.log(value) if kind[0] == _LOGNORMAL else value) - location[0]) / scale[0]
            low[0] = max(low[0], z if kind[0] == _UNIFORM else ndtr(z))
            if low[0] > high[0] - _LEAST_PROBABILITY:
                columns[:, 0] = _row(value)
        return Marginals(kind, location, scale, low, high)


class Independent(Input):
    """Independent variables, each with its own distribution."""

    def __init__(self, distributions: Iterable[Distribution] | Marginals, source: str = "inputs") -> None:
        self.source = source
        self.marginals = distributions if isinstance(distributions, Marginals) else Marginals.of(distributions)
        self.dimension = len(self.marginals)

    def shape(self, u: Array) -> Array:
        return self.marginals.at(u)
