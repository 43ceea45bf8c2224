"""The methods for quantiles, by the names that a config gives them."""

from collections.abc import Callable

from prognoser.schema import Array
from prognoser.uncertainty.moments import fosm, unscented
from prognoser.uncertainty.problem import Estimate, Problem
from prognoser.uncertainty.reliability import form_quantiles, inverse_form
from prognoser.uncertainty.sampling import importance_sampling, latin_hypercube, monte_carlo, stratified

_Analytical = dict[str, Callable[[Problem, Array], Estimate]]

# These evaluate a point or two along each input, all at once.
MOMENTS: _Analytical = {"fosm": fosm, "unscented": unscented}
ANALYTICAL: _Analytical = {"inverse_form": inverse_form, "form": form_quantiles, **MOMENTS}
# These take the number of samples and a seed too.
SAMPLING: dict[str, Callable[[Problem, Array, int, int], Estimate]] = {
    "monte_carlo": monte_carlo,
    "latin_hypercube": latin_hypercube,
    "stratified": stratified,
    "importance": importance_sampling,
}
