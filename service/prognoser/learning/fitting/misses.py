"""How a run misses the curves: by noise, plus an error that persists, as the filter takes it.

The lasting error x is a Gauss-Markov process in the charge, so a long plateau does not pass for many measurements:

    miss[k] = x[k] + n[k],     var n[k] = D[k] = noise² + (δ ∂V/∂soc)²
    x[k]    = a[k] x[k - 1] + w[k],     a[k] = exp(-fading |soc[k] - soc[k - 1]|),     var w[k] = error² (1 - a[k]²)

Given the misses, x has a tridiagonal precision P. So the inverse W of their covariance costs one banded solve:

    W m = D⁻¹ (m - P⁻¹ D⁻¹ m)
"""

import numpy as np
from scipy.linalg import lapack

from prognoser.learning.columns import Table
from prognoser.learning.fitting.curves import Terms
from prognoser.models.dynamics import ERROR_FADING
from prognoser.schema import Array

# δ: no run follows the curves to better than this much soc, which matters where they are steep.
_SOC_ERROR = 0.004


class Misses:
    """The covariance of some sketches' misses. The runs are laid end to end, with nothing passing between them."""

    def __init__(self, sketches: Table, terms: Terms) -> None:
        self._noise_variances, self._error_variances = sketches["noise_v"][:, None] ** 2, sketches["error_v"] ** 2
        is_real = np.arange(terms.socs.shape[1]) < sketches["row_count"][:, None]
        self._precisions = is_real / (self._noise_variances + (_SOC_ERROR * terms.slopes_v) ** 2)
        kept = np.exp(-ERROR_FADING * np.abs(np.diff(terms.socs, prepend=np.inf)))
        # At rest the error stands still, which would make its precision infinite.
        self._stiffness = 1 / (self._error_variances[:, None] * np.maximum(1 - kept**2, 1e-6))
        diagonal = (self._precisions + self._stiffness).ravel() + np.roll(self._stiffness * kept**2, -1).ravel()
        self._bands = diagonal, -(self._stiffness * kept).ravel()[1:]
        *self._factors, _ = lapack.dpttrf(*self._bands)

    def weighted(self, misses: Array) -> Array:
        """W times each table of runs × rows."""
        scaled = (misses * self._precisions).reshape(-1, self._precisions.size)
        found: Array = lapack.dpttrs(*self._factors, scaled.T, overwrite_b=True)[0].T.reshape(misses.shape)
        # A Jacobian is large, so it is worked on in place.
        found -= misses
        found *= -self._precisions
        return found

    def log_determinant(self) -> float:
        """Of W."""
        of_noise = np.log(self._precisions[self._precisions > 0]).sum()
        return float(of_noise + np.log(self._stiffness).sum() - np.log(self._factors[0]).sum())

    def evidence(self, misses_v: Array) -> dict[str, tuple[Array, Array]]:
        """For each run's noise and its lasting error: the squares that it explains, and the values it determines."""
        # The diagonal of P⁻¹ comes from the pivots of its factorisations from both ends.
        backward = lapack.dpttrf(*(band[::-1] for band in self._bands))[0][::-1]
        of_error = self._precisions / (self._factors[0] + backward - self._bands[0]).reshape(misses_v.shape)
        of_noise = (1 - of_error) * self._precisions * self._noise_variances
        forces = self.weighted(misses_v)
        lasting_v = misses_v - forces / np.where(self._precisions > 0, self._precisions, 1)
        return {
            "noise_v": (self._noise_variances[:, 0] ** 2 * (forces**2).sum(axis=1), of_noise.sum(axis=1)),
            "error_v": (self._error_variances * (forces * lasting_v).sum(axis=1), of_error.sum(axis=1)),
        }
