"""Planned work, islands and a person's own order, in words for a terminal."""

from collections.abc import Iterable, Iterator, Mapping

from restorer.plans import PlanSet, SetPoint, Step, UnitStep, Verdict


def plain(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def step_text(step: Step | SetPoint | UnitStep) -> str:
    if isinstance(step, UnitStep):
        return f"{step.action} {step.unit}"
    action = f"{step.action} {step.switch}" if isinstance(step, Step) else f"set {step.device} to {step.value:g}"
    return action if step.remote else f"{action} (crew)"


def steps_text(steps: Iterable[Step | SetPoint | UnitStep]) -> str:
    return ", ".join(map(step_text, steps)) or "none"


def work_and_island_lines(plan_set: PlanSet) -> Iterator[str]:
    best = plan_set.plans[0]
    if plan_set.work:
        yield f"Tag open: {', '.join(best.tags)}."
        yield f"The way back from rank 1: {steps_text(best.return_steps)}."
    for island in best.islands:
        duty = f"{island.load_kw:,.0f} kW, at most {island.peak_kva:,.0f} kVA, {island.energy_kwh:,.0f} kWh"
        yield f"Island on {island.unit} ({duty}): {steps_text(island.steps)}. Back: {steps_text(island.return_steps)}."
    if plan_set.windows == ():
        yield "At no time in that span can the work start and leave everybody else with supply."
    for window in plan_set.windows or ():
        span = " to ".join(f"{time:%a %Y-%m-%d %H:%M %Z}" for time in (window.earliest_start, window.latest_start))
        yield f"Nobody stays dark with a start from {span}: {steps_text(window.plan.steps)}."


def print_verdict(verdict: Verdict, steps: Mapping[int, Step]) -> None:
    if verdict.step is not None:
        step = steps[verdict.step]
        lines = [f"Unsafe at step {verdict.step}, {step.action} {step.switch}: {verdict.reason}."]
    else:
        lines = ["Every step is safe."]
    for name, plan in (("This order", verdict.plan), ("Rank 1", verdict.best)):
        if plan:
            figures = f"leaves {plan.unserved_kw:,.0f} kW dark in {plan.operations} operations"
            lines.append(f"{name} {figures}: {steps_text(plan.steps)}.")
    print(plain("\n".join([*lines, *verdict.notes])))
