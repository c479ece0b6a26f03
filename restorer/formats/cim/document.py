"""The objects of a CIM model, with all its files merged. No entity or outside reference is ever resolved."""

import math
import re
from collections import defaultdict
from functools import cache, cached_property
from pathlib import Path
from xml.parsers import expat

from restorer.errors import Finding, InputError
from restorer.input_limits import MAX_CIM_OBJECTS

_RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns# "
_ID, _ABOUT, _RESOURCE = _RDF + "ID", _RDF + "about", _RDF + "resource"
_ENUMERATION = re.compile(r"[A-Z][A-Za-z]+\.(\w+)")
_LARGEST = 1e30  # so that no square overflows
_FLAGS = {"true": True, "1": True, "false": False, "0": False}


class Faulty(Exception):
    """An object cannot be used."""

    def __init__(self, subject: "Object", field: str, problem: str) -> None:
        self.finding = Finding(str(subject), field, problem)


class Object:
    """Fields go by their own names, without the class: `p` for `RotatingMachine.p`, which versions of CIM move."""

    __slots__ = ("fields", "id", "kind", "repeats")

    def __init__(self, kind: str, object_id: str) -> None:
        self.kind, self.id = kind, object_id
        self.fields: dict[str, str] = {}
        self.repeats: tuple[tuple[str, str], ...] | list[tuple[str, str]] = ()  # later values of a field

    def __str__(self) -> str:
        return f"{self.kind} {self.name!r:.80}"

    @property
    def mrid(self) -> str:
        return self.fields.get("mRID") or self.id

    @property
    def name(self) -> str:
        return self.fields.get("name") or self.mrid

    def text(self, field: str) -> str:
        return self.fields.get(field, "")

    def values(self, field: str) -> list[str]:
        first = [self.fields[field]] if field in self.fields else []
        return first + [value for name, value in self.repeats if name == field]

    def optional(self, field: str) -> float | None:
        if (text := self.fields.get(field)) is None:
            return None
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < _LARGEST:
            raise Faulty(self, field, f"should be a number, not {text!r:.60}")
        return value

    def number(self, field: str, default: float | None = None) -> float:
        value = self.optional(field)
        if value is None and (value := default) is None:
            raise Faulty(self, field, "is missing")
        return value

    def positive(self, field: str, default: float | None = None) -> float:
        if (value := self.number(field, default)) <= 0:
            raise Faulty(self, field, f"should be greater than 0, not {value:g}")
        return value

    def flag(self, field: str, default: bool = False) -> bool:
        if (text := self.fields.get(field)) is None:
            return default
        if text.lower() not in _FLAGS:
            raise Faulty(self, field, f"should be true or false, not {text!r:.60}")
        return _FLAGS[text.lower()]


class Document:
    def __init__(self) -> None:
        self.objects: dict[str, Object] = {}
        self._pointing: dict[tuple[str, str], dict[str, list[Object]]] = {}
        self._asked: set[str] = set()

    def add(self, place: Path, text: str) -> list[Object]:
        """Gives the objects that this file speaks of. All files are added before any question is asked."""
        return _Parser(self.objects, place).parse(text)

    @cached_property
    def _by_kind(self) -> dict[str, list[Object]]:
        by_kind: dict[str, list[Object]] = {}
        for found in self.objects.values():
            by_kind.setdefault(found.kind, []).append(found)
        return by_kind

    def all(self, *kinds: str) -> list[Object]:
        self._asked.update(kinds)
        return [found for kind in kinds for found in self._by_kind.get(kind, ())]

    def unread(self) -> dict[str, list[Object]]:
        """By class, the objects of the classes that nobody has asked for."""
        return {kind: found for kind, found in self._by_kind.items() if kind not in self._asked}

    def find(self, subject: Object, field: str) -> Object | None:
        """What a field refers to, if it is given and the model holds it."""
        if found := self.objects.get(subject.text(field)):
            self._asked.add(found.kind)
        return found

    def follow(self, subject: Object, field: str) -> Object | None:
        """What a field refers to, if it is given."""
        if (found := self.find(subject, field)) is None and field in subject.fields:
            problem = f"refers to {subject.text(field)!r:.80}, which is in none of the files that were given"
            raise Faulty(subject, field, problem)
        return found

    def parts(self, whole: Object, kind: str, field: str, order: str = "") -> list[Object]:
        """The objects of a class whose `field` refers to `whole`, sorted by the number `order`."""
        if (kind, field) not in self._pointing:
            index = self._pointing[kind, field] = defaultdict(list)
            for part in self.all(kind):
                for value in dict.fromkeys(part.values(field)):
                    index[value].append(part)
        parts = self._pointing[kind, field].get(whole.id, [])
        return sorted(parts, key=lambda part: part.number(order, math.inf)) if order else parts

    def datasheet(self, subject: Object, field: str) -> Object | None:
        """Catalogue data. Writers link it by a field of its own, as a datasheet, or through an asset."""
        if found := self.follow(subject, field) or self.follow(subject, "AssetDatasheet"):
            return found
        assets = self.parts(subject, "Asset", "PowerSystemResources")
        return self.follow(assets[0], "AssetInfo") if assets else None


