"""All the objects of one OpenDSS class, read a property at a time.

Making each element the active one and asking for its properties by name takes ten times as long. This uses the object
interface of the engine's C API, which checks nothing: a property's name and type have to be right.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from restorer.arrays import Complexes
from restorer.formats.opendss.engine import Engine


class Batch:
    """With those that are disabled, in the engine's order. A property is read once, when it is first asked for."""

    def __init__(self, dss: Engine, kind: str) -> None:
        self._dss, self._api = dss, dss._api_util
        self._lib, self._ffi = self._api.lib_unpatched, self._api.ffi
        found, size = self._ffi.new("void***"), self._ffi.new("int32_t[4]")
        self._lib.Batch_CreateByClassS(self._api.ctx, found, size, kind.encode())
        self._handles = self._ffi.unpack(found[0], size[0]) if size[0] else []
        if found[0]:
            self._lib.Batch_Dispose(found[0])
        self._columns: dict[tuple[str, str], Any] = {}

    @cached_property
    def names(self) -> list[str]:
        string, name = self._ffi.string, self._lib.Obj_GetName
        return [string(name(handle)).decode(self._api.codec).lower() for handle in self._handles]

    @cached_property
    def index(self) -> dict[str, int]:
        return {name: index for index, name in reversed(list(enumerate(self.names)))}

    def numbers(self, name: str) -> list[float]:
        return self._column("numbers", name, self._api.get_float64_array, self._lib.Batch_GetFloat64S)

    def integers(self, name: str) -> list[int]:
        """Also for a yes or no, and for one of several words."""
        return self._column("integers", name, self._api.get_int32_array, self._lib.Batch_GetInt32S)

    def texts(self, name: str) -> list[str]:
        """As a script would write them."""
        return self._column("texts", name, self._api.get_string_array, self._lib.Batch_GetAsStringS)

    def words(self, name: str) -> list[list[str]]:
        """Of an array. Objects that are alike share one list."""
        return self._arrays("words", name, str)

    def arrays(self, name: str) -> list[list[float]]:
        return self._arrays("arrays", name, float)

    def turns(self, name: str) -> list[int]:
        """When the script set this property, among all of an object's; 0 if it never did."""
        if ("turns", name) not in self._columns:
            self._lib.Obj_Activate(self._handles[0], False)
            place = [each.lower() for each in self._dss.Element.AllPropertyNames()].index(name) + 1
            self._columns["turns", name] = [self._lib.Obj_GetPropSeqPtr(handle)[place] for handle in self._handles]
        turns: list[int] = self._columns["turns", name]
        return turns

    def count(self, what: str) -> list[int]:
        """The `Phases`, `Conductors` or `Terminals` of each element."""
        if ("count", what) not in self._columns:
            self._columns["count", what] = list(map(getattr(self._lib, f"Alt_CE_Get_Num{what}"), self._handles))
        counts: list[int] = self._columns["count", what]
        return counts

    def opened(self) -> list[bool]:
        """Whether any conductor of each element is open."""
        is_open, opened = self._lib.Alt_CE_IsOpen, [False] * len(self._handles)
        for index, (handle, terminals) in enumerate(zip(self._handles, self.count("Terminals"), strict=True)):
            for terminal in range(1, terminals + 1):
                if is_open(handle, terminal, 0):
                    opened[index] = True
        return opened

    def nodes(self, indexes: list[int]) -> list[list[int]]:
        """For each conductor of these enabled elements, its place in the engine's vector of voltages."""
        found, size, unpack, read = self._ffi.new("int32_t**"), self._ffi.new("int32_t[4]"), self._ffi.unpack, []
        for index in indexes:
            self._lib.Alt_CE_Get_NodeRef(found, size, self._handles[index])
            read.append(unpack(found[0], size[0]))
        self._lib.DSS_Dispose_PInteger(found)
        return read

    def admittances(self, indexes: list[int], order: int) -> Complexes:
        """The matrices of these enabled elements, which all have that many rows."""
        found, size, parts = self._ffi.new("double**"), self._ffi.new("int32_t[4]"), []
        for index in indexes:
            self._lib.Alt_CE_Get_YPrim(found, size, self._handles[index])
            parts.append(self._ffi.buffer(found[0], 8 * size[0])[:])
        self._lib.DSS_Dispose_PDouble(found)
        return np.frombuffer(b"".join(parts), np.complex128).reshape(len(indexes), order, order)

    def _column(self, form: str, name: str, collect: Any, function: Any) -> list[Any]:
        if (column := self._columns.get((form, name))) is None:
            read = collect(function, self._handles, len(self._handles), name.encode()) if self._handles else []
            column = self._columns[form, name] = read if isinstance(read, list) else read.tolist()
        return column

    def _arrays(self, form: str, name: str, convert: Callable[[str], Any]) -> list[list[Any]]:
        if (column := self._columns.get((form, name))) is None:
            texts = self.texts(name)
            split = {text: [*map(convert, text.strip("[]").replace(",", " ").lower().split())] for text in set(texts)}
            column = self._columns[form, name] = [split[text] for text in texts]
        return column


class Batches(dict[str, Batch]):
    """By class. They hold for as long as the circuit gains no element, and no property that was read is changed."""

    def __init__(self, dss: Engine) -> None:
        self._dss = dss

    def __missing__(self, kind: str) -> Batch:
        return self.setdefault(kind, Batch(self._dss, kind))


def bus_figures(dss: Engine, name: str) -> list[float]:
    """`kVBase`, `X`, `Y` or `CoordDefined` of every bus, in the engine's order."""
    api, count = dss._api_util, dss.Circuit.NumBuses()
    read = getattr(api.lib_unpatched, f"Alt_Bus_Get_{name}")
    return [read(api.ctx, bus) for bus in api.ffi.unpack(api.lib_unpatched.Alt_Bus_GetListPtr(api.ctx), count)]
