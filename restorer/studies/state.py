"""The state of a network that a study looks at."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Bools
from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.flow.grid import Grid
from restorer.flow.newton import Circuit
from restorer.flow.newton_kernel import CURRENT
from restorer.network.model import Network
from restorer.network.sections import Sections


@dataclass(frozen=True)
class State:
    grid: Grid
    closed: Bools
    conditions: Conditions
    rated: int = CURRENT  # the published test systems rate their branches in power

    @classmethod
    def normal(cls, network: Network, rated: int = CURRENT) -> "State":
        sections = Sections(network)
        return cls(Grid(sections), sections.normally_closed, Conditions.normal(sections), rated)

    def circuit(self, sources: Iterable[int] | None = None, *, reactive_limits: bool = True) -> Circuit:
        """What these sources feed; by default, all that has supply."""
        sources = self._sources() if sources is None else sources
        return Circuit(
            self.grid, self.closed, self.conditions, sources, reactive_limits=reactive_limits, rated=self.rated
        )

    def islands(self) -> list[Circuit]:
        circuits: list[Circuit] = []
        for source in self._sources():
            if not any(source in circuit.source_numbers for circuit in circuits):
                circuits.append(self.circuit([source]))
        return circuits

    def notes(self) -> tuple[str, ...]:
        if self.grid.unbalanced or self.grid.network.opendss_master:
            return ("this network is unbalanced, and the study uses its balanced equivalent: one phase may do worse",)
        return ()

    def _sources(self) -> list[int]:
        if not self.conditions.sources_on.any():
            raise InputError(f"{self.grid.network.name} has no source left in this state, so there is nothing to study")
        return np.flatnonzero(self.conditions.sources_on).tolist()
