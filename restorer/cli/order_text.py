"""A person's own order, in words for a terminal."""

from collections.abc import Mapping

from restorer.plans import SetPoint, Step, Verdict
from restorer.reports.plan_text import step_text, steps_text


def plain(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def print_verdict(verdict: Verdict, steps: Mapping[int, Step | SetPoint]) -> None:
    if verdict.step is not None:
        step = steps[verdict.step]
        lines = [f"Unsafe at step {verdict.step}, {step_text(step)}: {verdict.reason}."]
    else:
        lines = ["Every step is safe."]
    for name, plan in (("This order", verdict.plan), ("Rank 1", verdict.best)):
        if plan:
            figures = f"leaves {plan.unserved_kw:,.0f} kW dark in {plan.operations} operations"
            lines.append(f"{name} {figures}: {steps_text(plan.steps)}.")
    print(plain("\n".join([*lines, *verdict.notes])))
