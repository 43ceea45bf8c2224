"""How the hot loops are compiled. Each is written once, and runs as plain Python too.

Called from Python, a `kernel` is an ordinary function: that is how filterpy and models written in Python run.
Called from a `compiled` entry point, it is machine code.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit
from numba.extending import overload, register_jitable

from prognoser.schema import Array

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so reference counting, which costs more than their arithmetic, is off.
_KERNEL_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def _digest_of_kernels() -> str:
    package = Path(__file__).parent
    layers = ("models", "loads", "estimation", "prognosis")
    sources = (path.read_bytes() for layer in layers for path in sorted((package / layer).glob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"prognoser.compiling" in text)).hexdigest()


_DIGEST = _digest_of_kernels()


def kernel(function: Function) -> Function:
    """Let compiled code call this function."""
    return cast(Function, register_jitable(**_KERNEL_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel so small and hot that a call would cost more than its body."""
    return cast(Function, register_jitable(forceinline=True, **_KERNEL_OPTIONS)(function))


def when_compiled(replacement: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code run `replacement` in place of the decorated function."""

    def register(function: Function) -> Function:
        options = {"forceinline": True, **_KERNEL_OPTIONS}
        overload(function, jit_options=options, strict=False)(lambda *_: replacement)
        return function

    return register


@cache
def _allow_allocating(function: Callable[..., Any]) -> None:
    register_jitable(error_model="numpy")(function)


def compiled(function: Function, *, releases_gil: bool = True) -> Function:
    """A compiled entry point to `function`, which may allocate. It is cached on disk."""
    _allow_allocating(function)
    digest = _DIGEST

    def entry(*arguments: Any) -> Any:
        # numba's cache misses edits to other files, but keys on the closure: hence the digest in it.
        _ = digest
        return function(*arguments)

    entry.__qualname__ = f"{function.__module__}.{function.__name__}.{releases_gil:d}"
    return cast(Function, njit(cache=True, nogil=releases_gil, error_model="numpy")(entry))


@inlined
def copy_into(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
