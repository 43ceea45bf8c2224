"""The standard normal distribution, for compiled code, which cannot call scipy's Python functions."""

import math

from llvmlite import binding
from numba import types
from numba.extending import get_cython_function_address
from scipy.special import ndtri

from prognoser.compiled.compiling import inlined, when_compiled

# scipy's own routine is linked by a name, since code that held its address could not be cached. Cython gives it a
# second argument, which means nothing here.
binding.add_symbol("prognoser_ndtri", get_cython_function_address("scipy.special.cython_special", "ndtri"))
_linked_ndtri = types.ExternalFunction("prognoser_ndtri", types.float64(types.float64, types.intc))


@inlined
def normal_cdf(z: float) -> float:
    return math.erfc(-z / math.sqrt(2)) / 2


@when_compiled(lambda probability: _linked_ndtri(probability, 0))
def normal_quantile(probability: float) -> float:
    return float(ndtri(probability))
