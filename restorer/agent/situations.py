"""Keep each incident's plans true to the state: ask the planner when something that matters has changed."""

from dataclasses import replace

from restorer.agent import execution, incidents, safety
from restorer.agent.jobs import PlanRequest, PlanResult
from restorer.agent.memory import IncidentRecord
from restorer.agent.state import REFRESH_S, State
from restorer.plans import Position, SetPoint, Situation, Step
from restorer.wire import topics as t
from restorer.wire.messages import IncidentPlans, moment

_TIME_CONSTANTS = 6  # by then cold load has all but stopped growing


def present(state: State) -> dict[str, Situation]:
    """The situation of each incident."""
    if not state.memory.incidents:
        return {}
    switches = state.positions() | _moving(state)
    locked, lost, minutes, dark = state.locked(), state.lost_sources(), state.dark_minutes(), state.dark_sections()
    situations = {}
    for id, incident in state.memory.incidents.items():
        active = [cause for cause in state.causes_of(id).values() if cause.state == "active"]
        faults = {section for cause in active for section in cause.sections}
        exact = {cause.sections[0] for cause in active if len(cause.sections) == 1}
        situations[id] = Situation.model_construct(
            faults=state.locations(faults),
            suspected=frozenset(state.locations(faults - exact)),
            switches=switches,
            locked=locked,
            before=incident.before,
            lost_sources=lost,
            keep_dark=state.locations(_forbidden(state, incident, dark) - faults),
            territory=None if incident.returning else incident.territory,
            load_scale=incident.load_scale,
            dark_minutes=minutes,
            setpoints=dict(state.memory.setpoints),
        )
    return situations


def essentials(state: State, incident: IncidentRecord, situation: Situation) -> Situation:
    """The part of a situation whose change makes plans stale. A running plan keeps to the ground that it started on."""
    ground = incident.territory if incident.territory is None else incident.territory | incident.moved
    if incident.running and incident.basis is not None:
        ground = incident.basis.territory
    if ground is None:
        ground = frozenset(state.network.switch_index)
    near = {end for switch in ground for end in state.ends(switch)}
    sources = zip(state.network.sources, state.sections.of_source.tolist(), strict=True)
    return Situation.model_construct(
        faults=situation.faults,
        suspected=situation.suspected,
        switches={id: position for id, position in situation.switches.items() if id in ground},
        locked=situation.locked & ground,
        lost_sources=situation.lost_sources & {source.id for source, section in sources if section in near},
        keep_dark=tuple(place for place in situation.keep_dark if state.sections.locate(place) in near),
        territory=ground,
        setpoints=situation.setpoints,
    )


def keep_current(state: State, id: str, situation: Situation) -> None:
    incident = state.memory.incidents[id]
    basis = essentials(state, incident, situation)
    if incident.running and incident.basis is not None:
        if reason := safety.nothing_else_changed(incident.basis, basis, crew_called=incident.crew_called):
            execution.stop(state, id, reason)
    elif basis != incident.basis:
        quiet_until = state.now + state.settings.settle_s
        state.memory.incidents.change(id, basis=basis, asked=incident.asked + 1, quiet_until=quiet_until)
        _ask(state, id, situation)


def refresh_due(state: State, incident: IncidentRecord) -> float | None:
    """Cold load grows while plans wait, so they go stale with no message at all."""
    cold, plans = state.network.cold_load, incident.current_plans
    if cold is None or plans is None or not plans.final:
        return None
    spells = state.memory.dark
    if incident.returning and not plans.plans and any(spell.until for spell in spells.rows.values()):
        return incident.asked_at + REFRESH_S  # the way back may open as load settles
    if not any(plan.restored for plan in plans.plans):
        return None
    latest = max((spells[name].since for name in incident.outage if name in spells), default=0.0)
    growing = incident.asked_at < latest + _TIME_CONSTANTS * 60 * cold.time_constant_min
    return incident.asked_at + REFRESH_S if growing else None


