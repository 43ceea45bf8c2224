"""How the hot loops are compiled. Each is written once, and runs as plain Python too.

Called from Python, a `kernel` is an ordinary function: that is how filterpy and models written in Python run.
Called from a `compiled` entry point, it is machine code.
"""

import ast
import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from numba import njit
from numba.extending import overload, register_jitable

from prognoser.compiled.gil import regain_gil, release_gil
from prognoser.compiled.linking import KernelCompiler, LoopCompiler
from prognoser.schema import Array
from prognoser.switches import SWITCHED_OFF

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_CALLED_FROM_COMPILED_CODE = {"error_model": "numpy", "pipeline_class": KernelCompiler, "no_cfunc_wrapper": True}
# Kernels allocate nothing, so reference counting, which costs more than their arithmetic, is off.
_KERNEL_OPTIONS = {"_nrt": False, **_CALLED_FROM_COMPILED_CODE}


_SOURCE_ROOT = Path(__file__).parents[2]
# Parsing whole files in place of these statements would take a tenth of the service's start.
_OWN_IMPORTS = re.compile(rb"^(?:from prognoser\S* import (?:\([^)]*\)|.*)|import prognoser.*)", re.MULTILINE)


@cache
def _imported_by(path: Path) -> list[Path]:
    """The files of this package that a file imports."""
    names = []
    for node in ast.parse(b"\n".join(_OWN_IMPORTS.findall(path.read_bytes()))).body:
        if isinstance(node, ast.ImportFrom):
            # `from package import name` may name a module, or a value in the package itself.
            names += [str(node.module), *(f"{node.module}.{alias.name}" for alias in node.names)]
        elif isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
    stems = [_SOURCE_ROOT.joinpath(*name.split(".")) for name in names if name.startswith("prognoser.")]
    return [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py") if file.is_file()]


def _digest_of_sources(path: Path) -> str:
    """A digest of a file and of all that it imports from this package, however indirectly.

    numba bakes other files' functions and constants into the machine code, yet checks only one file for edits.
    """
    found, waiting = set(), [path]
    while waiting:
        if (file := waiting.pop()) not in found:
            found.add(file)
            waiting += _imported_by(file)
    sources = b"".join(file.read_bytes() for file in sorted(found))
    # A switch is baked in too, as a constant, where these sources declare it.
    switches = "".join(name for name in sorted(SWITCHED_OFF) if f'"{name}"'.encode() in sources)
    return hashlib.sha256(sources + switches.encode()).hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Let compiled code call this function."""
    return cast(Function, register_jitable(**_KERNEL_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A kernel so small and hot that a call would cost more than its body."""
    return cast(Function, register_jitable(forceinline=True, **_KERNEL_OPTIONS)(function))


def outlined(function: Function) -> Function:
    """A kernel that stays a call even from an `inlined` one, which otherwise takes in all that it calls."""
    return cast(Function, register_jitable(forceinline=False, **_KERNEL_OPTIONS)(function))


def when_compiled(replacement: Callable[..., Any]) -> Callable[[Function], Function]:
    """Have compiled code run `replacement` in place of the decorated function."""

    def register(function: Function) -> Function:
        options = {"forceinline": True, **_KERNEL_OPTIONS}
        overload(function, jit_options=options, strict=False)(lambda *_: replacement)
        return function

    return register


def allocating(function: Function) -> Function:
    """Let an entry point call this function, which may allocate. No kernel may call it."""
    return cast(Function, register_jitable(**_CALLED_FROM_COMPILED_CODE)(function))


def _cached_entry(entry: Callable[..., Any], function: Callable[..., Any], *, releases_gil: bool) -> Any:
    # Imported here, where it does not count among the sources of the machine code.
    from prognoser.compiled.caching import keep_on_disk

    allocating(function)
    # numba names its cache files after this, so an edit to any source that matters finds no cache.
    digest = _digest_of_sources(Path(inspect.getfile(function)))
    entry.__qualname__ = f"{function.__module__}.{function.__name__}.{digest}"
    options = {"nogil": releases_gil, "error_model": "numpy", "no_cfunc_wrapper": True, "pipeline_class": LoopCompiler}
    return keep_on_disk(njit(**options)(entry))


def compiled(function: Function, *, releases_gil: bool = True) -> Function:
    """A compiled entry point to `function`, which may allocate. It runs without the GIL, and is cached on disk."""

    def entry(*arguments: Any) -> Any:
        return function(*arguments)

    return cast(Function, _cached_entry(entry, function, releases_gil=releases_gil))


def brief(function: Function) -> Function:
    """Compile a small loop that would take numpy many calls. It keeps the GIL, which is slow to get back."""
    return compiled(function, releases_gil=False)


def compiled_sparing_gil(function: Callable[Arguments, Result]) -> Callable[Concatenate[bool, Arguments], Result]:
    """Like `compiled`, with a first argument that says whether the call is long enough to release the GIL."""

    def entry(releases_gil: bool, *arguments: Any) -> Any:
        thread = release_gil() if releases_gil else 0
        try:
            result = function(*arguments)  # type: ignore[call-arg]
        except Exception:
            # To reach Python without the GIL would crash the process. numba cannot raise the same exception again.
            if releases_gil:
                regain_gil(thread)
            raise RuntimeError("A compiled loop failed. Set NUMBA_DISABLE_JIT=1 to see where.")  # noqa: B904
        if releases_gil:
            regain_gil(thread)
        return result

    return _cached_entry(entry, function, releases_gil=False)  # type: ignore[no-any-return]


@inlined
def copy_into(target: Array, source: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
