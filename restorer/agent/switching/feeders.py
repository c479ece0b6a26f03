"""Control by feeder: each one's mode, and the blocks on automation."""

from collections.abc import Collection, Iterable

from restorer.agent.switching.state import AgentState
from restorer.plans import SetPoint, Step
from restorer.wire.messages import Mode

_LEAST_FIRST: tuple[Mode, ...] = ("advisory", "confirm", "auto")


def of_steps(state: AgentState, steps: Iterable[Step | SetPoint]) -> set[str]:
    """The empty name stands for what lies on no feeder."""
    layout, found = state.layout, set()
    for step in steps:
        if isinstance(step, Step):
            found |= layout.feeders_of(step.switch, state.supply) or {""}
        else:
            feed = layout.usual.get(state.sections.names[state.sections.of_device(step.device)])
            found.add((feed and feed.feeder) or "")
    return found


def of_sections(state: AgentState, sections: Iterable[str]) -> set[str]:
    feeds = (state.layout.usual.get(section) for section in sections)
    return {(feed and feed.feeder) or "" for feed in feeds}


def least_mode(state: AgentState, feeders: Collection[str]) -> tuple[Mode, str]:
    """The mode that allows least, and a sentence that says whose it is."""
    own = state.memory.feeder_modes.rows
    feeder = min(sorted(feeders), key=lambda each: _LEAST_FIRST.index(own.get(each, state.mode)), default="")
    mode = own.get(feeder, state.mode)
    return mode, f"the mode of feeder {feeder} is {mode}" if feeder in own else f"the mode is {mode}"


def blocked(state: AgentState) -> dict[str, str]:
    """Why, by feeder. Someone stands at a switch that is in local control, so that blocks its whole feeder."""
    reasons: dict[str, str] = {}
    for switch, why in state.evidence.blocked.rows.items():
        if "local" in why.lower():
            reasons |= dict.fromkeys(state.layout.feeders_of(switch, state.supply), f"{switch} is in {why}")
    for feeder, block in state.memory.blocks.rows.items():
        why = block.kind.replace("_", " ") + f", {block.reason}" * bool(block.reason)
        reasons |= dict.fromkeys([feeder] if feeder else ["", *state.layout.feeders], why)
    return reasons


def switches_on(state: AgentState, feeders: Collection[str]) -> frozenset[str]:
    layout = state.layout
    on_them = (id for id in layout.switches if not (layout.feeders_of(id, state.supply) or {""}).isdisjoint(feeders))
    return frozenset(on_them if feeders else ())


def not_automatic(state: AgentState) -> frozenset[str]:
    """The switches that a feeder's own mode keeps from `auto`."""
    own = state.memory.feeder_modes.rows
    return switches_on(state, [each for each in ("", *state.layout.feeders) if own.get(each, state.mode) != "auto"])
