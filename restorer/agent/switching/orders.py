"""What people ask for by themselves: a section out for planned work, and their own steps checked."""

from dataclasses import replace

from restorer.agent.evidence.records import Work
from restorer.agent.switching import metering, situations
from restorer.agent.switching.memory import Incident
from restorer.agent.switching.shedding import shed_by_switch
from restorer.agent.switching.state import AgentState
from restorer.errors import InputError
from restorer.planning.verdict import compared, judged
from restorer.plans import Step, Verdict
from restorer.wire import messages as m


def set_work(state: AgentState, request: m.SetWork) -> str:
    works, section = state.evidence.works, state.layout.section_at(request.location)
    key = next((key for key, work in works.items() if state.layout.section_at(work.location) == section), None)
    if request.active:
        works[key or f"work:{request.location}"] = Work(request.location, works[key].at if key else state.now)
        return f"work asked for in section {section}" + (f": {request.reason}" if request.reason else "")
    if key is None:
        raise InputError(f"no work has been asked for in section {section}")
    works.change(key, done=True)
    return f"the work in section {section} is over"


def verdict(state: AgentState, incident: Incident | None, request: m.OwnOrder) -> Verdict:
    """On the present state. With no incident, whatever any incident holds must stay dark."""
    if incident is None:
        outage = frozenset(state.dark_sections())
        incident = Incident("", state.now, state.positions(), metering.upper(state, state.now), outage=outage)
        incident = replace(incident, shed=shed_by_switch(state, incident))
    situation = state.at_next_refresh(situations.of_its_plans(state, incident))
    steps = {number: Step(switch=each.switch, action=each.action) for number, each in enumerate(request.steps, 1)}
    for number, step in steps.items():
        state.intake.switch(step.switch)
        if situation.territory is not None and step.switch not in situation.territory:
            return Verdict(safe=False, step=number, reason=f"{step.switch} lies outside this incident's feeders")
    result, plans = judged(state.planner, situation, steps, state.settings.planning), incident.current_plans
    return compared(result, plans.plans[0]) if plans and plans.plans else result
