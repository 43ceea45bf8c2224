"""Line sampling and the growing sample, against distributions that are known in closed form."""

import numpy as np
import pytest
from scipy import optimize, stats

from prognoser.uncertainty import Correlated, Problem, inverse_form
from prognoser.uncertainty.line_sampling import Lines
from prognoser.uncertainty.sampling import gradient_at_origin
from prognoser.uncertainty.strata import Strata

P = np.array([0.05, 0.5, 0.95])


def of_normals(function, dimension=8):
    return Problem(function, [Correlated(np.zeros(dimension), np.eye(dimension))])


@pytest.mark.parametrize("dimension", [1, 3, 12, 30])
def test_a_linear_function_comes_out_exactly_into_the_far_tails(dimension):
    weights, wanted = np.linspace(1, 2, dimension), [1e-5, 0.01, 0.05, 0.5, 0.8, 0.999]
    lines, exact = Lines(of_normals(lambda u: 7 + u @ weights, dimension)), stats.norm(7, np.linalg.norm(weights))
    assert lines.quantiles(wanted).quantiles == pytest.approx(exact.ppf(wanted), abs=1e-6)
    assert lines.chance_below(5.5).probability == pytest.approx(exact.cdf(5.5), abs=1e-6)
    assert lines.converged


def test_the_first_of_several_like_ends_comes_sooner_than_plain_inverse_form_says():
    """Four ends share most of their doubt. Given the part that they share, they are independent."""
    shared, own = np.linspace(-8, 8, 801), 0.3
    weights = stats.norm.pdf(shared) / stats.norm.pdf(shared).sum()

    def chance_below(value):
        return 1 - weights @ stats.norm.sf((value - shared) / own) ** 4

    exact = np.array([optimize.brentq(lambda value, p=p: chance_below(value) - p, -9, 9) for p in P])
    problem = of_normals(lambda u: u[:, 0] + own * u[:, 1:5].min(axis=1))
    assert (inverse_form(problem, P).quantiles[1:] > exact[1:] + 0.25).all()
    assert Lines(problem).quantiles(P).quantiles == pytest.approx(exact, abs=0.06)


def test_a_staircase_with_no_slope_at_the_origin_is_climbed():
    found = Lines(of_normals(lambda u: np.round(2 * (0.8 * u[:, 0] - 0.6 * u[:, 1]))))
    assert found.converged
    assert found.direction[:2] @ [0.8, -0.6] > 0.9
    assert found.quantiles(P).quantiles == pytest.approx([-3, 0, 3], abs=0.75)


@pytest.mark.parametrize("function", [lambda u: 0 * u[:, 0], lambda u: np.nan * u[:, 0]])
def test_a_function_with_no_direction_does_not_converge(function):
    assert not Lines(of_normals(function)).converged


def test_its_chances_are_those_of_its_quantiles():
    lines = Lines(of_normals(lambda u: np.exp(0.4 * u[:, 0]) - 0.1 * u[:, 1] ** 2))
    assert [lines.chance_below(value).probability for value in lines.quantiles(P).quantiles] == pytest.approx(P)


@pytest.mark.parametrize(("bend", "most_draws"), [(0.0, 256), (0.05, 1024), (3.0, 2000)])
def test_a_sample_stops_growing_once_it_is_as_precise_as_the_plain_one(bend, most_draws):
    problem = of_normals(lambda u: u[:, 0] + bend * (u[:, 1] ** 2 - 1))
    everything = np.sort(problem(np.random.default_rng(0).standard_normal((400_000, 8))))
    reached = []
    for seed in range(150):
        strata = Strata(problem, gradient_at_origin(problem), 2000, seed, at_once=False)
        strata.grow_for(P)
        assert len(strata.u) <= most_draws
        reached.append(np.searchsorted(everything, np.quantile(strata.results, P, method="hazen")) / len(everything))
    errors = np.sqrt(((np.array(reached) - P) ** 2).mean(axis=0))
    # A deviation from 150 tries is itself good to 6%.
    assert (errors < 1.2 * np.sqrt(P * (1 - P) / 2000)).all()
