"""Classes and properties that older releases of OpenDSS named otherwise. Utilities' scripts outlive those releases."""

import re

from restorer.formats.opendss.notes import Notes

# Until version 9 these stood beside older classes, whose names they then took.
_OLD_CLASS = re.compile(r"(?i)\b(pvsystem|storage|invcontrol|storagecontroller)2(?=\.)")
_RENAMED = {
    "pvsystem": {"pctpmpp": "%pmpp", "kvarlimit": "kvarmax"},
    "storage": {"kvarlimit": "kvarmax"},
    "invcontrol": {"vv_refreactivepower": "refreactivepower"},
}
_WITHDRAWN = {"storagecontroller": ("pftarget", "%pfband", "pfband", "%ratekvar", "vardispatch")}
_OLD_VALUE = re.compile(r"(?i)\b(varmax|varaval)_(?:vars|watts)\b")
_ASSIGNMENT = re.compile(r"""([%\w]+)\s*=\s*("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,]+)""")
_NOTE = "names from older releases of OpenDSS are read as today's"


def with_todays_classes(line: str, notes: Notes) -> str:
    if "2." not in line:
        return line
    for found in _OLD_CLASS.finditer(line):
        notes.add("assumed", _NOTE, f"{found[0].lower()} as {found[1].lower()}")
    return _OLD_CLASS.sub(r"\1", line)


def with_todays_properties(line: str, kind: str, notes: Notes) -> str:
    """For a line that edits an element of this class."""

    def rewritten(found: re.Match[str]) -> str:
        name = found[1].lower()
        if name in _WITHDRAWN.get(kind, ()):
            notes.add("ignored", "properties that OpenDSS no longer has", f"{kind}.{name}")
            return ""
        if today := _RENAMED.get(kind, {}).get(name):
            notes.add("assumed", _NOTE, f"{kind}.{name} as {today}")
            return f"{today}=" + _OLD_VALUE.sub(r"\1", found[2])
        return found[0]

    return _ASSIGNMENT.sub(rewritten, line) if kind in _RENAMED or kind in _WITHDRAWN else line
