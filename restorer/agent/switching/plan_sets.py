"""Keep each incident's plans true to the picture: ask the planner when something that matters has changed."""

from dataclasses import replace

from restorer.agent.assessment.compaction import follow_supply
from restorer.agent.evidence.records import subject
from restorer.agent.switching import feeders, lookahead, metering, progress, returns, situations, watch
from restorer.agent.switching.jobs import NOT_INHERITED, PlanRequest, PlanResult
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.state import REFRESH_S, AgentState
from restorer.plans import PlanSet, SetPoint, Situation
from restorer.wire import topics as t
from restorer.wire.messages import IncidentPlans, moment

_TIME_CONSTANTS = 6  # by then cold load has all but stopped growing
_WEAKER_PROOF = "the field does not echo the ids of scans, so a late report may pass for a reading: the weaker proof"


def keep_current(state: AgentState, id: str) -> None:
    incident = state.memory.incidents[id]
    situation = situations.present(state, incident)
    basis = situations.essentials(state, incident, situation)
    if incident.running and incident.basis is not None:
        if reason := situations.what_changed(state, incident, incident.basis, basis):
            progress.stop(state, id, reason)
    elif basis != incident.basis:
        state.memory.incidents.change(id, basis=basis, asked=incident.asked + 1)
        _ask(state, id, situation)


def ask_again(state: AgentState) -> None:
    """What `auto` may do has changed."""
    for id, incident in state.memory.incidents.items():
        if not incident.running:
            state.memory.incidents.change(id, basis=None)


def refresh_due(state: AgentState, incident: Incident) -> float | None:
    """Load changes while plans wait, so they go stale with no message at all."""
    plans = incident.current_plans
    if plans is None or not plans.final:
        return None
    remeasured = incident.asked_at + REFRESH_S if NOT_INHERITED in plans.notes else None
    times = _cold_load_due(state, incident, plans), lookahead.replan_due(state, incident), remeasured
    return min(filter(None, times), default=None)


def _cold_load_due(state: AgentState, incident: Incident, plans: IncidentPlans) -> float | None:
    if (cold := state.network.cold_load) is None:
        return None
    spells = state.evidence.dark
    if incident.returning and not plans.plans and any(spell.until for spell in spells.rows.values()):
        return incident.asked_at + REFRESH_S  # the way back may open as load settles
    if not any(plan.restored for plan in plans.plans):
        return None
    latest = max((spells[name].since for name in incident.outage if name in spells), default=0.0)
    growing = incident.asked_at < latest + _TIME_CONSTANTS * 60 * cold.time_constant_min
    return incident.asked_at + REFRESH_S if growing else None


def refresh(state: AgentState) -> None:
    for id, incident in state.memory.incidents.items():
        if (due := refresh_due(state, incident)) is not None and due <= state.now:
            follow_supply(state.evidence, state.dark_sections(), {}, state.settings, state.now)
            _ask(state, id, situations.present(state, incident))


def publish(state: AgentState, result: PlanResult) -> None:
    incident = state.memory.incidents.get(result.incident)
    if incident is None or incident.basis is None or result.number != incident.asked:
        return
    if result.final:
        watch.take(state, incident, result)
    heard = (id for id in state.evidence.status.rows if id in state.layout.remote and incident.covers(id))
    weaker = state.commanding and not all(map(state.evidence.echoes, heard))
    notes = (*incident.doubts, *_load_notes(state, incident), *[_WEAKER_PROOF] * weaker, *result.plans.notes)
    back = incident.returning and not result.before_return
    plans = IncidentPlans(
        **dict(result.plans.model_copy(update={"notes": notes})),
        incident=incident.id,
        revision=incident.plans.revision + 1 if incident.plans else 1,
        final=result.final,
        purpose="follow_up" if result.follow_up else "return" if back else "restore",
        recommended=_recommended(result.plans),
        certain=not incident.doubts,
        time=moment(state.now),
        situation=result.situation,
    )
    if not _is_news(incident.current_plans, plans):
        return
    state.memory.incidents.change(incident.id, plans=plans, answered=result.number)
    state.send(t.PLANS, plans, incident.id)
    state.note("plans", _summary(plans), incident.id)


def remember_setting(state: AgentState, device: str, old: float, new: float) -> None:
    """A return puts back what the incident's own plans have set."""
    for incident in state.memory.incidents.values():
        plans = incident.plans.plans if incident.plans else ()
        if device in incident.settings_before or any(subject(s) == device for plan in plans for s in plan.steps):
            before = {device: old} | incident.settings_before
            still = {name: value for name, value in before.items() if (name, value) != (device, new)}
            state.memory.incidents.change(incident.id, settings_before=still)


def _ask(state: AgentState, id: str, situation: Situation) -> None:
    incident = state.memory.incidents.change(id, asked_at=state.now)
    mode, _ = feeders.least_mode(state, feeders.of_sections(state, incident.outage))
    request = PlanRequest(
        id,
        incident.asked,
        state.at_next_refresh(situation),
        state.settings.planning,
        need_remote=mode != "advisory",
        not_automatic=feeders.not_automatic(state) if mode == "auto" else frozenset(),
        improve_s=0.0 if mode == "auto" else state.settings.improve_s,  # `auto` does not wait
        lower_load=metering.far_lower(state, situation),
        warning_s=60 * state.settings.warning_minutes,
        notes=tuple(lookahead.notes(state, incident)),
    )
    if incident.returning:
        settings = sorted(incident.settings_before.items())
        first, instead = situations.before_return(state, incident), situations.instead_of_return(state, incident)
        request = replace(
            request,
            targets=returns.targets(state, incident) or ({},),
            resets=tuple(SetPoint(device=d, value=value) for d, value in settings if d not in state.memory.locks),
            as_switched=situations.as_switched(state, incident) if situation.at else None,
            released=all(cause.state != "cleared" for cause in state.causes_of(incident).values()),
            before_return=first and state.at_next_refresh(first),
            instead_of_return=instead and state.at_next_refresh(instead),
        )
    state.output.requests.append(request)


def _recommended(plans: PlanSet) -> str | None:
    """While load is dark, what needs no crew comes first. The agent then plans again, for what a crew can add."""
    at_once = (plan for plan in plans.plans if plan.all_remote and plan.restored_kw > 0 and not plans.work)
    return next((plan.id for plan in (*at_once, *plans.plans)), None)


def _is_news(shown: IncidentPlans | None, new: IncidentPlans) -> bool:
    """A refresh that finds the same plans must not outdate the revision that an operator is reading."""
    return shown is None or not shown.final or (new.final and _gist(new) != _gist(shown))


def _gist(plans: IncidentPlans) -> object:
    ids = [plan.id for plan in plans.offered]
    if plans.at is None:
        return ids
    ends = [plan.holds_until for plan in plans.offered if plan.holds_hours]
    return ids, ends, plans.purpose, plans.notes


def _load_notes(state: AgentState, incident: Incident) -> list[str]:
    sections, territory = state.sections, incident.basis.territory if incident.basis else None
    ends = {sections.index[end] for switch in territory or () for end in state.layout.ends[switch]}
    near = [sections.names[s] for s in sorted(ends) if sections.load_kw[s] > 0]
    unmeasured = [name for name in near if name not in incident.load_scale]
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
