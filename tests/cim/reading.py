"""What the CIM tests ask of a network."""

from restorer.flow.models import full_model, solve_all
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation


def normal_flow(network):
    sections = Sections(network)
    return solve_all(full_model(sections), sections, sections.normally_closed)


def best_steps(network, fault):
    plan = Planner(network).plan(Situation(faults=(fault,)), Options(budget_ms=30_000)).plans[0]
    return [(step.action, step.switch, step.mrid) for step in plan.steps]


def notes(network):
    return "\n".join(note.text for note in network.notes)
