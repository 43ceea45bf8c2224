"""Small arrays for a kernel, which may not allocate. Compiled code keeps them on its stack."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import make_array, populate_array

from prognoser.schema import Array

# Enough for the sigma points of seven states.
_MOST_NUMBERS = 128


def scratch(shape: tuple[int, ...]) -> Array:
    """Like `np.empty`, but gone once the calling function returns. So that function must not return it."""
    return np.empty(shape)


@type_callable(scratch)  # type: ignore[untyped-decorator]
def _type_of_scratch(_context: Any) -> Any:
    return lambda shape: types.Array(types.float64, len(shape), "C")


@lower_builtin(scratch, types.BaseTuple)  # type: ignore[untyped-decorator]
def _generate_scratch(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    shape, item_bytes = cgutils.unpack_tuple(builder, arguments[0]), context.get_constant(types.intp, 8)
    strides = [item_bytes]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    array = make_array(signature.return_type)(context, builder)
    data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=_MOST_NUMBERS)
    populate_array(array, data, shape, strides, item_bytes, meminfo=None)
    with cgutils.if_unlikely(builder, builder.icmp_unsigned(">", array.nitems, array.nitems.type(_MOST_NUMBERS))):
        context.call_conv.return_user_exc(builder, ValueError, ("this scratch array is too large for the stack",))
    return array._getvalue()
