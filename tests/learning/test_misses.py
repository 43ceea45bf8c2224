"""The banded algebra of a run's misses, against the dense covariance that it stands for."""

import numpy as np
import pytest

from prognoser.learning.columns import blank
from prognoser.learning.fitting.curves import Terms
from prognoser.learning.fitting.misses import Misses
from prognoser.learning.fitting.sketch import ROWS, SKETCH
from prognoser.models.dynamics import ERROR_FADING


def test_weights_determinant_and_evidence_are_those_of_the_dense_covariance():
    rng, sketches = np.random.default_rng(0), blank(SKETCH, 2)
    sketches["row_count"], sketches["noise_v"], sketches["error_v"] = [ROWS, 40], [0.01, 0.03], [0.02, 0.005]
    socs, misses_v = 1 - rng.uniform(0.001, 0.02, (2, ROWS)).cumsum(axis=1), rng.normal(0, 0.02, (2, ROWS))
    misses = Misses(sketches, Terms(None, misses_v, socs, None, np.zeros_like(socs)))
    weighted, evidence, log_determinant = misses.weighted(misses_v), misses.evidence(misses_v), 0.0
    for run, sketch in enumerate(sketches):
        count, soc = sketch["row_count"], socs[run, : sketch["row_count"]]
        parts = {"noise_v": np.eye(count), "error_v": np.exp(-ERROR_FADING * np.abs(soc[:, None] - soc))}
        weights = np.linalg.inv(sum(sketch[name] ** 2 * part for name, part in parts.items()))
        forces = weights @ misses_v[run, :count]
        assert weighted[run] == pytest.approx(np.pad(forces, (0, ROWS - count)))
        for name, part in parts.items():
            expected = sketch[name] ** 4 * (forces @ part @ forces), sketch[name] ** 2 * np.vdot(weights, part)
            assert [each[run] for each in evidence[name]] == pytest.approx(expected)
        log_determinant += np.linalg.slogdet(weights)[1]
    assert misses.log_determinant() == pytest.approx(log_determinant)
