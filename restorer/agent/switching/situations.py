"""Each incident's part of the picture, as the planner takes it."""

from restorer.agent.assessment.picture import closing_key
from restorer.agent.evidence.records import subject
from restorer.agent.switching import feeders, lookahead
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import AgentState
from restorer.plans import Position, Situation, Step


def present(state: AgentState, incident: Incident) -> Situation:
    active = [cause for cause in state.causes_of(incident).values() if cause.state == "active"]
    unplanned = [cause for cause in active if cause.kind != "work"]
    faults = {section for cause in unplanned for section in cause.sections}
    exact = {cause.sections[0] for cause in unplanned if len(cause.sections) == 1}
    # Restoration comes first. Meanwhile work does not begin, and a section that is dark for it stays dark.
    work = set() if unplanned else {section for cause in active for section in cause.sections}
    surely_open = _surely_open(state, faults)
    switches = {id: at for id, at in state.positions().items() if id not in surely_open} | _moving(state)
    switches |= dict.fromkeys(surely_open & state.layout.given_closed, "open")
    situation = Situation.model_construct(
        faults=state.locations(faults),
        work=state.locations(work),
        suspected=frozenset(state.locations(faults - exact)),
        switches=switches,
        locked=state.locked() | surely_open | _off_limits(state, incident),
        before=incident.before if incident.was_steady else {},
        lost_sources=state.picture.positions.lost_sources,
        keep_dark=state.locations(_forbidden(state, incident) - faults - work),
        territory=None if incident.returning else incident.territory,
        load_scale=incident.load_scale,
        dark_minutes=state.dark_minutes(),
        setpoints=dict(state.evidence.setpoints.rows),
    )
    return lookahead.dated(state, incident, situation)


def as_switched(state: AgentState, incident: Incident) -> Situation:
    """What a follow-up starts from. Once the faults are repaired it may shed or move load, but undoes no isolation."""
    situation = present(state, incident)
    if not incident.returning:
        return situation
    opened = {id for id in incident.moved if not state.is_closed(id) and id in state.layout.normally_closed}
    keep_dark = {*situation.keep_dark, *state.locations(incident.outage - incident.taken)}
    update = {"locked": situation.locked | opened, "keep_dark": tuple(sorted(keep_dark)), "territory": incident.ground}
    return situation.model_copy(update=update)


def before_return(state: AgentState, incident: Incident) -> Situation | None:
    """Supply comes before the way back: that which a return has taken, and in `auto`, all while a release is due."""
    causes = [cause for cause in state.causes_of(incident).values() if cause.state != "explained"]
    repaired = {section for cause in causes if cause.state != "released" for section in cause.sections}
    wanted = incident.taken
    automatic = feeders.least_mode(state, feeders.of_sections(state, incident.outage))[0] == "auto"
    if automatic and repaired and all(cause.kind == "fault" for cause in causes):
        wanted |= incident.outage - {section for cause in causes for section in cause.sections}
    if not (incident.returning and wanted):
        return None
    situation, faults = present(state, incident), repaired & state.dark_sections()
    keep_dark = {*map(state.layout.section_at, situation.keep_dark), *(incident.outage - wanted)} - faults
    update = {"faults": state.locations(faults), "keep_dark": state.locations(keep_dark), "territory": incident.ground}
    return situation.model_copy(update=update)


def instead_of_return(state: AgentState, incident: Incident) -> Situation | None:
    """Once all is released, a way back that is barred is no reason to leave load dark."""
    causes = state.causes_of(incident).values()
    if not (incident.returning and incident.outage) or any(c.state not in ("released", "explained") for c in causes):
        return None
    return present(state, incident).model_copy(update={"territory": incident.ground})


def of_its_plans(state: AgentState, incident: Incident) -> Situation:
    if incident.plans and incident.plans.purpose == "follow_up":
        return as_switched(state, incident)
    if incident.returning and not incident.plans_return:
        return instead_of_return(state, incident) or before_return(state, incident) or present(state, incident)
    return present(state, incident)


