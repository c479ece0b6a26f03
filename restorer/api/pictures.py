"""`draw`: a network, and what a plan does to it."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from restorer.arrays import Floats
from restorer.console.layout.geography import bus_points
from restorer.console.layout.trees import lay_out_forest
from restorer.formats.load import NetworkSource, load_network
from restorer.network.sections import Sections
from restorer.output import write_bytes
from restorer.plans import Plan, PlanSet
from restorer.reports.diagram import diagram
from restorer.reports.markup import Markup


@dataclass(frozen=True, repr=False)
class Picture:
    """An SVG drawing. A notebook shows it."""

    svg: str

    def save(self, path: str | PathLike[str]) -> None:
        """Write it to a file, whose name should end in `.svg`."""
        write_bytes(Path(path), self.svg.encode(errors="backslashreplace"))

    def __repr__(self) -> str:
        return "<Picture: show it in a notebook, or call save(path)>"

    def _repr_svg_(self) -> str:
        return self.svg


def draw(network: NetworkSource, plan: Plan | PlanSet | None = None) -> Picture:
    """A picture of the network after a plan, with the steps numbered. Of a plan set, it shows rank 1.

    It is a map where the buses have coordinates, and otherwise a schematic.

    >>> import restorer
    >>> picture = restorer.draw("tutorial", restorer.plan("tutorial", faults=["A2"]))
    >>> "1. open S-A2" in picture.svg
    True
    """
    sections = Sections(load_network(network, radial=False))
    return Picture(plan_diagram(sections, plan.plans[0] if isinstance(plan, PlanSet) else plan).text)


def plan_diagram(sections: Sections, plan: Plan | None) -> Markup:
    points = bus_points(sections.network)
    return diagram(sections, _schematic(sections) if points is None else points, plan)


def _schematic(sections: Sections) -> Floats:
    network = sections.network
    edges = np.concatenate([sections.branch_buses, sections.switch_buses[sections.normally_closed]])
    roots = [network.bus_index[source.bus] for source in network.sources]
    return lay_out_forest(len(network.buses), edges.tolist(), roots).points
