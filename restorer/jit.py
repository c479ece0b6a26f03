"""The decorators that compile kernels, and where their machine code is kept.

Use no comprehension or closure in a kernel: numba then drops stores into a named tuple's arrays as dead code.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from restorer.machine_code import MachineCode

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(r"^from restorer\.([\w.]+) import", re.MULTILINE)
_USES_NUMBA = re.compile(r"^(from|import) (numba|restorer\.jit)\b", re.MULTILINE)
# NaN and infinity keep their meaning: divergence is found through them.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"arcp", "contract", "nsz"}}


def kernel(function: _Function) -> _Function:
    """Compile a function that allocates nothing. It then runs without reference counts, which cost more than it."""
    return _compile(function, _nrt=False)


def inner_kernel(function: _Function) -> _Function:
    """A `kernel` that only other kernels may call. Leaving out the Python entry point halves the time to compile."""
    decorate = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, _nrt=False, **_OPTIONS)
    return cast(_Function, decorate(function))


def allocating_kernel(function: _Function) -> _Function:
    return _compile(function)


def compile_for(function: Any, *arguments: Any) -> None:
    """Compile or load a kernel for arguments like these, without running it."""
    function.compile(tuple(map(numba.typeof, arguments)))


def _compile(function: _Function, **options: Any) -> _Function:
    # numba misses an edit to a kernel that another file calls, so the folder is named after all the sources involved.
    root, users_setting = _cache_root(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(root / _fingerprint(Path(function.__code__.co_filename))) if root else ""
    try:
        dispatcher: Any = numba.njit(**_OPTIONS, **options)(function)
        if root and dispatcher is not function:  # it is, with NUMBA_DISABLE_JIT
            dispatcher._cache = MachineCode(function)
        return cast(_Function, dispatcher)
    finally:
        numba.config.CACHE_DIR = users_setting


@cache
def _fingerprint(path: Path) -> str:
    """A hash of a file of kernels and of those that it imports. Constants that kernels read belong in such files."""
    source = path.read_text(encoding="utf-8")
    imported = [_PACKAGE / f"{module.replace('.', '/')}.py" for module in _IMPORT.findall(source)]
    others = [_fingerprint(other) for other in imported if _holds_kernels(other)]
    return hashlib.sha256("".join([source, *others]).encode()).hexdigest()[:16]


def _holds_kernels(path: Path) -> bool:
    return path.is_file() and bool(_USES_NUMBA.search(path.read_text(encoding="utf-8")))


@cache
def _cache_root() -> Path | None:
    """The first folder that can be written. With none, kernels compile at every start."""
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 (no home)
    for folder in (os.environ.get("NUMBA_CACHE_DIR"), _PACKAGE / "__pycache__", user_cache / "restorer"):
        if folder and not str(folder).startswith("~"):
            root = Path(folder).absolute() / "kernels"
            try:
                root.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=root).close()
            except OSError:
                continue
            return root
    return None
