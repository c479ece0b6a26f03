"""Grid-forming units as voltage sources in the engine. Each is added when it is first needed, and then left open."""

import cmath
import math

import numpy as np

from restorer.formats.opendss.circuit import Element
from restorer.formats.opendss.engine import WHOLE_MATRIX
from restorer.formats.opendss.translation import Translation
from restorer.formats.opendss.windings import SQRT3

_OWN_OHM = 1e-5


class FormingUnits:
    def __init__(self, translation: Translation) -> None:
        self._translation, self._circuit = translation, translation.circuit
        self._sources: dict[Element, str] = {}
        self._closed: str | None = None

    @property
    def in_use(self) -> bool:
        return self._closed is not None

    def connect(self, unit: Element | None) -> None:
        """Let this unit alone hold a voltage."""
        active = self._circuit.dss.CktElement
        if self._closed:
            self._circuit.select(self._closed)
            active.Open(1, 0)
        self._closed = (self._sources.get(unit) or self._add(unit)) if unit else None
        if self._closed:
            self._circuit.select(self._closed)
            active.Close(1, 0)

    def output(self) -> tuple[float, float]:
        """Of the connected unit: kVA as if each phase carried as much as the heaviest, and kW."""
        self._circuit.select(self._closed or "")
        active = self._circuit.dss.CktElement
        kva = -np.asarray(active.Powers()).view(np.complex128)[: active.NumPhases()]
        return float(np.abs(kva).max() * len(kva)), float(kva.real.sum())

    def _add(self, unit: Element) -> str:
        translation, bus = self._translation, unit.terminals[0].bus
        nodes = translation.wiring.live(unit, 0)
        name, count = f"vsource.restorer_island_{len(self._sources)}", len(nodes)
        # The engine spreads a source's phases evenly, and takes its voltage between two neighbours.
        kv = translation.levels[bus].base_kv / SQRT3 * (2 * math.sin(math.pi / count) if count > 1 else 1)
        place = ".".join([bus, *(str(translation.wiring.number[node]) for node in nodes)])
        angle_deg = math.degrees(cmath.phase(translation.normal_v[nodes[0]]))
        self._circuit.dss.Text.Command(
            f'new {name} phases={count} bus1="{place}" basekv={kv} pu=1 angle={angle_deg}'
            f" r1=0 x1={_OWN_OHM} r0=0 x0={_OWN_OHM}"
        )
        self._circuit.dss.Solution.BuildYMatrix(WHOLE_MATRIX, True)
        self._sources[unit] = name
        return name
