"""From a function's keyword arguments to a `Situation` and `Options`."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from numbers import Integral
from typing import Any

from restorer.errors import InputError
from restorer.formats.text import validate
from restorer.network.model import Network
from restorer.plans import Options, Situation

Name = str | int | tuple[str, int | str]
_KINDS = {"bus": "bus", "line": "line", "trafo": "transformer", "transformer": "transformer", "switch": "switch"}
_PLACE_KINDS = ("bus", "line", "transformer")
_PLACES = ("faults", "work", "energise", "keep_dark", "suspected")
_POSITIONS = {"open": "open", "close": "closed"}
_FLAGS = {"fault": "faults", "lock": "locked", "search": "mode"}  # as the command line has them


def read_keywords(network: Network, keywords: Mapping[str, Any], origin: str) -> tuple[Situation, Options]:
    """Each keyword is a field of one of the two, or the name of a flag. `options` gives those that no keyword sets."""
    given: dict[str, Any] = {}
    for keyword, value in keywords.items():
        if value is not None:
            if (field := _FLAGS.get(keyword, keyword)) in given:
                raise InputError(f"{origin}: {keyword!r} repeats {field!r}; give one of them")
            given[field] = value
    known = [*Situation.model_fields, *Options.model_fields, *_POSITIONS, *_FLAGS, "options", "overlay"]
    for keyword in keywords:
        if keyword not in known:
            nearest = "".join(f"; did you mean {each!r}?" for each in get_close_matches(keyword, known, 1))
            raise InputError(f"{origin} has no option {keyword!r}{nearest}")

    for field in given.keys() & _PLACES:
        given[field] = [_id(network, name, _PLACE_KINDS) for name in _several(given[field])]
    given["locked"] = [switch_id(network, name) for name in _several(given.get("locked", ()))]
    if not isinstance(positions := given.get("switches", {}), Mapping):
        raise InputError(f"{origin}: switches should map each switch to its position, such as {{'S1': 'open'}}")
    moved = [(name, to) for flag, to in _POSITIONS.items() for name in _several(given.pop(flag, ()))]
    given["switches"] = {}
    for name, position in [*positions.items(), *moved]:
        if given["switches"].setdefault(switch_id(network, name), position) != position:
            raise InputError(f"switch {name!r} is given as both open and closed")

    defaults = validate(given.pop("options", {}), Options, f"{origin}: options").model_dump(exclude_unset=True)
    options = {field: given.pop(field) for field in Options.model_fields if field in given}
    return validate(given, Situation, origin), validate(defaults | options, Options, origin)


def switch_id(network: Network, name: Any) -> str:
    return _id(network, name, ("switch",))


def _several(names: Any) -> Iterable[Any]:
    """One name may stand without a list. So may one pair such as ("line", 5)."""
    is_pair = isinstance(names, tuple) and len(names) == 2 and names[0] in _KINDS and isinstance(names[1], Integral)
    return [names] if is_pair or isinstance(names, str) or not isinstance(names, Iterable) else names


def _id(network: Network, name: Any, kinds: tuple[str, ...]) -> str:
    """Text is an id. A whole number is pandapower's index, or the id in a network that has no indices."""
    if isinstance(name, str):
        return name
    given = name
    if kinds == ("switch",) and network.indices and all(kind != "switch" for kind, _, _ in network.indices):
        return _id(network, name, ("line",)).removeprefix("line:")  # its lines are its switches
    if isinstance(name, tuple | list) and len(name) == 2 and _KINDS.get(name[0]) in kinds:
        kinds, name = (_KINDS[name[0]],), name[1]
    elif not isinstance(name, Integral):
        name = None
    if isinstance(name, bool) or not isinstance(name, str | Integral):
        raise InputError(f"{given!r} names no element: give an id, an index, or a pair such as ({kinds[-1]!r}, 5)")
    if isinstance(name, str) or not network.indices:
        return f"{kinds[0]}:{name}" if kinds[0] in _PLACE_KINDS and len(kinds) == 1 else str(name)
    found = [(kind, id_) for kind, index, id_ in network.indices if index == name and kind in kinds]
    if len(found) > 1:
        pairs = " or ".join(f"({kind!r}, {name})" for kind, _ in found)
        raise InputError(f"{name} is the index of more than one element: write {pairs}")
    if not found:
        raise InputError(f"{network.name} has no {' or '.join(kinds)} of index {name}")
    kind, id_ = found[0]
    return id_ if kind == "switch" else f"{kind}:{id_}"
