"""Uncertainty propagation for any function. Nothing here knows of batteries."""

from prognoser.uncertainty.distributions import Lognormal, Normal, Uniform
from prognoser.uncertainty.inputs import Correlated, Independent
from prognoser.uncertainty.moments import fosm, unscented
from prognoser.uncertainty.problem import Estimate, ProbabilityEstimate, Problem
from prognoser.uncertainty.reliability import form, form_quantiles, inverse_form
from prognoser.uncertainty.sampling import importance_sampling, latin_hypercube, monte_carlo, stratified

__all__ = [
    "Correlated",
    "Estimate",
    "Independent",
    "Lognormal",
    "Normal",
    "ProbabilityEstimate",
    "Problem",
    "Uniform",
    "form",
    "form_quantiles",
    "fosm",
    "importance_sampling",
    "inverse_form",
    "latin_hypercube",
    "monte_carlo",
    "stratified",
    "unscented",
]
