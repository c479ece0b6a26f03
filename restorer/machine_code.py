"""Loading compiled kernels quickly. This rests on numba's internals, which is why pyproject.toml caps its version."""

from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys


class _Loader(CompileResultCacheImpl):  # type: ignore[misc]
    def rebuild(self, target_context: Any, payload: Any) -> Any:
        """Beside a kernel's machine code lies its bitcode, slow to parse, which serves only to compile a caller."""
        (name, kind, (machine_code, bitcode)), description, *rest = payload
        entry_points = {description.llvm_func_name, description.llvm_cpython_wrapper_name}
        target_context.codegen()._engine._defined_symbols.update(entry_points)
        library = name, kind, (machine_code, llvm.parse_assembly("").as_bitcode())
        kernel = super().rebuild(target_context, (library, description, *rest))
        kernel.library._get_module_for_linking = cache(lambda: llvm.parse_bitcode(bitcode))
        return kernel


class MachineCode(FunctionCache):  # type: ignore[misc]
    _impl_class = _Loader

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba would first import its whole compiler, and SciPy with it. To run a kernel takes only the runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)
