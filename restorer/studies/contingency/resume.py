"""The resume file: a header line, then a line for each finished case."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, Literal

from pydantic import ValidationError, field_validator

from restorer.errors import InputError
from restorer.network.model import Frozen, Network
from restorer.plans import Options, PlanSet
from restorer.studies.contingency.cases import Case

_LONGEST_HEADER = 10_000


class _Header(Frozen):
    format: Literal["restorer-study/1"]
    network_sha256: str
    options: Options


class _Entry(Frozen):
    case: Case
    plan_set: PlanSet

    @field_validator("plan_set")
    @classmethod
    def _has_a_plan(cls, plan_set: PlanSet) -> PlanSet:
        if not plan_set.plans:
            raise ValueError("holds no plan")
        return plan_set


class ResumeFile:
    """Holds only each case's place in the file, so that a long study does not fill the memory."""

    def __init__(self, path: Path, file: BinaryIO, header: _Header) -> None:
        self._path, self._file = path, file
        self._offsets: dict[str, int] = {}
        file.seek(0)
        if first := file.readline(_LONGEST_HEADER):
            self._check(first, header)
            if not first.endswith(b"\n"):  # or the first case would join this line
                file.write(b"\n")
                file.flush()
            self._index()
        else:
            self._append(header)

    def __contains__(self, case: Case) -> bool:
        return case.model_dump_json() in self._offsets

    def read(self, case: Case) -> PlanSet:
        self._file.seek(self._offsets[case.model_dump_json()])
        return _Entry.model_validate_json(self._file.readline()).plan_set

    def add(self, case: Case, plan_set: PlanSet) -> None:
        self._append(_Entry(case=case, plan_set=plan_set))

    def _check(self, line: bytes, wanted: _Header) -> None:
        try:
            found = _Header.model_validate_json(line)
        except ValidationError as error:
            raise InputError(f"{self._path}: is not a resume file of format {wanted.format}") from error
        advice = "delete it, or name another file"
        if found.network_sha256 != wanted.network_sha256:
            raise InputError(f"{self._path}: was made for another network, or before this one changed; {advice}")
        now = dict(wanted.options)
        if changes := [f"{name} was {was}, is {now[name]}" for name, was in found.options if was != now[name]]:
            raise InputError(f"{self._path}: was made with other options ({', '.join(changes)}); {advice}")

    def _index(self) -> None:
        offset = self._file.tell()
        for number, line in enumerate(self._file, 2):
            if not line.endswith(b"\n"):  # the study was killed while it wrote this
                self._file.truncate(offset)
                break
            try:
                self._offsets[_Entry.model_validate_json(line).case.model_dump_json()] = offset
            except ValidationError as error:
                raise InputError(f"{self._path}: line {number}: is damaged; delete that line to go on") from error
            offset += len(line)

    def _append(self, record: Frozen) -> None:
        with _naming(self._path):
            self._file.write(record.model_dump_json().encode() + b"\n")
            self._file.flush()


@contextmanager
def open_resume_file(path: Path, network: Network, options: Options) -> Iterator[ResumeFile]:
    """Carry on with the file, or start it. It is refused if it was made for another network or other options."""
    # Without defaults, a field that a later version adds to the model leaves the hash as it is.
    digest = hashlib.sha256(network.model_dump_json(exclude_defaults=True).encode()).hexdigest()
    with _naming(path):
        file = path.open("a+b")
    try:
        with _naming(path):
            resume = ResumeFile(path, file, _Header(format="restorer-study/1", network_sha256=digest, options=options))
        yield resume
    finally:
        with _naming(path):
            file.close()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be used as a resume file: {error.strerror or error}") from error
