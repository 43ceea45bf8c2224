"""Each metric against its closed form, on a discharge from 1,000 s to 2,000 s."""

import math

import numpy as np
import pytest

from prognoser.battery.results import Prediction
from prognoser.learning import scores

TIMES_S = np.arange(1000.0, 2000.0)


def trace(median, lower=None, upper=None, times_s=TIMES_S, **fields):
    """From functions of the true RUL. The bounds default to the median."""
    predictions = [
        Prediction(
            time_s=time_s,
            status="ok",
            method="inverse_form",
            confidence=0.9,
            rul_lower_s=(lower or median)(2000 - time_s),
            rul_median_s=median(2000 - time_s),
            rul_upper_s=(upper or median)(2000 - time_s),
            **fields,
        )
        for time_s in map(float, times_s)
    ]
    return scores.Trace.of(predictions, 1000.0, 2000.0)


def test_only_predictions_within_the_discharge_count():
    whole = trace(abs, times_s=range(900, 2200, 50))
    assert whole.time_s.tolist() == list(range(1000, 2000, 50))
    assert whole.judged().time_s.tolist() == list(range(1100, 1901, 50))


def test_the_truth_scores_perfectly():
    perfect = trace(lambda rul: rul)
    assert scores.relative_accuracy(perfect) == scores.coverage(perfect) == 1
    assert scores.width(perfect) == scores.relative_deviation(perfect) == scores.convergence_s(perfect) == 0
    assert scores.prognostic_horizon_s(perfect, 0.01) == 1000


@pytest.mark.parametrize(("factor", "accuracy"), [(0.9, 0.9), (1.25, 0.75), (3, 0)])
def test_accuracy_of_a_proportional_error(factor, accuracy):
    assert scores.relative_accuracy(trace(lambda rul: factor * rul)) == pytest.approx(accuracy)


def test_accuracy_of_a_constant_error():
    # The mean of 50 / r for r from 100 to 900 is 50 ln 9 / 800.
    late = trace(lambda rul: rul + 50).judged()
    assert scores.relative_accuracy(late) == pytest.approx(1 - 50 * math.log(9) / 800, abs=3e-4)


def test_deviation_comes_from_the_moments_or_else_the_bounds():
    bounds = (lambda rul: rul, lambda rul: rul * (1 - 0.16449), lambda rul: rul * (1 + 0.16449))
    assert scores.relative_deviation(trace(*bounds)) == pytest.approx(0.1, rel=1e-4)
    assert scores.relative_deviation(trace(*bounds, rul_mean_s=400.0, rul_std_s=100.0)) == 0.25


def test_coverage_and_width():
    # These bounds hold the truth, give or take a second, while it is 500 s or less.
    bounds = trace(lambda rul: 1.05 * rul, lambda rul: 1.1 * rul - 49.05, lambda rul: 1.1 * rul + 50.95)
    assert scores.coverage(bounds) == 0.5
    assert scores.width(bounds.judged()) == pytest.approx(100 / 500)


@pytest.mark.parametrize(("lambda_", "passes"), [(0, True), (0.74, True), (0.76, False), (1, False)])
def test_alpha_lambda_narrows_to_the_end(lambda_, passes):
    # An error of 50 s is 20% of 250 s.
    assert scores.alpha_lambda(trace(lambda rul: rul + 50), 0.2, lambda_) is passes


@pytest.mark.parametrize(
    ("median", "horizon_s"),
    [(lambda rul: 1.5 * rul, 400), (lambda rul: rul + 300 * (rul == 250), 249), (lambda rul: rul + 201, 0)],
    ids=["enters", "leaves once", "never"],
)
def test_the_horizon_is_when_the_error_is_inside_for_good(median, horizon_s):
    assert scores.prognostic_horizon_s(trace(median), 0.2) == horizon_s


def test_convergence_is_the_distance_to_the_centroid():
    rectangle = trace(lambda rul: rul + 600, times_s=[1100, 1150, 1700, 1900])
    assert scores.convergence_s(rectangle) == pytest.approx(math.hypot(800 / 2, 600 / 2))
    triangle = trace(lambda rul: 1.6 * rul)
    assert scores.convergence_s(triangle) == pytest.approx(math.hypot(1000 / 3, 600 / 3), rel=2e-3)


def test_a_prediction_with_no_numbers_counts_against_every_score():
    blank = trace(lambda rul: None if rul > 400 else rul)
    assert scores.relative_accuracy(blank) == scores.coverage(blank) == 0.4
    assert scores.width(blank) == scores.relative_deviation(blank) == scores.convergence_s(blank) == math.inf
    assert scores.prognostic_horizon_s(blank, 0.2) == 400
    assert not scores.alpha_lambda(blank, 0.2, 0.5)


def test_bounds_open_above_cover_but_have_no_width():
    open_above = trace(lambda rul: rul, upper=lambda rul: None)
    assert (scores.coverage(open_above), scores.width(open_above)) == (1, math.inf)
