"""Choosing the full model of a network, and solving all of it."""

import numpy as np

from restorer.arrays import Bools
from restorer.flow.full_model import Conditions, Flow, FullModel
from restorer.flow.sweep_model import SweepModel
from restorer.network.radial import radial_findings
from restorer.network.sections import Sections


def full_model(sections: Sections) -> FullModel:
    """OpenDSS for its own networks, Newton's method where the sweep does not serve, and otherwise the sweep."""
    network = sections.network
    if network.opendss_master:
        from restorer.flow.opendss import OpenDssModel

        return OpenDssModel(sections)
    if any(unit.v_pu for unit in network.generators) or radial_findings(sections, sections.normally_closed):
        from restorer.flow.newton_model import NewtonModel

        return NewtonModel(sections)
    return SweepModel(sections)


def solve_all(model: FullModel, sections: Sections, closed: Bools, conditions: Conditions | None = None) -> Flow:
    """The flow from every source that is on. Sources that are joined are solved once."""
    conditions = conditions or Conditions.normal(sections)
    flows: list[Flow] = []
    solved = np.zeros(len(sections), np.bool_)
    for source in np.flatnonzero(conditions.sources_on).tolist():
        if not solved[sections.of_source[source]]:
            flows.append(model.solve(closed, conditions, source))
            solved[model.gauges.section[flows[-1].gauges]] = True
    return Flow(
        gauges=np.concatenate([np.zeros(0, np.int64), *(flow.gauges for flow in flows)]),
        values=np.concatenate([np.zeros(0), *(flow.values for flow in flows)]),
        load_kw=sum(flow.load_kw for flow in flows),
        generation_kw=sum(flow.generation_kw for flow in flows),
        losses_kw=sum(flow.losses_kw for flow in flows),
        v_min_pu=min((flow.v_min_pu for flow in flows), default=0.0),
    )
