"""Line codes, from impedances for each metre, and line geometries, from wires and cables on a spacing."""

import math
from itertools import combinations

import numpy as np

from restorer.arrays import Complexes
from restorer.formats.cim.distribution.feeder import Feeder
from restorer.formats.cim.document import Faulty, Object

_CABLES = {"ConcentricNeutralCableInfo": ("cndata", "cncable"), "TapeShieldCableInfo": ("tsdata", "tscable")}
_MAX_CONDUCTORS = 12
_AC_OVER_DC = 1.02  # OpenDSS's own rule where only one is given
_XLPE_PERMITTIVITY = 2.3


class Impedances:
    """Each code, geometry and wire is written once, when a line first needs it."""

    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._document, self._script = feeder, feeder.document, feeder.script
        self._names: dict[object, str] = {}

    def code(self, impedance: Object, phases: list[int], neutrals: list[int]) -> str:
        """`phases` and `neutrals` are rows of the matrix, from 0. Neutrals are taken to be earthed."""
        key = impedance, tuple(phases), tuple(neutrals)
        if key not in self._names:
            if impedance.kind == "PerLengthSequenceImpedance":
                z, y = sequence_matrices(self._feeder, impedance, len(phases))
            else:
                z, y = self._phase_matrices(impedance)
                z, y = _kron_reduced(impedance, z, phases, neutrals), y[np.ix_(phases, phases)]
            self._names[key] = name = f"code{len(self._names)}"
            self._script.run(f"new linecode.{name}", nphases=len(phases), units="m", **self.matrices(z, y))
        return self._names[key]

    def matrices(self, z_ohm: Complexes, y_siemens: Complexes) -> dict[str, str]:
        c_nf = y_siemens.imag / (2 * math.pi * self._feeder.frequency_hz) * 1e9
        return {"rmatrix": _triangle(z_ohm.real), "xmatrix": _triangle(z_ohm.imag), "cmatrix": _triangle(c_nf)}

    def _phase_matrices(self, impedance: Object) -> tuple[Complexes, Complexes]:
        count = conductor_count(impedance)
        z, y = np.zeros((2, count, count), np.complex128)
        triangle = [(row, column) for column in range(count) for row in range(column, count)]
        for entry in self._document.parts(impedance, "PhaseImpedanceData", "PhaseImpedance"):
            if "row" in entry.fields:
                row, column = int(entry.number("row")) - 1, int(entry.number("column")) - 1
            else:  # before CIM100, the lower triangle was numbered column by column
                row, column = dict(enumerate(triangle, 1)).get(int(entry.number("sequenceNumber")), (-1, -1))
            if not (0 <= row < count and 0 <= column < count):
                raise Faulty(impedance, "PhaseImpedanceData", f"has an entry outside its {count} conductors")
            z[row, column] = z[column, row] = complex(entry.number("r"), entry.number("x"))
            y[row, column] = y[column, row] = 1j * entry.number("b", 0)
            if entry.number("g", 0):
                self._script.note("ignored", "the shunt conductance of lines", impedance.name)
        if not z.diagonal().all():
            raise Faulty(impedance, "PhaseImpedanceData", "gives no impedance for one of its conductors")
        return z, y

    def geometry(self, line: Object, spacing: Object, wires: list[tuple[int, Object]], phases: int) -> str:
        """`wires` holds each conductor's position, from 0, and its wire. The first `phases` of them are live."""
        key = spacing, tuple(wires), phases
        if key not in self._names:
            positions = self.positions(spacing)
            if max(position for position, _ in wires) >= len(positions):
                raise Faulty(line, "WireSpacingInfo", f"has {len(positions)} positions, for {len(wires)} conductors")
            _check_layout(spacing, [(positions[position], wire) for position, wire in wires], phases)
            conductors = [(positions[position], self._wire(wire)) for position, wire in wires]
            name = f"geometry{len(self._names)}"
            self._script.run(f"new linegeometry.{name}", nconds=len(wires), nphases=phases, reduce=len(wires) > phases)
            for number, (position, wire) in enumerate(conductors, 1):
                x_m, height_m = position.number("xCoord"), position.number("yCoord")
                self._script.run("~", cond=number, **wire, x=x_m, h=height_m, units="m")
            self._names[key] = name
            text = "impedances from wires and spacings take Deri's earth return, at 100 ohm m"
            self._script.note("assumed", f"{text} and {self._feeder.frequency_hz:g} Hz", spacing.name)
        return self._names[key]

    def positions(self, spacing: Object) -> list[Object]:
        return self._document.parts(spacing, "WirePosition", "WireSpacingInfo", "sequenceNumber")

    def _wire(self, wire: Object) -> dict[str, str]:
        kind, field = _CABLES.get(wire.kind, ("wiredata", "wire"))
        if wire not in self._names:
            dc = wire.optional("rDC20")
            ac = wire.optional("rAC50") or wire.optional("rAC75") or wire.optional("rAC25")
            ac = ac or wire.positive("rDC20") * _AC_OVER_DC
            sizes = {"radius": wire.positive("radius"), "gmrac": wire.positive("gmr"), **_cable(wire)}
            self._names[wire] = name = f"wire{len(self._names)}"
            units = dict.fromkeys(("runits", "radunits", "gmrunits"), "m")
            self._script.run(f"new {kind}.{name}", **units, rac=ac, rdc=dc or ac / _AC_OVER_DC, **sizes)
        return {field: self._names[wire]}


