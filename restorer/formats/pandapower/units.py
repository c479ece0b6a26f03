"""What stands at one bus: sources, generators, loads and shunts."""

import math

from restorer.errors import Finding
from restorer.formats.draft import Row
from restorer.formats.pandapower.builder import Builder
from restorer.formats.pandapower.net import Record, Refused

_COSTS = {"cost_per_h": "cp0_eur", "cost_per_mwh": "cp1_eur_per_mw", "cost_per_mw2h": "cp2_eur_per_mw2"}
_RANGES = {"p_min_kw": "min_p_mw", "p_max_kw": "max_p_mw", "q_min_kvar": "min_q_mvar", "q_max_kvar": "max_q_mvar"}
_OUR_TABLES = dict.fromkeys(("sgen", "gen", "storage", "asymmetric_sgen"), "generators")
_OUR_TABLES |= dict.fromkeys(("load", "motor", "asymmetric_load", "ward", "xward"), "loads")
_NEVER_SCALED = ("shunt", "ward", "xward")  # runpp takes no notice of a column `scaling` in these


def _power(record: Record, p: str = "p_mw", q: str = "q_mvar") -> complex:
    scaling = 1 if record.table in _NEVER_SCALED else record.number("scaling", 1)
    return complex(record.number(p), record.number(q)) * scaling * 1e3


class Units:
    def __init__(self, builder: Builder) -> None:
        self.builder = builder
        self._costs: dict[tuple[str, float], Row] = {}
        self._shunts: list[Row] = []  # without those of wards, which stand for a whole grid

    def read(self) -> None:
        readers = {
            "ext_grid": self._source,
            "load": self._load,
            "sgen": lambda record: self._generate(record, _power(record), **self._dispatch(record)),
            "gen": self._machine,
            "storage": lambda record: self._generate(record, -_power(record), kind="storage"),
            "motor": self._motor,
            "asymmetric_load": lambda record: self._consume(record, self._phases_together(record)),
            "asymmetric_sgen": lambda record: self._generate(record, self._phases_together(record)),
            "shunt": self._shunt,
            "ward": self._ward,
            "xward": self._extended_ward,
        }
        self.builder.each("poly_cost", self._cost)
        for in_service in (True, False):  # those in service have the first choice of ids
            for table, read in readers.items():
                self.builder.each(table, read, self.stand_in, in_service=in_service)
        self.builder.draft.shunts_to_loads(self._shunts)

    def stand_in(self, record: Record, finding: Finding) -> None:
        if record.table == "ext_grid":  # a source needs no figure, so nothing would show that it was mended
            raise Refused(finding.field, finding.problem)
        self._add(_OUR_TABLES.get(record.table, "shunts"), record, refused=finding)

    def _add(self, table: str, record: Record, **fields: object) -> Row:
        if table in ("loads", "generators"):
            fields["profile"] = self.builder.profiles.of(record)
        return self.builder.add(table, record, bus=self.builder.bus(record)["id"], **fields)

    def _cost(self, record: Record) -> None:
        terms = {ours: record.optional(theirs) or 0.0 for ours, theirs in _COSTS.items()}
        self._costs[record.text("et"), record.number("element")] = terms
        if record.text("et") not in ("ext_grid", "gen", "sgen"):
            self.builder.draft.note("ignored", "costs of loads and storage, which are not dispatched", str(record))
        if any(record.optional(field) for field in ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")):
            self.builder.draft.note("ignored", "costs of reactive power", str(record))

    def _dispatch(self, record: Record) -> Row:
        ranges = {ours: record.optional(theirs, 1e3) for ours, theirs in _RANGES.items()}
        if record.flag("reactive_capability_curve"):
            text = "capability curves are not read, so reactive power keeps to min_q_mvar and max_q_mvar alone"
            self.builder.draft.note("warning", text, str(record), affects_plans=record.table == "gen")
        return ranges | self._costs.get((record.table, record.index), {})

    def _source(self, record: Record) -> None:
        self._add(
            "sources",
            record,
            v_pu=record.positive("vm_pu"),
            angle_deg=record.optional("va_degree"),
            short_circuit_mva=record.optional("s_sc_min_mva") or record.optional("s_sc_max_mva") or None,
            **self._dispatch(record),
        )

    def _machine(self, record: Record) -> None:
        if record.flag("slack"):
            self._source(record)
        else:
            p_kw = record.number("p_mw") * record.number("scaling", 1) * 1e3
            self._add("generators", record, p_kw=p_kw, v_pu=record.positive("vm_pu"), **self._dispatch(record))

    def _generate(self, record: Record, kva: complex, **fields: object) -> None:
        self._add("generators", record, p_kw=kva.real, q_kvar=kva.imag, **fields)

    def _consume(self, record: Record, kva: complex) -> None:
        if kva.real < 0:
            self._generate(record, -kva)
            text = "negative loads are generators, which trip when they lose supply"
            self.builder.draft.note("assumed", text, str(record))
        else:
            self._add("loads", record, p_kw=kva.real, q_kvar=kva.imag)

    def _load(self, record: Record) -> None:
        if self.builder.settings.number("voltage_depend_loads", 1):
            for field in record.fields:
                if str(field).startswith(("const_z", "const_i")) and record.flag(field):
                    advice = "set it to 0, or call set_user_pf_options(net, voltage_depend_loads=False)"
                    raise Refused(field, f"only loads of constant power can be modelled; {advice}")
        self._consume(record, _power(record))

    def _motor(self, record: Record) -> None:
        share = record.number("loading_percent", 100) / record.positive("efficiency_percent", 100)
        p_kw = record.number("pn_mech_mw") * share * record.number("scaling", 1) * 1e3
        self._consume(record, complex(p_kw, p_kw * math.tan(math.acos(record.positive("cos_phi")))))

    def _phases_together(self, record: Record) -> complex:
        text = "as in runpp, asymmetric elements are spread over all phases, so no limit is checked by phase"
        self.builder.draft.note("warning", text, str(record))
        return sum((_power(record, f"p_{phase}_mw", f"q_{phase}_mvar") for phase in "abc"), 0j)

    def _shunt(self, record: Record) -> None:
        if record.flag("step_dependency_table"):
            raise Refused("step_dependency_table", "steps of different sizes cannot be modelled")
        kv, step = self.builder.bus(record)["kv"], record.number("step", 1)
        kva = _power(record) * (kv / (record.optional("vn_kv") or kv)) ** 2
        if not step.is_integer():
            kva, step = kva * step, 1
        most = max(step, record.optional("max_step") or 0)
        row = self._add("shunts", record, p_kw=kva.real, q_kvar=-kva.imag, step=step, max_step=round(most))
        self._shunts.append(row)

    def _ward(self, record: Record) -> None:
        self._consume(record, _power(record, "ps_mw", "qs_mvar"))
        kva = _power(record, "pz_mw", "qz_mvar")
        self._add("shunts", record, p_kw=kva.real, q_kvar=-kva.imag)

    def _extended_ward(self, record: Record) -> None:
        """A ward, and a voltage held behind an impedance."""
        self._ward(record)
        builder, bus = self.builder, self.builder.bus(record)
        inner = builder.add_bus(f"{record} internal", bus, in_service=record.in_service)["id"]
        impedance = {field: record.number(field) for field in ("r_ohm", "x_ohm")}
        builder.add("lines", record, from_bus=bus["id"], to_bus=inner, **impedance)
        builder.add("generators", record, bus=inner, p_kw=0.0, v_pu=record.positive("vm_pu"))
