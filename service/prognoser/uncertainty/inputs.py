"""Uncertain inputs, each a map from independent standard normals u to its own values x.

    independent    x = F⁻¹(Φ(u)), the probability integral transform
    correlated     x = mean + L u, with L Lᵀ the covariance

L is a pivoted Cholesky factor, since a filter's covariance can be singular.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from prognoser.compiled.compiling import brief, inlined
from prognoser.schema import Array
from prognoser.uncertainty.distributions import Distribution
from prognoser.uncertainty.marginals import Marginals

# What rounding may do to a matrix of correlations: lift one above 1, make two differ, leave a variance in a direction
# that has none, and leave something over once all directions are taken out.
_ABOVE_ONE, _ASYMMETRY, _NO_VARIANCE, _LEFT_OVER = 1e-3, 1e-6, 1e-10, 1e-4
# Values are taken in their own order, but for one with under this share of the largest variance that is left. To take
# the largest first would leave the order to rounding, since all begin at 1, and seeded draws would differ with it.
_LEAST_PIVOT = 1e-3
# In place of its rank, these say why a matrix is no covariance.
_NEGATIVE, _ASYMMETRIC, _INDEFINITE = -1, -2, -3
_FAULTS = {
    _NEGATIVE: "a variance is negative",
    _ASYMMETRIC: "the covariance is not symmetric",
    _INDEFINITE: "the covariance is not positive semi-definite",
}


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

    @property
    def medians(self) -> Array:
        """The values at u = 0."""
        row: Array = self.place(self.shape(np.zeros((1, self.dimension))))[0]
        return row


class Scaled(Input):
    """Independent normals about zero."""

    def __init__(self, stds: Array, source: str) -> None:
        self.source, self.stds, self.dimension = source, stds, len(stds)

    def place(self, shaped: Array) -> Array:
        return shaped * self.stds

    @property
    def medians(self) -> Array:
        return np.zeros(self.dimension)


class Correlated(Input):
    """A multivariate normal. A singular covariance takes fewer standard normals than it has values."""

    def __init__(self, mean: ArrayLike, covariance: ArrayLike, source: str = "state") -> None:
        self.source = source
        self.mean, self.covariance = np.asarray(mean, dtype=float), covariance
        self.root = _matrix_root(covariance)
        self.dimension = self.root.shape[1]

    def place(self, shaped: Array) -> Array:
        values: Array = self.mean + shaped.dot(self.root.T)
        return values

    @property
    def medians(self) -> Array:
        return self.mean


def _matrix_root(covariance: ArrayLike) -> Array:
    """L with L Lᵀ = covariance and as few columns as its rank."""
    rest = np.array(covariance, dtype=float, order="C")
    if rest.ndim != 2 or rest.shape[0] != rest.shape[1]:
        raise ValueError("the covariance is not a square matrix")
    columns = np.empty_like(rest)
    rank = _factorise(rest, np.empty(len(rest)), columns)
    if rank in _FAULTS:
        raise ValueError(_FAULTS[rank])
    return columns[:rank].T


@inlined
def _largest(matrix: Array, less_transpose: bool) -> float:
    largest = 0.0
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            largest = max(largest, abs(matrix[i, j] - less_transpose * matrix[j, i]))
    return largest


@brief
def _factorise(rest: Array, stds: Array, columns: Array) -> int:
    """Pivoted Cholesky, which uses up `rest`. Fills a row of `columns` for each of L's, and returns their number."""
    size = len(rest)
    for i in range(size):
        if rest[i, i] < 0:
            return _NEGATIVE
        stds[i] = math.sqrt(rest[i, i])
    # States differ in scale by many orders of magnitude, so rank is judged on the correlations.
    for i in range(size):
        for j in range(size):
            rest[i, j] = rest[i, j] / max(stds[j], 1e-100) / max(stds[i], 1e-100)
    if _largest(rest, False) > 1 + _ABOVE_ONE:
        return _INDEFINITE
    if _largest(rest, True) > _ASYMMETRY:
        return _ASYMMETRIC
    for rank in range(size):
        most, pivot, column = 0.0, 0, columns[rank]
        for i in range(size):
            most = max(most, rest[i, i])
        if most < _NO_VARIANCE:
            return _INDEFINITE if _largest(rest, False) > _LEFT_OVER else rank
        while rest[pivot, pivot] < _LEAST_PIVOT * most:
            pivot += 1
        for i in range(size):
            column[i] = rest[pivot, i] / math.sqrt(rest[pivot, pivot])
        for i in range(size):
            for j in range(size):
                rest[i, j] -= column[i] * column[j]
        for i in range(size):
            column[i] *= stds[i]
    return size


class Independent(Input):
    """Independent variables, each with its own distribution."""

    def __init__(self, distributions: Iterable[Distribution] | Marginals, source: str = "inputs") -> None:
        self.source = source
        self.marginals = distributions if isinstance(distributions, Marginals) else Marginals.of(distributions)
        self.dimension = len(self.marginals)

    def shape(self, u: Array) -> Array:
        return self.marginals.at(u)
