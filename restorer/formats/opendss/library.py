"""Loads the OpenDSS library so that any thread may call it."""

import ctypes
import sys
from types import ModuleType

from restorer.errors import import_extra

_NATIVE_MODULE = "dss_python_backend"


def import_opendss() -> ModuleType:
    """The module that holds the class `OpenDSSDirect` and its first instance, `dss`."""
    if sys.platform == "linux" and _NATIVE_MODULE not in sys.modules:
        _pin_environment()
        import_extra(_NATIVE_MODULE, "opendss")  # alone, before any other import can set a variable
    return import_extra("opendssdirect.OpenDSSDirect", "opendss")


def _pin_environment() -> None:
    """Move the list of environment variables into memory that is never freed.

    The engine's Pascal runtime keeps the address that the list had when it was loaded, and reads it again on each new
    thread. `setenv` frees a list of its own making when it needs a longer one, but leaves ours alone.
    """
    libc = ctypes.CDLL(None)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    entries, count = ctypes.cast(environ, ctypes.POINTER(ctypes.c_void_p)), 0
    while entries[count]:
        count += 1
    size = (count + 1) * ctypes.sizeof(ctypes.c_void_p)
    libc.malloc.restype = ctypes.c_void_p
    environ.value = ctypes.memmove(libc.malloc(ctypes.c_size_t(size)), entries, size)