def essentials(state: AgentState, incident: Incident, situation: Situation) -> Situation:
    """The part of a situation whose change makes plans stale. A running plan keeps to the ground that it started on."""
    layout = state.layout
    ground = incident.ground
    if incident.running and incident.basis is not None:
        ground = incident.basis.territory
    if ground is None:
        ground = frozenset(layout.switches)
    near = {end for switch in ground for end in layout.ends[switch]}
    return Situation.model_construct(
        faults=situation.faults,
        work=situation.work,
        suspected=situation.suspected,
        switches={id: position for id, position in situation.switches.items() if id in ground},
        locked=situation.locked & ground,
        lost_sources=frozenset(id for id in situation.lost_sources if layout.home[id] in near),
        keep_dark=tuple(place for place in situation.keep_dark if layout.section_at(place) in near),
        territory=ground,
        setpoints=situation.setpoints,
    )


def what_changed(state: AgentState, incident: Incident, planned_for: Situation, now: Situation) -> str | None:
    """Both are `essentials`, and `planned_for` has followed the running plan's own steps.

    A crew's step was checked with each unknown switch both ways, so it is not called off when one becomes known.
    """
    expected = {id for id, position in planned_for.switches.items() if incident.crew_called and position == "unknown"}
    if isinstance(step := incident.step, Step) and step.switch in state.evidence.commands:
        expected.add(step.switch)
    if (now.faults, now.lost_sources) != (planned_for.faults, planned_for.lost_sources):
        return "the faults have changed"
    if now.work != planned_for.work:
        return "the planned work has changed"
    if locked := sorted(now.locked - planned_for.locked - expected.intersection(state.unknown())):
        return f"{', '.join(locked)} has been tagged, locked or blocked"
    if moved := sorted({id for id, _ in now.switches.items() ^ planned_for.switches.items()} - expected):
        return f"the position of {', '.join(moved)} has changed"
    if not set(now.keep_dark) <= set(planned_for.keep_dark) | set(_awaited(state, incident)):
        return "a section nearby must now stay dark"
    return None


def _awaited(state: AgentState, incident: Incident) -> tuple[str, ...]:
    """What the plan's own opening has cut off, until an indicator shows that the device did not trip instead."""
    picture, openings = state.picture, state.evidence.openings
    own = (key for key, trip in picture.trips.items() if trip.finding == "perhaps" and key in openings)
    held = (picture.causes[key] for key in own if openings[key].how in ("command", "by hand"))
    return state.locations(s for cause in held if cause.id in incident.moved for s in cause.sections)


def _moving(state: AgentState) -> dict[str, Position]:
    """Switches that were commanded for a plan that has since stopped."""
    in_hand = [incident.step for incident in state.memory.incidents.rows.values()]
    commands = state.evidence.commands.rows.items()
    return {name: "unknown" for name, c in commands if isinstance(c.step, Step) and c.step not in in_hand}


def _surely_open(state: AgentState, faults: set[str]) -> set[str]:
    """Last seen open, between a fault and a section with supply. Taken as closed, it would cost that supply."""
    closings = {each.switch for each in state.evidence.openings.rows.values() if each.how == "closing"}
    where = state.picture.positions
    return {
        switch
        for section in faults
        for switch, beyond in state.layout.around[section]
        if switch in where.unknown & state.layout.remote
        and not (switch in where.closed or switch in where.unheard or switch in closings or state.is_dark(beyond))
    }


def _off_limits(state: AgentState, incident: Incident) -> frozenset[str]:
    """A neighbour that is blocked, and load behind a device that may have tripped unseen.

    A block on the incident's own feeders leaves its plans whole, as advice. The interlock keeps them from running.
    """
    blocked = feeders.blocked(state).keys() - feeders.of_sections(state, incident.outage)
    if "" in state.memory.blocks:
        blocked = set()
    openings, causes = state.evidence.openings.rows, state.picture.causes
    unseen = (causes[key] for key, opening in openings.items() if opening.how == "unseen" and key in causes)
    live = {section for cause in unseen for section in cause.sections if not state.is_dark(section)}
    behind = {switch for section in live for switch, _ in state.layout.around[section]}
    return feeders.switches_on(state, blocked) | behind


def _forbidden(state: AgentState, incident: Incident) -> set[str]:
    """The dark sections that this incident's plans may not energise."""
    held = {*incident.shed_sections, *state.work_sites()}
    # The field obeys an id once, so the step in hand is safe to repeat even if its device has tripped.
    repeated = closing_key(subject(incident.step)) if incident.step else None
    for key, cause in state.picture.causes.items():
        if key == repeated:
            continue
        # A return is planned before its release, so that the operator can see what is being released.
        released = key in incident.causes and (incident.returning or cause.state == "released")
        if not released or cause.state == "pending":
            held.update(cause.sections)
    return {section for section in state.dark_sections() if section in held or section not in incident.outage}
