import numpy as np
import pytest
from scipy import stats

from prognoser import uncertainty
from prognoser.uncertainty import Correlated, Independent, Lognormal, Normal, Problem, Uniform, form, inverse_form
from prognoser.uncertainty.marginals import Marginals

P = np.array([0.001, 0.05, 0.3, 0.5, 0.95, 0.999])
MEAN, WEIGHTS = np.array([10.0, -3.0, 2.0]), np.array([2.0, -1.0, 0.5])
COVARIANCE = np.array([[4.0, 1.0, 0.0], [1.0, 2.0, -0.5], [0.0, -0.5, 1.0]])
ANALYTICAL = [inverse_form, uncertainty.form_quantiles, uncertainty.fosm, uncertainty.unscented]
SAMPLING = [
    uncertainty.monte_carlo,
    uncertainty.latin_hypercube,
    uncertainty.stratified,
    uncertainty.importance_sampling,
]


def linear():
    inputs = [Correlated(MEAN, COVARIANCE), Independent([Normal(mean=5, std=3)], "load")]
    return Problem(lambda x: x[:, :3] @ WEIGHTS - x[:, 3], inputs)


STATE_VARIANCE = WEIGHTS @ COVARIANCE @ WEIGHTS
EXACT = stats.norm(MEAN @ WEIGHTS - 5, np.sqrt(STATE_VARIANCE + 9))


@pytest.mark.parametrize("method", ANALYTICAL)
def test_a_linear_function_of_normals_is_solved_exactly(method):
    estimate = method(linear(), P)
    assert estimate.quantiles == pytest.approx(EXACT.ppf(P))
    assert all(estimate.converged)
    assert (estimate.mean, estimate.std) == pytest.approx((EXACT.mean(), EXACT.std()))
    assert estimate.importance == pytest.approx({"state": STATE_VARIANCE / EXACT.var(), "load": 9 / EXACT.var()})


@pytest.mark.parametrize("method", SAMPLING)
def test_sampling_finds_the_closed_form_and_repeats_with_its_seed(method):
    estimate = method(linear(), [0.05, 0.5, 0.95], samples=20_000, seed=3)
    assert estimate.quantiles == pytest.approx(EXACT.ppf([0.05, 0.5, 0.95]), abs=0.05 * EXACT.std())
    assert (estimate.mean, estimate.std) == pytest.approx((EXACT.mean(), EXACT.std()), rel=0.02)
    assert estimate.importance["load"] == pytest.approx(9 / EXACT.var(), abs=0.02)
    assert list(method(linear(), [0.05, 0.5, 0.95], samples=20_000, seed=3).quantiles) == list(estimate.quantiles)
    assert method(linear(), [0.05], samples=20_000, seed=4).quantiles[0] != estimate.quantiles[0]


@pytest.mark.parametrize("method", ANALYTICAL + SAMPLING)
def test_evaluations_are_counted_as_the_function_sees_them(method):
    problem, rows = linear(), []
    counted = Problem(lambda x: rows.append(len(x)) or problem.function(x), problem.inputs)
    assert method(counted, [0.1, 0.9]).evaluations == sum(rows)


@pytest.mark.parametrize(("method", "probability"), list(zip(SAMPLING[1:], [0.5, 0.5, 0.001], strict=True)))
def test_the_cleverer_samplers_beat_monte_carlo(method, probability):
    def error(sampler):
        found = [sampler(linear(), [probability], samples=1000, seed=seed).quantiles[0] for seed in range(60)]
        return np.sqrt(np.mean((np.array(found) - EXACT.ppf(probability)) ** 2))

    assert error(method) < 0.85 * error(uncertainty.monte_carlo)


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (Normal(mean=2, std=1, min=1.5, max=5), stats.truncnorm(-0.5, 3, 2, 1)),
        (Uniform(min=-1, max=3), stats.uniform(-1, 4)),
        (Lognormal(mean=np.exp(0.125), std=stats.lognorm(0.5).std()), stats.lognorm(0.5)),
    ],
)
def test_each_distribution_is_scipys(distribution, reference):
    problem = Problem(lambda x: x[:, 0], [Independent([distribution])])
    assert inverse_form(problem, P).quantiles == pytest.approx(reference.ppf(P))
    moments = uncertainty.fosm(problem, [0.5])
    assert (moments.mean, moments.std) == pytest.approx((reference.mean(), reference.std()), rel=1e-3)
    remaining = Marginals.of([distribution]).times(2.0).first_exceeding(4.0)
    assert remaining.medians[0] == pytest.approx(2 * reference.ppf((1 + reference.cdf(2)) / 2))


