"""Loads and generators, set to the conditions of a solve. Only those that differ from the last solve are touched."""

from collections.abc import Mapping

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.formats.opendss.circuit import HOLDS_VOLTAGE, Element
from restorer.formats.opendss.engine import number
from restorer.formats.opendss.injections import output_kva
from restorer.formats.opendss.translation import Translation
from restorer.network.profiles import Factors
from restorer.network.sections import Sections, buses_of

_GENERATOR_PROPERTIES = ("model", "kw", "kvar", "kva", "maxkvar", "minkvar")  # in this order, as each resets later ones
_ACTIVE = ("kw", "irradiance")  # the properties that follow a profile's factor on active power


class Loads:
    def __init__(self, translation: Translation, sections: Sections) -> None:
        self._loads, self._section = translation.circuit.dss.Loads, sections.of_load
        batch, origins = translation.circuit.batches["load"], translation.origins["loads"]
        p_kw, q_kvar = batch.numbers("kw"), batch.numbers("kvar")
        indexes = [origins[load.id].element.index for load in sections.network.loads]
        self._own = [(at + 1, p_kw[at], q_kvar[at]) for at in indexes]  # the engine counts from 1
        self._scale = np.ones((2, len(self._own)))  # on kW and on kvar

    def scale(self, by_section: Floats, live: Bools, factors: Factors | None = None) -> None:
        loads, wanted = (
            self._loads,
            by_section[self._section] * (np.array([factors.load_p, factors.load_q]) if factors else 1),
        )
        wanted = np.broadcast_to(wanted, self._scale.shape)
        changed = np.flatnonzero((wanted != self._scale).any(axis=0) & live[self._section])
        for load, on_p, on_q in zip(changed.tolist(), *wanted[:, changed].tolist(), strict=True):
            index, p_kw, q_kvar = self._own[load]
            loads.Idx(index)
            loads.kW(p_kw * on_p)
            loads.kvar(q_kvar * on_q)
        self._scale[:, changed] = wanted[:, changed]


class Generators:
    def __init__(self, translation: Translation, sections: Sections) -> None:
        self._circuit, network = translation.circuit, sections.network
        self._units = [translation.origins["generators"][unit.id].element for unit in network.generators]
        self._section = sections.of_bus[buses_of(network, network.generators)]
        self._normal = [
            self._normal_settings(unit, row.profile is not None)
            for unit, row in zip(self._units, network.generators, strict=True)
        ]
        self._forming = np.array([unit.grid_forming for unit in network.generators], np.bool_)
        self._last = [""] * len(self._units)
        self._on: list[Element] = []

    def set(
        self, generating: Bools, setpoints: Mapping[Element, float], factors: Factors | None, in_island: bool
    ) -> None:
        """`generating` is by section. In an island, a source of ours stands for the grid-forming unit."""
        on = (generating[self._section] & ~(self._forming & in_island)).tolist()
        for index, unit in enumerate(self._units):
            settings, moves_itself = self._normal[index]
            if factors:
                settings = _scaled(settings, float(factors.generator_p[index]), float(factors.generator_q[index]))
            normal = " ".join(f"{name}={value}" for name, value in settings.items())
            commands = _commands(unit, normal, on[index], setpoints.get(unit))
            if moves_itself or commands != self._last[index]:
                for command in commands.split("\n"):
                    self._circuit.dss.Text.Command(command)
                self._last[index] = commands
        self._on = [unit for unit, is_on in zip(self._units, on, strict=True) if is_on]

    def output_kw(self) -> float:
        return sum(output_kva(self._circuit, unit).real for unit in self._on)

    def _normal_settings(self, unit: Element, follows_a_profile: bool) -> tuple[dict[str, str | float], bool]:
        """With whether a solve changes them."""
        dss = self._circuit.dss
        self._circuit.select(unit)
        if unit.kind != "generator":
            active = ("irradiance" if unit.kind == "pvsystem" else "kw",) if follows_a_profile else ()
            return {name: number(dss, name) for name in (*active, "kvar")}, False
        settings: dict[str, str | float] = {name: dss.Properties.Value(name) for name in _GENERATOR_PROPERTIES}
        holds_voltage = number(dss, "model") == HOLDS_VOLTAGE
        if holds_voltage:
            settings["kvar"] = output_kva(self._circuit, unit).imag
        return settings, holds_voltage


def _scaled(settings: Mapping[str, str | float], on_p: float, on_q: float) -> dict[str, str | float]:
    factors = dict.fromkeys(_ACTIVE, on_p) | {"kvar": on_q}
    return {
        name: value if factors.get(name, 1) == 1 else float(value) * factors[name] for name, value in settings.items()
    }


def _commands(unit: Element, normal: str, on: bool, q_kvar: float | None) -> str:
    edit = f'edit "{unit}" {normal}'
    if unit.kind != "generator":
        return f'{edit}{"" if q_kvar is None else f" kvar={q_kvar}"}\n{"close" if on else "open"} "{unit}" 1'
    if not on:  # OpenDSS lets an opened generator go on generating
        return f"{edit} model=1 kw=0 kvar=0"
    return edit if q_kvar is None else f"{edit} model=1 kvar={q_kvar}"
