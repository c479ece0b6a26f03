"""How a load or a generator is connected, as one OpenDSS element, or as one for each phase where they differ."""

import math
from dataclasses import dataclass

from restorer.formats.cim.distribution.feeder import SQRT3, Feeder
from restorer.formats.cim.distribution.phases import THREE, live, nodes_of, with_next
from restorer.formats.cim.document import Faulty, Object


@dataclass(frozen=True)
class Connection:
    nodes: list[int]
    delta: bool
    kva: complex
    label: str = ""  # the phase, if the equipment has become several elements

    @property
    def phases(self) -> int:
        return 1 if self.delta and len(self.nodes) == 2 else len(self.nodes)


def power_kva(subject: Object) -> complex | None:
    p_w, q_var = subject.optional("p"), subject.optional("q")
    if p_w is None and q_var is None:
        p_w, q_var = subject.optional("pfixed"), subject.optional("qfixed")
    return None if p_w is None and q_var is None else complex(p_w or 0, q_var or 0) / 1000


def nominal_kv(feeder: Feeder, equipment: Object, terminal: Object) -> float:
    if (kv := feeder.kv.get(feeder.bus(terminal))) is None:
        raise Faulty(equipment, "BaseVoltage", "is missing, and no source or transformer gives its bus a voltage")
    return kv


def unnamed_phases(feeder: Feeder, equipment: Object, terminal: Object) -> list[int]:
    if named := feeder.terminal_phases(terminal):
        return named
    present = sorted(feeder.conductors[feeder.bus(terminal)]) or THREE
    if present != THREE:
        feeder.script.note("assumed", "equipment that names no phases has those of its bus", equipment.name)
    return present


def connections(feeder: Feeder, equipment: Object, terminal: Object, parts: list[Object]) -> list[Connection]:
    """`parts` are its phases, if it lists them. Their powers give the shares, and its own power the total."""
    delta, total = equipment.text("phaseConnection") == "D", power_kva(equipment)
    named = [(part, nodes) for part in parts if (nodes := live(nodes_of(part, "phase")))]
    powers = [power_kva(part) for part, _ in named]
    if total is None and not any(power is not None for power in powers):
        raise Faulty(equipment, "p", "is missing; if it is in another file, name the folder or zip that holds both")
    if not named:
        nodes = unnamed_phases(feeder, equipment, terminal)
        return [Connection(nodes, delta and len(nodes) > 1, total or 0j)]
    shares = [power or 0j for power in powers]
    total = sum(shares) if total is None else total
    if len(named) > 1 and total and all(_near(share, total) for share in shares):
        # OpenDSS writes a single-phase element once for each node that its bus lists, each time with all its power.
        nodes = [nodes[0] for _, nodes in named]
        return [Connection(nodes, True, total) if len(nodes) == 2 else Connection(nodes[:1], False, total)]
    if not _near(sum(shares), total):
        if any(shares):
            text = "where the phases' powers do not add up to the total, they are scaled to it"
            feeder.script.note("assumed", text, equipment.name)
        p_kw, q_kvar = _scaled([s.real for s in shares], total.real), _scaled([s.imag for s in shares], total.imag)
        shares = list(map(complex, p_kw, q_kvar))
    single = [
        Connection(with_next(nodes[0]) if delta and len(nodes) == 1 else nodes, delta or len(nodes) == 2, share, label)
        for (part, nodes), share in zip(named, shares, strict=True)
        for label in [part.text("phase") * (len(named) > 1)]
    ]
    firsts = [each.nodes[0] for each in single]
    alike = all(_near(share, shares[0]) for share in shares) and len(set(firsts)) == len(firsts) > 1
    if alike and ((delta and len(single) == 3) or not any(each.delta for each in single)):
        return [Connection(sorted(firsts), delta, total)]
    return single


def terminal_properties(
    feeder: Feeder, equipment: Object, terminal: Object, element: str, of: Connection
) -> dict[str, object]:
    kv = nominal_kv(feeder, equipment, terminal)
    # A wye point on a three-wire system has no voltage of its own, and the power flow would never settle.
    delta = of.delta or (of.phases == 3 and feeder.bus(terminal) not in feeder.earthed)
    if of.phases == 1 and not of.delta:
        kv /= SQRT3
    elif of.delta and feeder.bus(terminal) in feeder.split:
        kv *= 2 / SQRT3
    bus = feeder.connect(terminal, element, 1, of.nodes)
    return {"phases": of.phases, "bus1": bus, "conn": "delta" if delta else "wye", "kv": kv}


def _near(a: complex, b: complex) -> bool:
    return math.isclose(abs(a - b), 0, abs_tol=1e-4 * abs(b))


def _scaled(values: list[float], total: float) -> list[float]:
    return [value / sum(values) * total if sum(values) else total / len(values) for value in values]
