"""A transformer's windings and impedances, from its own ends or from the catalogue data of a tank."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

from restorer.formats.cim.document import Document, Faulty, Object


@dataclass(frozen=True)
class Winding:
    end: Object  # where it is connected
    rating: Object  # which gives its voltage, power and connection: the end itself, or a TransformerEndInfo

    @property
    def volts(self) -> float:
        return self.rating.positive("ratedU")

    @property
    def va(self) -> float:
        return self.rating.positive("ratedS")

    @property
    def connection(self) -> str:
        return self.rating.text("connectionKind")

    @property
    def clock(self) -> int:
        return int(self.rating.number("phaseAngleClock", 0))


@dataclass(frozen=True)
class Unit:
    """Per-unit values are on the first winding's power."""

    subject: Object
    windings: list[Winding]
    r_pu: list[float]  # of each winding
    x_pu: list[float]  # between each pair, as 1-2, 1-3, 2-3
    core_pu: complex  # the loss, and the magnetising current


def groups_of_ends(document: Document, transformer: Object) -> dict[str, list[Object]]:
    """OpenDSS puts all three-phase units of a bank under one transformer, and only the ends' names tell them apart."""
    ends = document.parts(transformer, "PowerTransformerEnd", "PowerTransformer", "endNumber")
    if len({end.text("endNumber") for end in ends}) == len(ends) or not all("_End_" in end.name for end in ends):
        return {"": ends} if ends else {}
    groups = defaultdict(list)
    for end in ends:
        groups[end.name.rpartition("_End_")[0]].append(end)
    return groups


def unit_of_ends(document: Document, transformer: Object, ends: list[Object]) -> Unit:
    windings = _checked(transformer, [Winding(end, end) for end in ends])
    base_ohm = {each.end.id: each.volts**2 / windings[0].va for each in windings}
    star = [complex(end.number("r", 0), end.number("x", 0)) / base_ohm[end.id] for end in ends]
    meshes = {
        frozenset((end.id, other)): complex(mesh.number("r", 0), mesh.number("x")) / base_ohm[end.id]
        for end in ends
        for mesh in document.parts(end, "TransformerMeshImpedance", "FromTransformerEnd")
        for other in mesh.values("ToTransformerEnd")
    }
    pairs = combinations(range(len(ends)), 2)
    between = [meshes.get(frozenset((ends[a].id, ends[b].id)), star[a] + star[b]) for a, b in pairs]
    core_pu = 0j
    for end in ends:
        linked = document.follow(end, "CoreAdmittance")
        for core in document.parts(end, "TransformerCoreAdmittance", "TransformerEnd") or [linked or end]:
            core_pu += complex(core.number("g", 0), abs(core.number("b", 0))) * base_ohm[end.id]
    r_pu = [z.real for z in star]
    if meshes and (len(ends) <= 3 or not any(r_pu)):
        r_pu = _star_resistances([z.real for z in between], len(ends))
    return Unit(transformer, windings, r_pu, _reactances(transformer, [z.imag for z in between]), core_pu)


def unit_of_tank(document: Document, tank: Object) -> Unit:
    info = document.datasheet(tank, "TransformerTankInfo")
    if info is None:
        raise Faulty(tank, "TransformerTankInfo", "is missing")
    ends = document.parts(tank, "TransformerTankEnd", "TransformerTank", "endNumber")
    ratings = document.parts(info, "TransformerEndInfo", "TransformerTankInfo", "endNumber")
    if len(ends) != len(ratings):
        raise Faulty(tank, "", f"has {len(ends)} ends, and its {info} has {len(ratings)}")
    windings = _checked(tank, [Winding(end, rating) for end, rating in zip(ends, ratings, strict=True)])
    base_va = windings[0].va
    base_ohm = [each.volts**2 / base_va for each in windings]
    r_pu = [rating.number("r", 0) / base for rating, base in zip(ratings, base_ohm, strict=True)]
    tests = {
        frozenset((rating.id, other)): (test, base)
        for rating, base in zip(ratings, base_ohm, strict=True)
        for test in document.parts(rating, "ShortCircuitTest", "EnergisedEnd")
        for other in test.values("GroundedEnds")
    }
    pairs, z_pu, loss_pu = list(combinations(range(len(ends)), 2)), [], []
    for a, b in pairs:
        if (pair := frozenset((ratings[a].id, ratings[b].id))) not in tests:
            raise Faulty(info, "ShortCircuitTest", f"is missing between ends {a + 1} and {b + 1}")
        test, base = tests[pair]
        z_pu.append(test.positive("leakageImpedance") / base)
        loss_pu.append(abs(test.number("loss", 0)) * 1000 * base_va / (test.optional("basePower") or base_va) ** 2)
    if min(r_pu) < 0:
        raise Faulty(info, "TransformerEndInfo", "has a negative r")
    if not any(r_pu):
        r_pu = _star_resistances(loss_pu, len(ends))
    x_pu = [_other_side(z, r_pu[a] + r_pu[b]) for z, (a, b) in zip(z_pu, pairs, strict=True)]
    return Unit(tank, windings, r_pu, x_pu, _core(document, ratings, base_va))


def _core(document: Document, ratings: list[Object], base_va: float) -> complex:
    for test in (test for rating in ratings for test in document.parts(rating, "NoLoadTest", "EnergisedEnd")):
        loss_pu = test.number("loss", 0) * 1000 / base_va
        current_pu = test.number("excitingCurrent", 0) / 100 * (test.optional("basePower") or base_va) / base_va
        return complex(loss_pu, math.sqrt(max(current_pu**2 - loss_pu**2, 0)))
    return 0j


def _other_side(magnitude: float, real: float) -> float:
    """A value that is no larger than the resistance can only be the reactance itself, as early writers gave it."""
    return math.sqrt(magnitude**2 - real**2) if magnitude > real else magnitude


def _star_resistances(between: list[float], windings: int) -> list[float]:
    if windings == 3:
        return [max(sum(between) / 2 - opposite, 0) for opposite in reversed(between)]
    return [between[0] / 2, *(max(r - between[0] / 2, 0) for r in between[: windings - 1])]


def _reactances(transformer: Object, x_pu: list[float]) -> list[float]:
    if min(x_pu) <= 0:
        raise Faulty(transformer, "x", "is missing between two of its ends, both on them and as a mesh impedance")
    return x_pu


def _checked(subject: Object, windings: list[Winding]) -> list[Winding]:
    if not 2 <= len(windings) <= 8:
        raise Faulty(subject, "", f"should have from 2 to 8 ends, and has {len(windings)}")
    return windings
