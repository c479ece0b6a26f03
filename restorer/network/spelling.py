"""The ids nearest to one that was mistyped."""

import re
from bisect import bisect
from collections.abc import Iterable
from difflib import SequenceMatcher

_NEIGHBOURS, _MOST, _LONGEST, _LEAST_LIKENESS = 25, 3, 80, 0.5


class Speller:
    """Compares a word only with its neighbours in sorted order, from either end, so a large network is no slower."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._forward = sorted((_folded(each), each) for each in set(ids))
        self._backward = sorted((key[::-1], each) for key, each in self._forward)

    def nearest(self, word: str) -> list[str]:
        key, candidates = _folded(word), set[str]()
        for entries, sought in ((self._forward, key), (self._backward, key[::-1])):
            place = bisect(entries, (sought, ""))
            candidates.update(each for _, each in entries[max(place - _NEIGHBOURS, 0) : place + _NEIGHBOURS])
        likeness = {each: SequenceMatcher(None, key, _folded(each)).ratio() for each in candidates}
        least = 1 if 1 in likeness.values() else _LEAST_LIKENESS
        ranked = sorted(likeness, key=lambda each: (-likeness[each], each))
        return [each for each in ranked[:_MOST] if likeness[each] >= least]


def suggestion(names: Iterable[str]) -> str:
    """The end of an error's sentence; empty if there is nothing to suggest."""
    listed = " or ".join(map(repr, names))
    return f"; did you mean {listed}?" if listed else ""


def _folded(word: str) -> str:
    return re.sub(r"[\W_]", "", word[:_LONGEST]).casefold() or word[:_LONGEST]
