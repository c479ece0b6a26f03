"""`plan`: what the command of that name does."""

import warnings
from collections.abc import Iterable
from os import PathLike
from typing import Any

from restorer.api.keywords import Name, read_keywords
from restorer.errors import InputError
from restorer.formats.load import NetworkSource, load_network
from restorer.network.model import Network
from restorer.planning.planner import Planner
from restorer.plans import Options, PlanSet, Situation

_LONGEST_SPAN_DAYS = 366


def plan(
    network: NetworkSource | Planner,
    faults: Iterable[Name] | Name | None = None,
    *,
    span_days: float | None = None,
    **options: Any,
) -> PlanSet:
    """Ranked switching plans that isolate the faults and restore what can be restored.

    `network` is anything that `load_network` takes, or a `Planner`, which is quickest for many questions.
    A fault is a bus's or a line's id. In a pandapower net it may also be a pair such as `("line", 5)`.
    The options are the flags of `restorer plan`, with underscores, and the fields of `Situation` and `Options`.

    >>> import restorer
    >>> best = restorer.plan("tutorial", faults=["A2"], lock=["T4"]).plans[0]
    >>> [f"{step.action} {step.switch}" for step in best.steps]
    ['open S-A2', 'open S-A3', 'close CB-A', 'close T1']
    """
    planner = planner_for(network, options.pop("overlay", None))
    situation, chosen = read_keywords(planner.network, {"faults": faults, **options}, "plan()")
    if not (situation.faults or situation.work or situation.lost_sources):
        raise InputError("give faults=[...], or work=[...] for planned work")
    planner.warm_up(chosen)
    return with_windows(planner, situation, chosen, span_days)


def with_windows(planner: Planner, situation: Situation, options: Options, span_days: float | None) -> PlanSet:
    if span_days is None:
        return planner.plan(situation, options)
    if not (isinstance(span_days, int | float) and 0 <= span_days <= _LONGEST_SPAN_DAYS):
        raise InputError(f"the span should be from 0 to {_LONGEST_SPAN_DAYS} days, not {span_days!r}")
    windows = tuple(planner.work_windows(situation, span_days, options))
    return planner.plan(situation, options).model_copy(update={"windows": windows})


def planner_for(source: NetworkSource | Planner, overlay: str | PathLike[str] | None) -> Planner:
    """A network that is read here gives its warnings as Python's, at the line that called the package."""
    if isinstance(source, Planner) and overlay is None:
        return source
    network = load_network(source.network if isinstance(source, Planner) else source, overlay=overlay)
    for note in () if isinstance(source, Network) else network.notes:
        if note.kind == "warning":
            warnings.warn(f"{network.name}: {note.text}", stacklevel=3)
    return Planner(network)
