"""Letting compiled code decide, while it runs, whether other threads may run Python meanwhile."""

from typing import Any

from numba import types
from numba.extending import intrinsic


@intrinsic  # type: ignore[untyped-decorator]
def release_gil(_typing: Any) -> Any:
    """Returns the thread's state, as a number to give to `regain_gil`."""

    def generate(context: Any, builder: Any, _signature: Any, _arguments: Any) -> Any:
        return builder.ptrtoint(context.get_python_api(builder).save_thread(), context.get_value_type(types.intp))

    return types.intp(), generate


@intrinsic  # type: ignore[untyped-decorator]
def regain_gil(_typing: Any, _thread: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        python.restore_thread(builder.inttoptr(arguments[0], python.voidptr))
        return context.get_dummy_value()

    return types.none(types.intp), generate