def test_a_product_of_lognormals_gives_its_whole_cdf_and_moments():
    factors = [Lognormal(mean=3, std=0.6), Lognormal(mean=2, std=0.5)]
    sigma = np.sqrt(np.log(1.04) + np.log(1.0625))
    exact, problem = (
        stats.lognorm(sigma, scale=6 * np.exp(-(sigma**2) / 2)),
        Problem(lambda x: x.prod(1), [Independent(factors)]),
    )
    probabilities = np.linspace(0.01, 0.99, 25)
    estimate = inverse_form(problem, probabilities)
    assert estimate.quantiles == pytest.approx(exact.ppf(probabilities), rel=1e-4)
    assert (estimate.mean, estimate.std) == pytest.approx((exact.mean(), exact.std()), rel=1e-3)
    assert uncertainty.form_quantiles(problem, P).quantiles == pytest.approx(exact.ppf(P), rel=2e-3)
    for threshold in (2.0, 6.0, 11.0):
        assert form(problem, threshold).probability == pytest.approx(exact.cdf(threshold), rel=0.02)
    far = form(problem, 0.1)
    assert far.converged
    assert far.probability < 1e-10


def test_the_unscented_transform_is_exact_for_a_square():
    estimate = uncertainty.unscented(Problem(lambda x: x[:, 0] ** 2, [Independent([Normal(mean=2, std=0.5)])]), [0.5])
    assert (estimate.mean, estimate.std**2, estimate.evaluations) == pytest.approx((4.25, 4 * 4 * 0.25 + 2 * 0.5**4, 3))


def test_a_singular_covariance_of_very_unequal_scales():
    direction = np.array([1e4, 1e-6, 0.0])
    state = Correlated([0, 0, 7], np.outer(direction, direction))
    estimate = inverse_form(Problem(lambda x: x @ [1e-4, 1e6, 1], [state]), [0.05])
    assert state.dimension == 1
    assert estimate.quantiles == pytest.approx([7 + 2 * stats.norm.ppf(0.05)])


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 1]]])
def test_an_impossible_covariance_is_refused(covariance):
    with pytest.raises(ValueError, match="variance"):
        Correlated([0, 0], covariance)


def test_a_search_that_would_cycle_is_damped():
    def bowl(x):
        return x[:, 0] + 0.45 * (x[:, 1] - 0.3) ** 2

    estimate = inverse_form(Problem(bowl, [Correlated([0, 0], np.eye(2))]), [0.01])
    angles = np.linspace(0, 2 * np.pi, 100_000)
    circle = stats.norm.ppf(0.99) * np.column_stack([np.cos(angles), np.sin(angles)])
    assert estimate.converged == [True]
    assert estimate.quantiles[0] == pytest.approx(bowl(circle).min(), rel=2e-3)


def test_an_extreme_that_lies_on_a_kink_is_found():
    """The least of two planes is highest where they meet."""
    problem = Problem(
        lambda x: np.minimum(x[:, 0] + 0.5 * x[:, 1], x[:, 0] - 0.5 * x[:, 1] + 0.2), [Correlated([0, 0], np.eye(2))]
    )
    estimate = inverse_form(problem, [0.95])
    assert estimate.converged == [True]
    assert estimate.quantiles[0] == pytest.approx(np.sqrt(stats.norm.ppf(0.95) ** 2 - 0.04) + 0.1, rel=0.002)


@pytest.mark.parametrize("function", [lambda x: np.floor(x.sum(1) + 0.5), lambda x: np.full(len(x), np.nan)])
def test_no_gradient_is_not_convergence(function):
    problem = Problem(function, [Correlated([0, 0], np.eye(2))])
    assert inverse_form(problem, [0.05, 0.95]).converged == [False, False]
    assert not form(problem, 1.5).converged


def test_a_tail_with_too_few_draws_has_not_converged():
    assert uncertainty.monte_carlo(linear(), [0.001, 0.5], samples=500).converged == [False, True]


def test_rounding_does_not_change_which_draw_is_which():
    u, rng = np.random.default_rng(0).standard_normal((5, 3)), np.random.default_rng(1)
    placed = [Correlated(MEAN, COVARIANCE * (1 + 1e-13 * rng.random())).place(u) for _ in range(20)]
    assert np.ptp(placed, axis=0).max() < 1e-9
