"""From plain data to a checked Network, with every finding reported at once."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from restorer.errors import Finding, FindingsError, model_findings
from restorer.input_limits import MAX_FINDINGS
from restorer.network.model import TABLES, Bus, Element, Limits, Line, Load, Network, Note, Source, Switch
from restorer.network.phases import dead_phases
from restorer.network.profiles import profile_findings
from restorer.network.radial import radial_findings
from restorer.network.sections import Sections

_BUS_FIELDS = ("bus", "from_bus", "to_bus")
_SET_BY_READERS = ("notes", "opendss_master", "opendss_edits", "indices")


def build_network(
    data: Mapping[str, Any],
    origin: str,
    *,
    radial: bool = True,
    notes: Sequence[Note] = (),
    opendss_master: Path | None = None,
) -> Network:
    """Check data in the shape of a network file. `origin` names it in errors. With `radial` off, it may be meshed."""
    elements, findings = _elements(data, origin)
    rows = {table: _rows(data, table) for table in TABLES}
    findings += [Finding("", key, "is not a known field") for key in _SET_BY_READERS if key in data]
    findings += _id_findings(rows)
    network = None
    try:
        network = Network.model_validate({**data, **elements, "notes": notes, "opendss_master": opendss_master})
    except ValidationError as error:
        findings += model_findings(error)
    if network and not findings:
        findings += (*_value_findings(network), *profile_findings(network))
    sections = Sections(network if network and not findings else _skeleton(rows))
    if radial:
        findings += radial_findings(sections, sections.normally_closed)
    if findings or not network:
        raise FindingsError(origin, findings)
    return network.model_copy(update={"notes": (*notes, *_unfed_load(sections), *_dead_legs(sections))})


def _rows(data: Mapping[str, Any], table: str) -> list[dict[str, Any]]:
    """The rows that have an id. The others are reported by the model."""
    rows = data.get(table)
    usable = rows if isinstance(rows, list | tuple) else ()
    return [row for row in usable if isinstance(row, dict) and isinstance(row.get("id"), str)]


def _label(table: str, element_id: object) -> str:
    return f"{TABLES[table].__name__.lower()} {element_id!r}"


def _elements(data: Mapping[str, Any], origin: str) -> tuple[dict[str, list[Element]], list[Finding]]:
    """The sound rows, and the faults of the rest. Row by row, since a large file's faults could fill the memory."""
    elements: dict[str, list[Element]] = {table: [] for table in TABLES if isinstance(data.get(table), list | tuple)}
    findings: list[Finding] = []
    for table, sound in elements.items():
        for number, row in enumerate(data[table], 1):
            try:
                sound.append(TABLES[table].model_validate(row))
            except ValidationError as error:
                named = isinstance(row, dict) and "id" in row
                element = _label(table, row["id"]) if named else f"{table}, entry {number}"
                findings += (replace(found, element=element) for found in model_findings(error))
                if len(findings) >= MAX_FINDINGS:
                    raise FindingsError(origin, findings) from error
    return elements, findings


def _id_findings(rows: Mapping[str, list[dict[str, Any]]]) -> Iterator[Finding]:
    buses = {row["id"] for row in rows["buses"]}
    for table, elements in rows.items():
        for element_id, count in Counter(row["id"] for row in elements).items():
            if count > 1:
                yield Finding(_label(table, element_id), "id", f"is repeated: {count} {table} have it")
        for row in elements:
            for field in _BUS_FIELDS:
                if isinstance(row.get(field), str) and row[field] not in buses:
                    yield Finding(_label(table, row["id"]), field, f"unknown bus {row[field]!r}")