def _plain_id(reference: str) -> str:
    """`#_X`, `_X` and `urn:uuid:X` are one object. A value of an enumeration loses all but its last word."""
    address, _, fragment = reference.strip().rpartition("#")
    if address and (value := _ENUMERATION.fullmatch(fragment)):
        return value[1]
    return fragment.removeprefix("urn:uuid:").removeprefix("_")


@cache
def _last_word(tag: str) -> str:
    return tag.rpartition(" ")[2].rpartition(".")[2]


class _Parser:
    def __init__(self, objects: dict[str, Object], place: Path) -> None:
        self._objects, self._place = objects, place
        self._depth, self._object = 0, Object("", "")
        self._seen: list[Object] = []
        self._text: list[str] = []
        self._expat = expat.ParserCreate(namespace_separator=" ")

    def parse(self, text: str) -> list[Object]:
        parser = self._expat
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = self._text.append, self._refuse_doctype
        try:
            parser.Parse(text, True)
        except expat.ExpatError as error:
            problem = expat.ErrorString(error.code)
            if self._depth and error.lineno >= text.count("\n") + 1:
                problem += "; the file may have been cut short"
            place = f"line {error.lineno}, column {error.offset + 1}"
            raise InputError(f"{self._place}: {place}: is not valid XML: {problem}") from error
        return self._seen

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._place}: line {self._expat.CurrentLineNumber}: {problem}")

    def _refuse_doctype(self, *_: object) -> None:
        raise self._error("has a DOCTYPE; its entities and outside references are never resolved, so remove it")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._text.clear()
        if self._depth == 3:
            if _RESOURCE in attributes:
                self._set(tag, _plain_id(attributes[_RESOURCE]))
        elif self._depth == 2:
            self._begin_object(_last_word(tag), _plain_id(attributes.get(_ID) or attributes.get(_ABOUT, "")))
        elif self._depth == 1:
            if tag != _RDF + "RDF":
                raise self._error(f"is not a CIM model: it begins with <{_last_word(tag):.60}>, not <rdf:RDF>")
        elif _ID in attributes or _ABOUT in attributes:
            raise self._error("has one object inside another, as a difference model does; export the full model")

    def _end(self, tag: str) -> None:
        if self._depth == 3 and (text := "".join(self._text).strip()):
            self._set(tag, text)
        self._text.clear()
        self._depth -= 1

    def _begin_object(self, kind: str, object_id: str) -> None:
        object_id = object_id or f"{kind} {len(self._objects)}"
        if (known := self._objects.get(object_id)) is None:
            if len(self._objects) >= MAX_CIM_OBJECTS:
                raise self._error(f"the model has more than the limit of {MAX_CIM_OBJECTS:,} objects")
            known = self._objects[object_id] = Object(kind, object_id)
        self._object, self._kind = known, kind
        self._seen.append(known)

    def _set(self, tag: str, value: str) -> None:
        field, subject = _last_word(tag), self._object
        if field not in subject.fields:
            subject.fields[field] = value
            if field == "name":  # other files may speak of it by a more general class
                subject.kind = self._kind
        elif isinstance(subject.repeats, list):
            subject.repeats.append((field, value))
        else:
            subject.repeats = [(field, value)]
