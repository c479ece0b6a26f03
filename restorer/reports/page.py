"""A report page and its blocks. It has no script, and asks for nothing outside its own file."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from restorer.output import write_bytes
from restorer.reports.markup import Markup, tag

Cell = str | float | None
_HEAD = """<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<style>
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2530; background: #fff; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.7rem } h2 { font-size: 1.2rem; margin-top: 2.2rem; border-bottom: 1px solid #d5dbe2 }
svg { display: block; max-width: 100%; height: auto; margin: 1rem 0 }
.table { overflow-x: auto } table { border-collapse: collapse; margin: 1rem 0 }
th, td { padding: .25rem .7rem; text-align: left; vertical-align: top; border-bottom: 1px solid #e6eaee }
th { background: #f2f5f8 } .number { text-align: right; font-variant-numeric: tabular-nums }
dl { display: flex; flex-wrap: wrap; gap: .7rem }
dl div { background: #f2f5f8; padding: .5rem 1rem; border-radius: 6px }
dt { color: #55616e; font-size: .85rem } dd { margin: 0; font-size: 1.3rem; font-weight: 600 }
@media print { body { margin: 0; font-size: 11pt } tr, svg { break-inside: avoid } h2 { break-after: avoid } }
</style>
"""


def page(title: str, *blocks: Markup) -> str:
    return f"{_HEAD}{tag('title', title).text}\n{tag('body', tag('h1', title), *blocks).text}</html>\n"


def write_page(path: Path, title: str, *blocks: Markup) -> None:
    write_bytes(path, page(title, *blocks).encode(errors="backslashreplace"), new_folders=False)


def section(heading: str, *blocks: Markup | str) -> Markup:
    """A heading and its blocks. Plain text becomes a paragraph."""
    return tag("section", tag("h2", heading), *(paragraph(b) if isinstance(b, str) else b for b in blocks))


def paragraph(text: str) -> Markup:
    return tag("p", text)


def figures(values: Mapping[str, Cell]) -> Markup:
    """A row of headline figures, by label."""
    return tag("dl", *(tag("div", tag("dt", label), tag("dd", shown(value))) for label, value in values.items()))


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]], *, caption: str = "") -> Markup:
    """Columns that hold a number are set flush right."""
    body = list(rows)
    styles = ["number" if any(isinstance(row[c], int | float) for row in body) else "text" for c in range(len(header))]

    def line(name: str, cells: Sequence[Cell]) -> Markup:
        return tag("tr", *(tag(name, shown(cell), class_=style) for cell, style in zip(cells, styles, strict=True)))

    parts = tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in body))
    return tag("div", tag("table", *[tag("caption", caption)] * bool(caption), *parts), class_="table")


def shown(cell: Cell) -> str:
    """A cell as text. Numbers keep four significant digits, or all their whole ones."""
    if cell is None or isinstance(cell, str):
        return cell or ""
    return f"{cell:,.0f}" if abs(cell) >= 1000 else f"{cell + 0:.4g}"