def _value_findings(network: Network) -> Iterator[Finding]:
    if not network.sources:
        yield Finding("", "sources", "there is no source")
    if network.limits.v_min_pu >= network.limits.v_max_pu:
        yield Finding("limits", "v_min_pu", "should be below v_max_pu")
    for bus in network.buses:
        low = network.limits.v_min_pu if bus.v_min_pu is None else bus.v_min_pu
        high = bus.v_max_pu or network.limits.v_max_pu
        if low > high and (bus.v_min_pu, bus.v_max_pu) != (None, None):
            yield Finding(_label("buses", bus.id), "v_min_pu", f"{low:g} is above v_max_pu, {high:g}")
    kv = {bus.id: bus.kv for bus in network.buses}
    for table, elements in (("lines", network.lines), ("switches", network.switches)):
        for element in elements:
            a, b = kv[element.from_bus], kv[element.to_bus]
            if not math.isclose(a, b, rel_tol=1e-3):
                yield Finding(_label(table, element.id), "to_bus", f"joins {a:g} kV to {b:g} kV with no transformer")
    for unit in network.transformers:
        if not unit.tap_min <= unit.tap <= unit.tap_max:
            yield Finding(_label("transformers", unit.id), "tap", f"is outside {unit.tap_min}..{unit.tap_max}")
        if min(unit.tap_min * unit.tap_step_pu, unit.tap_max * unit.tap_step_pu) <= -1:
            yield Finding(_label("transformers", unit.id), "tap_step_pu", "takes the voltage to zero within the range")
    for generator in network.generators:
        least, most = generator.q_min_kvar, generator.q_max_kvar
        if generator.v_pu and least is not None and most is not None and least > most:
            yield Finding(_label("generators", generator.id), "q_min_kvar", f"{least:g} is above q_max_kvar, {most:g}")
    for shunt in network.shunts:
        if shunt.step > shunt.max_step:
            yield Finding(_label("shunts", shunt.id), "step", f"is above max_step, {shunt.max_step}")


def _skeleton(rows: Mapping[str, list[dict[str, Any]]]) -> Network:
    """The connections that can be made out in faulty data, so that loops are reported beside its other faults."""
    buses = dict.fromkeys(row["id"] for row in rows["buses"])

    def connected(table: str, *fields: str) -> list[dict[str, Any]]:
        return [row for row in rows[table] if all(isinstance(row.get(f), str) and row[f] in buses for f in fields)]

    branches = connected("lines", "from_bus", "to_bus") + connected("transformers", "from_bus", "to_bus")
    return Network.model_construct(
        format="restorer-network/1",
        name="",
        limits=Limits(v_min_pu=0, v_max_pu=1),
        buses=tuple(Bus.model_construct(id=bus, kv=1) for bus in buses),
        sources=tuple(Source.model_construct(id=row["id"], bus=row["bus"]) for row in connected("sources", "bus")),
        lines=tuple(
            Line.model_construct(id=row["id"], from_bus=row["from_bus"], to_bus=row["to_bus"], r_ohm=0, x_ohm=0)
            for row in branches
        ),
        switches=tuple(
            Switch.model_construct(id=row["id"], from_bus=row["from_bus"], to_bus=row["to_bus"], normally_closed=True)
            for row in connected("switches", "from_bus", "to_bus")
            if row.get("normally_closed") is True
        ),
        loads=tuple(
            Load.model_construct(id=row["id"], bus=row["bus"], p_kw=0, q_kvar=0) for row in connected("loads", "bus")
        ),
    )


def _dead_legs(sections: Sections) -> Iterator[Note]:
    network = sections.network
    # OpenDSS's reader knows the conductors, and says so itself.
    if not network.opendss_master and (dead := dead_phases(sections).nonzero()[0].tolist()):
        text = "loads need a phase that does not reach their bus in the normal state, and are taken to have it"
        yield Note.about("warning", text, (network.loads[load].id for load in dead))


def _unfed_load(sections: Sections) -> Iterator[Note]:
    unfed = (sections.supply(sections.normally_closed) < 0)[sections.of_load]
    if loads := [load for load, dark in zip(sections.network.loads, unfed.tolist(), strict=True) if dark]:
        text = f"no source feeds {sum(load.p_kw for load in loads):,g} kW of load in the normal state"
        yield Note.about("warning", f"{text}, and plans leave it dark", (f"{e.id} at bus {e.bus}" for e in loads))
