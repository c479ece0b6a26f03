"""CIM's phases as OpenDSS's node numbers. The two legs of a split-phase service, s1 and s2, are nodes 1 and 2."""

import re

from restorer.formats.cim.document import Faulty, Object

NEUTRAL = 0
THREE = [1, 2, 3]
_NODES = {"a": 1, "b": 2, "c": 3, "n": NEUTRAL, "s1": 1, "s2": 2}
_CONDUCTOR = re.compile(r"s1|s2|[abcn]")


def nodes_of(subject: Object, field: str) -> list[int]:
    """In the order of the code, with 0 for the neutral. Empty if the field is not given."""
    code = subject.text(field).lower().replace("s12", "s1s2").replace("s21", "s2s1").replace("none", "")
    conductors = _CONDUCTOR.findall(code)
    if "".join(conductors) != code or len(set(conductors)) < len(conductors):
        raise Faulty(subject, field, f"should name phases, such as A, BCN or s1, not {subject.text(field)!r:.60}")
    return [_NODES[conductor] for conductor in conductors]


def is_split(subject: Object, field: str) -> bool:
    return "s" in subject.text(field).lower()


def live(nodes: list[int]) -> list[int]:
    return [node for node in nodes if node != NEUTRAL]


def with_next(node: int) -> list[int]:
    """In a delta connection, A means from A to B, B from B to C, and C from C to A."""
    return [node, node % 3 + 1]
