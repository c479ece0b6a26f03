"""Cold load builds from the start of an outage, whose report may be lost.

So an outage counts from the last reading that showed supply, and regular scans keep that reading recent.
"""

from restorer.agent.assessment.layout import switches_above
from restorer.agent.assessment.positions import Positions
from restorer.agent.evidence.store import Kind
from restorer.agent.switching.state import AgentState

SUPPLY_SCAN_S = 60.0


def is_followed(state: AgentState) -> bool:
    return state.network.cold_load is not None and state.commanding


def supply_points(state: AgentState) -> list[tuple[Kind, str]]:
    """The sources and switches whose loss would leave a section dark, if they echo scans."""
    feeds = state.supply.values()
    points: list[tuple[Kind, str]] = [("status", feed.switch) for feed in feeds if feed.switch]
    points += [("source", feed.source) for feed in feeds if feed.switch is None]
    return [point for point in points if _supplied_at(state, *point)]


def unheard_s(state: AgentState, before: Positions) -> dict[str, float]:
    """By section that has just gone dark in the picture: for how long it may have been dark already."""
    after, found = state.picture.positions, {}
    for section in before.supply.keys() - after.supply.keys() if is_followed(state) else ():
        source = before.supply[section].source
        times = [
            _supplied_at(state, "status", s) for s in switches_above(before.supply, section) if s not in after.closed
        ]
        if source in after.lost_sources and state.evidence.field_echoes:
            times.append(_supplied_at(state, "source", source) or state.evidence.doubted_at)
        found[section] = max(0.0, state.now - min(filter(None, times), default=state.now))
    return found


def _supplied_at(state: AgentState, kind: Kind, id: str) -> float:
    """0 if no scan can show it."""
    point = state.evidence.point(kind, id)
    if kind == "source":
        return point.held("available")
    return point.held("closed") if point.scans else 0.0
