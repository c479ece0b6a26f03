"""Runs the commands of a script that build a circuit, and none of those that show, write or start anything.

The engine is given one line at a time and never opens a script itself, so scripts come in any encoding, and file names
written on Windows are found on any system.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from restorer.errors import InputError
from restorer.formats import inputs, progress
from restorer.formats.opendss.engine import Engine, reason
from restorer.formats.opendss.notes import Notes
from restorer.formats.opendss.old_names import with_todays_classes, with_todays_properties
from restorer.formats.opendss.time_of_day import in_time_mode, is_time_mode, solve_last_step, stop_the_clock
from restorer.formats.text import exists, list_folder, read_text

_EDITS = {"new", "edit", "more", "m", "~", "batchedit"}
_BUILDS = {
    *("select", "enable", "disable", "open", "close", "reset", "clear", "clearall", "var", "remove", "reconductor"),
    *("calcvoltagebases", "setkvbase", "setloadandgenkv", "makebuslist", "reprocessbuses", "buildy", "init"),
    *("allocateloads", "setbusxy", "interpolate", "rotate", "reduce"),
}
_REFUSED = {"makeposseq": "it leaves a circuit without phases", "rephase": "it works by writing a new script"}
_SKIPPED_OPTIONS = {
    *("mode", "editor", "log", "querylog", "recorder", "tracecontrol", "showexport", "showreports"),
    *("demandinterval", "diverbose", "overloadreport", "voltexceptionreport", "parallel", "activeactor", "cpu"),
}
_LIBRARY_PROPERTIES = {name[:end] for name in ("usermodel", "shaftmodel", "dynadll") for end in range(3, 11)}
_MAX_DEPTH = 32

_QUOTED = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}"""
_CODE = re.compile(rf"(?:{_QUOTED}|[^!/]|/(?!/))*")
_PARAMETER = re.compile(rf"""(?:([^\s=,"'(\[{{]+)\s*=\s*)?({_QUOTED}|[^\s,]+)""")
_DATA_FILE = re.compile(
    r"(?i)\b((?:file|(?:csv|sng|dbl|pqcs?v?)(?:f|fi|fil|file)?)\s*=\s*)"
    r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|[^\s,)\]}]+)"""
)
# Most lines of a large model define one of these, and name no file or library. They need no closer look.
_PLAIN = re.compile(r"new\s++(?:object=)?\"?((?:line|transformer|load|linecode|xfmrcode)\.[^\s,\"]*)")
_NAMES_A_FILE = re.compile(r"\b(?:fil|csv|sng|dbl|pqc|use|sha|dyn)\w*+\s*+=")
_CHANGES_ONE = re.compile(r"""(?i)(?:edit|enable|disable)\s+("[^"*]+"|[^\s"*]+)(?:\s|$)""")
_LINES_A_REPORT = 5_000

Parameters = list[tuple[str, str]]  # (name, or "" if given by position; value)


def run_script(dss: Engine, master: Path, edits: tuple[str, ...], notes: Notes) -> None:
    """`edits` are an overlay's commands, which follow the script's own."""
    # Whatever the engine writes of its own accord, such as a trace or a saved load shape, lands in this folder.
    with TemporaryDirectory(prefix="restorer-", ignore_cleanup_errors=True) as scratch:
        dss.Basic.DataPath(scratch)
        (runner := _Runner(dss, notes, Path(scratch))).run_file(master)
        runner.run_edits(master, edits)
    if not dss.Basic.NumCircuits():
        raise InputError(f"{master}: defines no circuit; give the master file, which has the line 'New Circuit...'")
    if in_time_mode(dss):
        try:
            stop_the_clock(dss, notes)
        except dss.DSSException as error:
            raise InputError(f"{master}: {reason(error)}") from error


class _LineError(Exception):
    """What is wrong with the line being run."""


class _Runner:
    def __init__(self, dss: Engine, notes: Notes, scratch: Path) -> None:
        self._dss, self._notes, self._scratch = dss, notes, scratch
        executive = dss.Executive
        self._commands = [executive.Command(i + 1).lower() for i in range(executive.NumCommands())]
        self._options = [executive.Option(i + 1).lower() for i in range(executive.NumOptions())]
        self._open_files: list[Path] = []
        self._folder = Path()
        self._edited = ""
        self._data_files: dict[tuple[Path, str], Path] = {}

    def run_file(self, path: Path) -> None:
        if path.resolve() in self._open_files or len(self._open_files) >= _MAX_DEPTH:
            raise _LineError(f"{path.name} redirects to itself, or lies more than {_MAX_DEPTH} files deep")
        self._open_files.append(path.resolve())
        self._folder = path.parent
        command = self._dss.Text.Command
        for line_number, line in _code_lines(read_text(path)):
            if not line_number % _LINES_A_REPORT:
                progress.report(f"reading {path.name}, line {line_number:,}")
            try:
                if (plain := _PLAIN.match(lower := line.lower())) and not _NAMES_A_FILE.search(lower):
                    self._edited = plain[1]
                    command(line)
                else:
                    self._run_line(with_todays_classes(line, self._notes))
            except (_LineError, self._dss.DSSException) as error:
                raise InputError(f"{path}: line {line_number}: {reason(error)}") from error
        self._open_files.pop()

    def run_edits(self, master: Path, edits: tuple[str, ...]) -> None:
        self._folder = master.parent
        for _, line in _code_lines("\n".join(edits).replace("\r", "\n")):
            try:
                if named := _CHANGES_ONE.match(line):  # the engine would pass over a misspelt name in silence
                    self._dss.Text.Command(f"select {named[1]}")
                self._run_line(with_todays_classes(line, self._notes))
            except (_LineError, self._dss.DSSException) as error:
                raise InputError(f"{master}: the overlay's command {line!r:.100}: {reason(error)}") from error

    def _run_line(self, line: str) -> None:
        parameters: Parameters = _PARAMETER.findall(line)
        if not parameters:
            return
        (assigned, word), *rest = parameters
        command = "edit" if assigned else _spelled_out(word, self._commands)
        if command in _EDITS:
            if assigned.count(".") > 1 or (rest and command in ("new", "edit", "batchedit")):
                self._edited = (assigned or _unquoted(rest[0][1])).lower()
            self._edit(line, parameters)
        elif command in _BUILDS:
            self._dss.Text.Command(line)
        elif command in ("redirect", "compile"):
            folder = self._folder
            self.run_file(self._existing(_first(rest), ".dss"))
            if command == "redirect":
                self._folder = folder
        elif command in ("set", "solve"):
            self._set(rest)
            if command == "solve":
                solve_last_step(self._dss)
        elif command == "cd":
            self._change_folder(_first(rest))
        elif command in ("buscoords", "latlongcoords"):
            self._read_coordinates(command, _first(rest))
        elif command in _REFUSED:
            raise _LineError(f"the command {word!r} cannot be used: {_REFUSED[command]}")
        elif command in self._commands:
            self._notes.add("ignored", "commands that do not build the circuit were not run", command)
        else:
            raise _LineError(f"unknown command {word!r:.60}")

    def _edit(self, line: str, parameters: Parameters) -> None:
        for qualified, value in parameters:
            name = qualified.rpartition(".")[2].lower()
            if name in _LIBRARY_PROPERTIES and _unquoted(value):
                raise _LineError(f"{self._edited}: {name} would load a program library, which is never done")
            if name and "action".startswith(name) and self._edited.startswith("fuse."):
                # DSS C-API 0.14 writes out of bounds here, and the process dies later.
                raise _LineError(f"{self._edited}: the engine fails on a fuse's action; write state=[...] in its place")
        line = with_todays_properties(line, self._edited.partition(".")[0], self._notes)
        if _NAMES_A_FILE.search(line.lower()):
            line = _DATA_FILE.sub(lambda found: f'{found[1]}"{self._data_file(found[2])}"', line)
        self._dss.Text.Command(line)

    def _data_file(self, name: str) -> Path:
        """One that the engine opens by itself."""
        if (self._folder, name) not in self._data_files:
            inputs.saw_file(path := self._existing(name))
            self._data_files[self._folder, name] = path.resolve()
        return self._data_files[self._folder, name]

    def _set(self, parameters: Parameters) -> None:
        for name, value in parameters:
            option = _spelled_out(name, self._options) if name else ""
            if option == "datapath":
                self._change_folder(value)
            elif (option and option not in _SKIPPED_OPTIONS) or (option == "mode" and is_time_mode(_unquoted(value))):
                self._dss.Text.Command(f"set {option}={value}")
            elif option == "mode" and _unquoted(value).lower().startswith("s"):
                if in_time_mode(self._dss):
                    self._dss.Text.Command("set mode=snapshot")
            else:
                text = "the circuit is solved as one snapshot, without these options"
                self._notes.add("ignored", text, f"{option}={value}".lstrip("="))

    def _change_folder(self, name: str) -> None:
        if folder := _find(self._folder, name):
            self._folder = folder
        else:
            self._notes.add("ignored", "folders that the script names are not there", _unquoted(name))

    def _read_coordinates(self, command: str, name: str) -> None:
        path = _find(self._folder, name)
        if not path:
            self._notes.add("ignored", "files of coordinates are not there", _unquoted(name))
            return
        copy = self._scratch / "coordinates.csv"
        copy.write_text("\n".join(line for _, line in _code_lines(read_text(path))), encoding="utf-8")
        self._dss.Text.Command(f'{command} "{copy}"')

    def _existing(self, name: str, usual_suffix: str = "") -> Path:
        path = _find(self._folder, name) or _find(self._folder, _unquoted(name) + usual_suffix)
        if not path or not path.is_file():
            raise _LineError(f"there is no file {_unquoted(name)!r} in {self._folder.resolve()}")
        return path


def _code_lines(text: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without their comments."""
    in_block = False
    for line_number, line in enumerate(text.split("\n"), 1):
        in_block = in_block or line.lstrip().startswith("/*")
        if in_block:
            in_block = "*/" not in line
        elif "!" not in line and "//" not in line:
            if line := line.strip():
                yield line_number, line
        elif (code := _CODE.match(line)) and code[0].strip():
            yield line_number, code[0].strip()


def _spelled_out(word: str, known: list[str]) -> str:
    """OpenDSS takes a word for the first one in its list that starts with it."""
    word = word.lower()
    return word if word in known else next((name for name in known if name.startswith(word)), word)


def _first(parameters: Parameters) -> str:
    if not parameters:
        raise _LineError("a file name is missing")
    return parameters[0][1]


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if value[:1] in "\"'([{" else value


def _find(folder: Path, name: str) -> Path | None:
    """A file or folder, with either kind of slash and in any letter case."""
    path = folder
    try:
        for part in Path(_unquoted(name).replace("\\", "/")).parts:
            if exists(path / part):
                path /= part
            else:
                path = min(entry for entry in list_folder(path) if entry.name.lower() == part.lower())
    except (InputError, ValueError):
        return None
    return path
