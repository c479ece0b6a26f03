"""Charts as SVG. Each can stand in a page, or alone in a file."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from restorer.reports.axes import Axis
from restorer.reports.markup import Markup, tag
from restorer.reports.page import shown

_WIDTH, _ROW, _LETTER = 900, 24, 7.2
_LONGEST_LABEL = 36
# Okabe and Ito's colours, which people with colour blindness can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_GRID, _INK = "#e0e5ea", "#1c2530"


@dataclass(frozen=True)
class Series:
    name: str
    points: Sequence[tuple[float, float]]
    step: bool = False  # each value holds until the next point
    dashed: bool = False
    dots: bool = False


@dataclass(frozen=True)
class Event:
    """A moment on a timeline or, with `end`, a span. Events of one `kind` share a colour; `text` shows on hover."""

    lane: str
    start: float
    end: float | None = None
    kind: str = ""
    text: str = ""


def bar_chart(bars: Sequence[tuple[str, float]], x_label: str) -> Markup:
    """A horizontal bar for each (label, value)."""
    left, bottom = _label_width([label for label, _ in bars]), 8 + _ROW * len(bars)
    x = Axis([0, *(value for _, value in bars)], left, _WIDTH - 70)
    parts = list(_x_axis(x, x_label, 8, bottom))
    for row, (label, value) in enumerate(bars):
        middle = 8 + _ROW * (row + 0.5)
        start, end = sorted((x(0), x(value)))
        bar = tag("rect", x=start, y=middle - 8, width=end - start, height=16, fill=_COLOURS[0])
        parts += [_row_label(label, left, middle), bar, _text(shown(value), end + 5, middle, "start")]
    return _svg(x_label, bottom + 48, parts)


def line_chart(
    series: Sequence[Series], x_label: str, y_label: str, *, from_zero: bool = False, log_x: bool = False
) -> Markup:
    """Lines over shared axes. With `from_zero` the y axis takes in zero."""
    legend, top = _legend({line.name: _colour(index) for index, line in enumerate(series)})
    points, left, right, bottom = [point for line in series for point in line.points], 80, _WIDTH - 30, top + 300
    x = Axis((px for px, _ in points), left, right, log=log_x)
    y = Axis([py for _, py in points] + [0.0] * from_zero, bottom, top)
    parts = [*legend, *_x_axis(x, x_label, top, bottom)]
    for tick in y.ticks:
        parts.append(tag("line", x1=left, x2=right, y1=y(tick), y2=y(tick), stroke=_GRID))
        parts.append(_text(_tick_label(tick), left - 8, y(tick), "end"))
    parts.append(tag("g", _text(y_label, -(top + bottom) / 2, 12), transform="rotate(-90)"))
    for index, line in enumerate(series):
        parts += _curve(line, x, y, _colour(index))
    return _svg(f"{y_label} against {x_label}", bottom + 48, parts)


def timeline(events: Sequence[Event], x_label: str) -> Markup:
    """A row for each lane, in the order of first mention."""
    lanes = {lane: row for row, lane in enumerate(dict.fromkeys(event.lane for event in events))}
    colours = {kind: _colour(index) for index, kind in enumerate(dict.fromkeys(event.kind for event in events))}
    legend, top = _legend(colours)
    left, bottom = _label_width(list(lanes)), top + _ROW * len(lanes)
    x = Axis((time for event in events for time in (event.start, event.end) if time is not None), left, _WIDTH - 30)
    parts = [*legend, *_x_axis(x, x_label, top, bottom)]
    parts += [_row_label(lane, left, top + _ROW * (row + 0.5)) for lane, row in lanes.items()]
    for event in sorted(events, key=lambda event: event.end is None):  # moments are drawn over spans
        middle, colour, tip = top + _ROW * (lanes[event.lane] + 0.5), colours[event.kind], tag("title", event.text)
        if event.end is None:
            parts.append(tag("circle", tip, cx=x(event.start), cy=middle, r=5, fill=colour, stroke="#fff"))
        else:
            width = max(x(event.end) - x(event.start), 2)
            parts.append(tag("rect", tip, x=x(event.start), y=middle - 7, width=width, height=14, rx=2, fill=colour))
    return _svg(f"Timeline, {x_label}", bottom + 48, parts)


def _curve(line: Series, x: Axis, y: Axis, colour: str) -> Iterator[Markup]:
    pixels = [(x(px), y(py)) for px, py in line.points]
    onward = "H{:.1f}V{:.1f}" if line.step else "L{:.1f} {:.1f}"
    path = "".join((onward if index else "M{:.1f} {:.1f}").format(*pixel) for index, pixel in enumerate(pixels))
    yield tag("path", d=path, fill="none", stroke=colour, stroke_width=2, stroke_dasharray="6 4" if line.dashed else 0)
    if line.dots or len(pixels) == 1:
        yield from (tag("circle", cx=px, cy=py, r=3.5, fill=colour) for px, py in pixels)


def _x_axis(x: Axis, label: str, top: float, bottom: float) -> Iterator[Markup]:
    for tick in x.ticks:
        yield tag("line", x1=x(tick), x2=x(tick), y1=top, y2=bottom, stroke=_GRID)
        yield _text(_tick_label(tick), x(tick), bottom + 14)
    yield _text(label, (x(x.ticks[0]) + x(x.ticks[-1])) / 2, bottom + 36)


def _legend(colours: Mapping[str, str]) -> tuple[list[Markup], float]:
    """The legend, and the height at which the chart starts below it."""
    parts: list[Markup] = []
    x, y = 80.0, 12.0
    for name, colour in colours.items():
        width = 36 + _LETTER * len(name)
        if parts and x + width > _WIDTH:
            x, y = 80, y + 20
        if name:
            parts += [tag("rect", x=x, y=y - 6, width=12, height=12, fill=colour), _text(name, x + 17, y, "start")]
            x += width
    return parts, y + 20 if parts else y


def _tick_label(tick: float) -> str:
    return f"{tick:,.10g}"


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _label_width(labels: Sequence[str]) -> float:
    return 24 + _LETTER * min(max(map(len, labels), default=0), _LONGEST_LABEL)


def _row_label(label: str, left: float, middle: float) -> Markup:
    short = label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"
    return tag("g", tag("title", label), _text(short, left - 10, middle, "end"))


def _text(text: str, x: float, y: float, anchor: str = "middle") -> Markup:
    return tag("text", text, x=x, y=y + 4.5, text_anchor=anchor, fill=_INK)


def _svg(description: str, height: float, parts: Sequence[Markup]) -> Markup:
    return tag(
        "svg",
        tag("rect", width=_WIDTH, height=height, fill="#fff"),
        *parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {_WIDTH} {height:g}",
        width=_WIDTH,
        height=height,
        role="img",
        aria_label=description,
        font_family="system-ui, sans-serif",
        font_size=13,
    )
