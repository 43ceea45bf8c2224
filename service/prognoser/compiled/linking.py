"""Making numba compile quickly: machine code once for each hot loop, and not once for each function in it.

numba optimises every function together with all that it calls, and turns the result into machine code, in case Python
calls it. Code deep in a loop is thus compiled again at every level above it, which took most of the first start. Only
compiled code calls a kernel's machine code, so a kernel is left as LLVM's intermediate code for the loop to link in.

This overrides two of numba's private methods. Should a later numba drop them, compiling is slow again but still right.
"""

import gc
from typing import Any

from llvmlite import binding
from numba.core import config
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """The loop that links this in is optimised as a whole."""

    def _finalize_final_module(self) -> None:
        # numba stores each function's environment in a global variable, so those alone go to the machine.
        whole = self._final_module  # type: ignore[has-type]
        names = [variable.name for variable in whole.global_variables if "NumbaEnv" in variable.name]
        self._final_module = binding.parse_assembly("\n".join(f'@"{name}" = common global i8* null' for name in names))
        super()._finalize_final_module()
        self._final_module = whole


class KernelCompiler(Compiler):  # type: ignore[misc]
    """numba's own compiler, for a function that only compiled code calls."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class LoopCompiler(Compiler):  # type: ignore[misc]
    """numba's own compiler without vectorising, which takes long and gains nothing on loops over a few states."""

    def compile_extra(self, function: Any) -> Any:
        # numba has this setting only for the whole process, but compiles one function at a time.
        before, config.LOOP_VECTORIZE = config.LOOP_VECTORIZE, 0
        # Compiling makes millions of objects that stay, and collections would take a tenth of its time to walk them.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            config.LOOP_VECTORIZE = before
            if was_collecting:
                gc.enable()
