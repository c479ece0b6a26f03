"""A network after a plan, as SVG. What is as usual is grey, and colour marks what the fault and the plan change."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from restorer.arrays import Bools, Floats
from restorer.network.sections import Sections
from restorer.plans import Plan, Step
from restorer.reports.markup import Markup, tag
from restorer.reports.plan_text import step_text

_INK = "#1c2530"
_STYLES = {  # colour, width, dashes: each differs from the rest without its colour too
    "has supply": ("#9aa5b1", 1.5, "none"),
    "restored": ("#0072b2", 3.5, "none"),
    "dark": ("#e69f00", 3.5, "2 4"),
    "taken out": ("#cc2a1e", 7.0, "none"),
}
_MOST_SIZE, _MARGIN, _KEY_WIDTH, _ROW = np.array([620, 520]), 28, 260, 20
_MOST_STEPS, _MOST_LABELS = 30, 40


def diagram(sections: Sections, bus_points: Floats, plan: Plan | None) -> Markup:
    size = np.ptp(bus_points, axis=0)
    scale = (_MOST_SIZE / np.maximum(size, 1e-9 * size.max() or 1)).min()
    points = (bus_points - bus_points.min(axis=0)) * scale + _MARGIN
    left, bottom = points.max(axis=0) + _MARGIN
    closed, states = _end_state(sections, plan)
    key = list(_key(set(states), plan))
    width, height = round(left + _KEY_WIDTH), round(max(bottom, _ROW * len(key) + _MARGIN))
    return tag(
        "svg",
        tag("title", sections.network.name + (f" after the plan of rank {plan.rank}" if plan else "")),
        tag("rect", width=width, height=height, fill="#fff"),
        *_wires(sections, points, closed, states),
        *_marks(sections, points, closed, plan),
        *(tag("g", *row, transform=f"translate({left + 20:.0f} {_MARGIN + _ROW * n})") for n, row in enumerate(key)),
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=width,
        height=height,
        role="img",
        fill=_INK,
        font_family="system-ui, sans-serif",
        font_size=12,
    )


def _end_state(sections: Sections, plan: Plan | None) -> tuple[Bools, list[str]]:
    """Which switches are closed, and each section's style."""
    closed = sections.closed_now.copy()
    if plan is None:
        return closed, ["has supply" if source >= 0 else "dark" for source in sections.supply(closed)]
    end = plan.end_state()
    for name, position in end.switches.items():
        closed[sections.switch(name)] = position == "closed"
    on = np.array([source.id not in end.lost_sources for source in sections.network.sources])
    states = ["has supply" if source >= 0 else "dark" for source in sections.supply(closed, on)]
    islands = [name for island in plan.islands for name in island.sections]
    for state, names in (("restored", [*plan.restored, *islands]), ("taken out", [*end.faults, *end.work])):
        for name in names:
            states[sections.locate(name if state == "taken out" else f"bus:{name}")] = state
    return closed, states


def _wires(sections: Sections, points: Floats, closed: Bools, states: list[str]) -> Iterator[Markup]:
    paths: dict[str, list[str]] = defaultdict(list)

    def stroke(style: str, a: Floats, b: Floats) -> None:
        paths[style].append("M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*a, *b))

    of_bus = [states[section] for section in sections.of_bus.tolist()]
    for a, b in sections.branch_buses.tolist():
        stroke(of_bus[a], points[a], points[b])
    for (a, b), is_closed in zip(sections.switch_buses.tolist(), closed.tolist(), strict=True):
        for end in (a, b):
            stroke(of_bus[end] if is_closed else "open", points[end], (points[a] + points[b]) / 2)
    for bus in np.flatnonzero(np.array(of_bus) == "taken out"):  # a section of one bus has no wire
        stroke("taken out", points[bus], points[bus])
    yield tag("path", d="".join(paths["open"]), stroke="#c4ccd4", stroke_dasharray="3 3", fill="none")
    yield from (_wire("".join(paths[state]), state) for state in _STYLES if paths[state])


def _wire(path: str, state: str) -> Markup:
    colour, width, dashes = _STYLES[state]
    cap = "round" if dashes == "none" else "butt"
    return tag("path", d=path, stroke=colour, stroke_width=width, stroke_dasharray=dashes, stroke_linecap=cap)


def _marks(sections: Sections, points: Floats, closed: Bools, plan: Plan | None) -> Iterator[Markup]:
    network, middles = sections.network, points[sections.switch_buses].mean(axis=1)
    for source in network.sources:
        yield _at(points[network.bus_index[source.bus]], _source(), tag("title", source.id))
    if len(sections) <= _MOST_LABELS:
        for name in sections.names:
            yield _at(points[network.bus_index[name]], tag("text", name, x=5, y=-9, font_size=11, fill="#55616e"))
    for switch in np.flatnonzero(~closed).tolist():
        yield _at(middles[switch], _open_switch(), tag("title", network.switches[switch].id))
    numbers: dict[int, list[str]] = defaultdict(list)
    for number, step in enumerate(plan.steps if plan else (), 1):
        if isinstance(step, Step):
            numbers[sections.switch(step.switch)].append(str(number))
    placed: list[Floats] = []
    for switch, labels in numbers.items():
        around = middles[switch] + [[reach * x, reach * y] for reach in (13, 26) for x in (1, -1) for y in (1, -1)]
        at = next((spot for spot in around if all(np.hypot(*(spot - other)) > 19 for other in placed)), around[0])
        placed.append(at)
        yield tag("path", d="M{:.1f} {:.1f}L{:.1f} {:.1f}".format(*middles[switch], *at), stroke=_INK)
        yield _at(at, *_badge(",".join(labels), filled=closed[switch]), tag("title", network.switches[switch].id))


def _key(states: set[str], plan: Plan | None) -> Iterator[Sequence[Markup]]:
    def text(words: str, x: float = 32) -> Markup:
        return tag("text", words, x=x, y=4)

    for state in filter(states.__contains__, _STYLES):
        yield _wire("M0 0H22", state), text("faulted, or out for work" if state == "taken out" else state)
    yield _at((11, 0), _source()), text("source")
    yield _at((11, 0), _open_switch()), text("open switch")
    if plan:
        yield ()
        yield (text(f"Rank {plan.rank} leaves {plan.unserved_kw:,.0f} kW dark", 0),)
        yield from ((text(f"{n}. {step_text(step)}", 0),) for n, step in enumerate(plan.steps[:_MOST_STEPS], 1))
        if len(plan.steps) > _MOST_STEPS:
            yield (text(f"and {len(plan.steps) - _MOST_STEPS} more", 0),)


def _at(point: Floats | tuple[float, float], *marks: Markup) -> Markup:
    return tag("g", *marks, transform="translate({:.1f} {:.1f})".format(*point))


def _source() -> Markup:
    return tag("rect", x=-5, y=-5, width=10, height=10)


def _open_switch() -> Markup:
    return tag("circle", r=3.5, fill="#fff", stroke=_INK)


def _badge(text: str, *, filled: bool) -> tuple[Markup, Markup]:
    paper, ink = (_INK, "#fff") if filled else ("#fff", _INK)
    return tag("circle", r=9, fill=paper, stroke=_INK), tag("text", text, y=4, text_anchor="middle", fill=ink)
