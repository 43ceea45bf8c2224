"""The calibration's fit and its two errors, against distributions that are known."""

import numpy as np
import pytest
from scipy import stats

from prognoser.learning import calibration
from prognoser.prediction.discrepancy import Error, error_at

FULL_V = 16.8


def checks_from(error_v, error_of_left, weights, constant, runs=200):
    """Ends on plateaus and at knees, whose misses follow the model exactly."""
    rng, checks = np.random.default_rng(0), np.zeros(10 * runs, calibration.CHECKS)
    checks["number"], checks["far"], checks["share"] = np.arange(len(checks)) // 10, 1.0, 0.5
    checks["slope"], checks["left"] = rng.choice([0.02, 1.0], len(checks)), rng.uniform(0.05, 0.9, len(checks))
    checks["terms_v"] = np.column_stack([np.ones(len(checks)), rng.normal(0, 0.1, (len(checks), 3))])
    scales = np.hypot(error_v * checks["slope"], error_of_left * checks["left"])
    checks["miss"] = (
        constant - checks["slope"] * (checks["terms_v"] @ weights) + scales * rng.standard_t(5, len(checks))
    )
    return checks


def test_the_fit_tells_errors_of_voltage_from_errors_of_charge():
    weights = [0.02, 0.6, 0.3, 0.0]
    found = calibration.fitted(checks_from(0.04, 0.05, weights, -0.01), FULL_V)
    assert (found.error_v, found.error_of_left) == pytest.approx((0.04, 0.05), rel=0.15)
    assert found.shift.of_voltage == pytest.approx(weights, abs=0.05)
    assert found.shift.constant == pytest.approx(-0.01, abs=0.003)


def test_the_lower_bounds_factor_settles_where_five_runs_in_a_hundred_miss():
    rng, checks = np.random.default_rng(0), checks_from(0.04, 0.05, [0, 0, 0, 0], 0.0, runs=1)
    found, missed = calibration.first_calibration(FULL_V), []
    for error in 2 * rng.standard_normal(1000):
        checks["passed"] = -int(error > 1.645 * found.lower_scale)
        missed.append(checks["passed"][0] < 0)
        found = calibration.recalibrated(found, checks, checks, FULL_V)
    assert np.mean(missed) == pytest.approx(0.05, abs=0.008)
    assert found.supported_confidence == pytest.approx(1 - 2 / 1001)


def test_an_error_is_gumbel_towards_an_early_end_and_normal_away_from_it():
    error, chances = Error(median=0.1, early_std=2.0, late_std=3.0), np.array([0.6, 0.95, 0.995])
    beyond = stats.gumbel_r.ppf(chances) - stats.gumbel_r.median()
    slope = stats.norm.pdf(0) / stats.gumbel_r.pdf(stats.gumbel_r.median())
    assert [error_at(error, u) for u in stats.norm.ppf(chances)] == pytest.approx(0.1 + 2 * beyond / slope)
    assert [error_at(error, u) for u in stats.norm.ppf(1 - chances)] == pytest.approx(
        stats.norm(0.1, 3).ppf(1 - chances)
    )
