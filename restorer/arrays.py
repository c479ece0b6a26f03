"""Names for the kinds of array that cross module borders."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Bools = NDArray[np.bool_]
Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Records = Any  # a structured array: kernels read `rows[i].field`, which no type checker can follow


def grouped(keys: Ints, count: int) -> tuple[Ints, Ints]:
    """(start, members): the positions that hold key k are `members[start[k] : start[k + 1]]`."""
    start = np.zeros(count + 1, np.int64)
    np.cumsum(np.bincount(keys, minlength=count), out=start[1:])
    return start, np.argsort(keys, kind="stable")


def record(**fields_by_type: str) -> Records:
    """A structured type, such as `record(f8="floor ceiling", i4="gauge")`."""
    return np.dtype([(name, kind) for kind, names in fields_by_type.items() for name in names.split()], align=True)


def zeroed(count: int, row: Records) -> Records:
    return np.zeros(count, row)
