"""Markup in which every plain string is escaped."""

from dataclasses import dataclass
from html import escape


@dataclass(frozen=True)
class Markup:
    """HTML or SVG that is ready to write. Make it with `tag`."""

    text: str


def tag(name: str, /, *children: Markup | str, **attributes: str | float) -> Markup:
    """An element. In attribute names, `class_` stands for `class` and `text_anchor` for `text-anchor`."""
    written = "".join(f' {key.rstrip("_").replace("_", "-")}="{_value(value)}"' for key, value in attributes.items())
    inside = "".join(child.text if isinstance(child, Markup) else escape(child) for child in children)
    return Markup(f"<{name}{written}>{inside}</{name}>")


def _value(value: str | float) -> str:
    return escape(value) if isinstance(value, str) else f"{round(value, 2):g}"
