"""A function of uncertain inputs, seen from standard normal space, and what a method finds out about it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
from numpy.typing import ArrayLike

from prognoser.schema import Array
from prognoser.uncertainty.inputs import Input

# The step of a finite difference, in standard deviations: far above a simulation's rounding, far below its curvature.
DIFFERENCE_STEP = 0.01
# Draws are worked on in parts of at most this many numbers and this many rows, so that no copy takes over a few MB.
_VALUES_AT_ONCE, _ROWS_AT_ONCE = 500_000, 20_000


@dataclass(frozen=True)
class Estimate:
    """Quantiles of a function's value, in the order of `probabilities`."""

    probabilities: Array
    quantiles: Array
    converged: list[bool]
    mean: float
    std: float
    importance: dict[str, float]
    """Each source's share of the variance."""
    evaluations: int


@dataclass(frozen=True)
class ProbabilityEstimate:
    """The chance that a function's value is below a threshold."""

    probability: float
    converged: bool
    evaluations: int


class Problem:
    """`function` takes the inputs' values side by side, one row a draw, and returns a value for each row.

    Values beyond `floor` or `ceiling` only need to say that they are beyond it.
    """

    widths: Array | None = None
    """A factor on each standard normal, to widen or narrow an input without changing its shape."""

    def __init__(
        self,
        function: Callable[[Array], ArrayLike],
        inputs: Sequence[Input],
        *,
        floor: float = -math.inf,
        ceiling: float = math.inf,
    ) -> None:
        self.function = function
        self.inputs = inputs
        self.floor = floor
        self.ceiling = ceiling
        self.evaluations = 0
        edges = list(accumulate((each.dimension for each in inputs), initial=0))
        self.dimension = edges[-1]
        self._parts = [(each, slice(edges[k], edges[k + 1])) for k, each in enumerate(inputs)]

    def shape(self, u: Array) -> Array:
        u = u if self.widths is None else u * self.widths
        return np.concatenate([each.shape(u[:, columns]) for each, columns in self._parts], axis=1)

    def place(self, shaped: Array) -> Array:
        return np.concatenate([each.place(shaped[:, columns]) for each, columns in self._parts], axis=1)

    def values(self, u: Array) -> Array:
        """The inputs' values at each row of u."""
        u = u if self.widths is None else u * self.widths
        parts = [each.place(each.shape(u[:, columns])) for each, columns in self._parts]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def call(self, values: Array) -> Array:
        self.evaluations += len(values)
        return np.asarray(self.function(values), dtype=float)

    def __call__(self, u: Array) -> Array:
        if u.size < _VALUES_AT_ONCE and len(u) < _ROWS_AT_ONCE:
            return self.call(self.values(u))
        return by_parts(lambda part: self.call(self.values(part)), u)

    def gradient(self, u: Array) -> tuple[Array, Array]:
        """The value and its gradient at each row of u."""
        return self.differences(u, self.dimension)

    def differences(self, u: Array, columns: int) -> tuple[Array, Array]:
        """The value at each row of u, and forward differences along its first columns, in one call."""
        points = u[:, None, :] + nudges(DIFFERENCE_STEP, columns, self.dimension)
        results = self(points.reshape(len(u) * (columns + 1), self.dimension)).reshape(len(u), columns + 1)
        return results[:, 0], (results[:, 1:] - results[:, :1]) / DIFFERENCE_STEP

    def shares(self, variances: Array) -> dict[str, float]:
        """Variances by column of u, summed by source and scaled to add up to 1."""
        sums: dict[str, float] = {}
        listed = variances.tolist()
        for each, columns in self._parts:
            if each.dimension:
                sums[each.source] = sums.get(each.source, 0.0) + sum(listed[columns])
        total = sum(max(part, 0.0) for part in sums.values())
        return {source: max(part, 0.0) / total for source, part in sums.items()} if 0 < total < math.inf else {}


def nudges(step: float, columns: int, dimension: int) -> Array:
    """A row of zeros, and then a row for each of the first columns with a step along it."""
    rows = np.zeros((columns + 1, dimension))
    rows.ravel()[dimension :: dimension + 1] = step
    return rows


def row_parts(rows: Array) -> list[slice]:
    """Slices that cut these rows into parts of a size that is cheap to copy."""
    length = max(min(_VALUES_AT_ONCE // max(rows.shape[1], 1), _ROWS_AT_ONCE), 1)
    return [slice(start, start + length) for start in range(0, len(rows), length)]


def by_parts(function: Callable[[Array], Array], rows: Array) -> Array:
    """Apply a function that gives one number for each row, in little more memory than the result takes."""
    parts = row_parts(rows)
    return np.concatenate([function(rows[part]) for part in parts]) if len(parts) > 1 else function(rows)


def as_probabilities(probabilities: ArrayLike) -> Array:
    checked = np.array(probabilities, dtype=float, ndmin=1)
    if not (checked.size and all(0 < probability < 1 for probability in checked.ravel().tolist())):
        raise ValueError("give at least one probability, each more than 0 and less than 1")
    return checked