def refresh(state: State) -> None:
    for id, incident in state.memory.incidents.items():
        if (due := refresh_due(state, incident)) is not None and due <= state.now:
            state.forget_old_spells()
            _ask(state, id, present(state)[id])


def publish(state: State, result: PlanResult) -> None:
    incident = state.memory.incidents.get(result.incident)
    if incident is None or not _is_news(incident, result):
        return
    notes = (*incident.doubts, *_load_notes(state, incident), *result.plans.notes)
    plans = IncidentPlans(
        **dict(result.plans.model_copy(update={"notes": notes})),
        incident=incident.id,
        revision=incident.plans.revision + 1 if incident.plans else 1,
        final=result.final,
        purpose="return" if incident.returning else "restore",
        certain=not incident.doubts,
        time=moment(state.now),
        situation=result.situation,
    )
    state.memory.incidents.change(incident.id, plans=plans, answered=result.number)
    state.send(t.PLANS, plans, incident.id)
    state.note("plans", _summary(plans), incident.id)


def _ask(state: State, id: str, situation: Situation) -> None:
    incident = state.memory.incidents.change(id, asked_at=state.now)
    situation = state.at_next_refresh(situation)
    request = PlanRequest(id, incident.asked, situation, state.settings.planning, need_remote=state.mode == "auto")
    if incident.returning:
        settings = sorted(incident.settings_before.items())
        resets = [SetPoint(device=d, value=value) for d, value in settings if d not in state.memory.locks]
        request = replace(request, targets=incidents.targets(state, incident) or ({},), resets=tuple(resets))
    state.output.requests.append(request)


def _is_news(incident: IncidentRecord, result: PlanResult) -> bool:
    """A refresh that finds the same plans must not outdate the revision that an operator is reading."""
    if incident.basis is None or result.number != incident.asked:
        return False
    shown = incident.current_plans
    if shown is None or not shown.final:
        return True
    return result.final and [plan.id for plan in result.plans.plans] != [plan.id for plan in shown.plans]


def _moving(state: State) -> dict[str, Position]:
    """Switches that were commanded for a plan that has since stopped."""
    running = {id for id, incident in state.memory.incidents.items() if incident.running}
    commands = state.memory.commands.items()
    return {name: "unknown" for name, c in commands if isinstance(c.step, Step) and c.incident not in running}


def _forbidden(state: State, incident: IncidentRecord, dark: list[str]) -> set[str]:
    """The dark sections that this incident's plans may not energise."""
    held = set(state.work_sites())
    for cause in state.memory.causes.values():
        # A return is planned before its release, so that the operator can see what is being released.
        if not (cause.incident == incident.id and (incident.returning or cause.state == "released")):
            held.update(cause.sections)
        if cause.state == "pending":  # the device may yet reclose onto all of it
            held.update(section for section, _, _ in cause.tree)
    return {section for section in dark if section in held or section not in incident.outage}


def _load_notes(state: State, incident: IncidentRecord) -> list[str]:
    sections, territory = state.sections, incident.basis.territory if incident.basis else None
    near = {end for switch in territory or () for end in state.ends(switch) if sections.load_kw[end] > 0}
    unmeasured = [sections.names[s] for s in sorted(near) if sections.names[s] not in incident.load_scale]
    if len(unmeasured) == len(near):
        return ["no measurement from before the fault: the model's loads were used"]
    if unmeasured:
        listed = ", ".join(unmeasured[:10]) + (f" and {len(unmeasured) - 10} more" if unmeasured[10:] else "")
        return [f"loads are scaled to measurements, but the model's loads were used for sections {listed}"]
    return ["loads are scaled to measurements"]


def _summary(plans: IncidentPlans) -> str:
    head = f"revision {plans.revision} ({'final' if plans.final else 'first'})"
    if not plans.plans:
        return f"{head}: no plan; {plans.notes[-1]}"
    best = plans.plans[0]
    outcome = f"{best.operations} operations and leaves {best.unserved_kw:.0f} kW dark"
    return f"{head}: the best of {len(plans.plans)} takes {outcome}"