def conductor_count(impedance: Object) -> int:
    if not 1 <= (count := int(impedance.number("conductorCount"))) <= _MAX_CONDUCTORS:
        raise Faulty(impedance, "conductorCount", f"should be from 1 to {_MAX_CONDUCTORS}, not {count}")
    return count


def sequence_matrices(feeder: Feeder, subject: Object, phases: int) -> tuple[Complexes, Complexes]:
    """Impedance and shunt admittance, from positive- and zero-sequence values."""
    z1, y1 = complex(subject.number("r"), subject.number("x")), 1j * subject.number("bch", 0)
    z0, y0 = complex(subject.number("r0", 0), subject.number("x0", 0)), 1j * subject.number("b0ch", y1.imag)
    if z1 and not z0:
        feeder.script.note("assumed", "a zero-sequence impedance that is not given is the positive one", subject.name)
    if subject.number("gch", 0):
        feeder.script.note("ignored", "the shunt conductance of lines", subject.name)
    z1 = z1 or 1e-7j  # the engine cannot invert 0
    own = np.eye(phases, dtype=np.complex128)
    return own * z1 + ((z0 or z1) - z1) / 3, own * y1 + (y0 - y1) / 3


def _check_layout(spacing: Object, conductors: list[tuple[Object, Object]], phases: int) -> None:
    """The engine would end the whole process on any of these."""
    kinds = [wire.kind if wire.kind in _CABLES else "" for _, wire in conductors]
    if len(set(kinds[:phases])) > 1 or any(kinds[phases:]):
        raise Faulty(spacing, "", "its phases should be all wires or all cables of one kind, and its neutrals wires")
    circles = [(complex(at.number("xCoord"), at.number("yCoord")), wire.positive("radius")) for at, wire in conductors]
    if not kinds[0] and min(centre.imag for centre, _ in circles) <= 0:
        raise Faulty(spacing, "WirePosition", "puts a bare wire at or below the ground")
    if any(abs(a - b) <= radius_a + radius_b for (a, radius_a), (b, radius_b) in combinations(circles, 2)):
        raise Faulty(spacing, "WirePosition", "puts two conductors in one place")


def _kron_reduced(impedance: Object, z: Complexes, phases: list[int], neutrals: list[int]) -> Complexes:
    try:
        through = np.linalg.solve(z[np.ix_(neutrals, neutrals)], z[np.ix_(neutrals, phases)])
    except np.linalg.LinAlgError as error:
        raise Faulty(impedance, "PhaseImpedanceData", "the matrix of its neutrals is singular") from error
    reduced: Complexes = z[np.ix_(phases, phases)] - z[np.ix_(phases, neutrals)] @ through
    return reduced


def _triangle(matrix: np.ndarray) -> str:
    rows = (" ".join(f"{value:.12g}" for value in row[: i + 1]) for i, row in enumerate(matrix))
    return f"[{' | '.join(rows)}]"


def _cable(wire: Object) -> dict[str, float]:
    if wire.kind not in _CABLES:
        return {}
    insulation = {
        "epsr": wire.positive("relativePermittivity", _XLPE_PERMITTIVITY),
        "inslayer": wire.positive("insulationThickness"),
        "diains": wire.positive("diameterOverInsulation"),
    }
    if wire.kind == "TapeShieldCableInfo":
        tape_m = wire.positive("tapeThickness")
        return insulation | {
            "diacable": wire.positive("diameterOverJacket"),
            "diashield": wire.positive("diameterOverScreen") + 2 * tape_m,
            "tapelayer": tape_m,
            "tapelap": wire.number("tapeLap"),
        }
    return insulation | {
        "diacable": wire.optional("diameterOverNeutral") or wire.positive("diameterOverJacket"),
        "k": int(wire.positive("neutralStrandCount")),
        "diastrand": 2 * wire.positive("neutralStrandRadius"),
        "gmrstrand": wire.positive("neutralStrandGmr"),
        "rstrand": wire.positive("neutralStrandRDC20"),
    }
