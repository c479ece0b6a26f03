"""From a plan back to the pandapower net that it was made for."""

from copy import deepcopy
from typing import Any

from restorer.errors import InputError, import_extra
from restorer.formats.pandapower.net import Record, from_object, is_net
from restorer.formats.pandapower.reader import read_pandapower
from restorer.formats.switchable import lacks_switches, switch_ids
from restorer.plans import Plan, PlanSet

# For a set point on one of pandapower's tables: the column, and what a unit of ours is in it.
_SETTINGS = {
    "trafo": ("tap_pos", 1),
    "trafo3w": ("tap_pos", 1),
    "shunt": ("step", 1),
    "sgen": ("q_mvar", 1e-3),
    "storage": ("q_mvar", -1e-3),
}
_TABLES = {"transformer": "transformers", "shunt": "shunts", "generator": "generators"}


def apply(plan: Plan | PlanSet, net: Any) -> Any:
    """A copy of a pandapower net, as it stands after the trip and the plan. Of a plan set, it takes rank 1.

    Switches, taps and other set points are moved, and a lost source is taken out of service. So is an opened branch,
    where the net has no switches. Each island's unit becomes a slack generator. Loads stay as they are written.
    The copy's result tables are empty.

    >>> import pandapower.networks, restorer
    >>> net = pandapower.networks.case33bw()
    >>> plans = restorer.plan(net, faults=[("line", 16)])
    >>> bool(restorer.apply(plans, net).line.in_service[16]), bool(net.line.in_service[16])
    (False, True)
    """
    plan = plan.plans[0] if isinstance(plan, PlanSet) else plan
    if not isinstance(plan, Plan) or not is_net(net):
        raise InputError(f"apply() takes a plan and a pandapower net, not {type(plan).__name__}, {type(net).__name__}")
    end, copy = plan.end_state(), _Copy(net)
    for switch, position in end.switches.items():
        if position != "unknown":
            copy.move(switch, position == "closed")
    for source in end.lost_sources:
        copy.set(copy.record("sources", source), "in_service", False)
    for device, value in end.setpoints.items():
        copy.set_point(device, value)
    for island in plan.islands:
        copy.form_grid(island.unit)
    return copy.net


class _Copy:
    """Ids are traced by reading the net again, so they are the reader's own."""

    def __init__(self, net: Any) -> None:
        read = from_object(net, "the net")
        data, _ = read_pandapower(read, "net", "the net")
        self._records = read.origins
        self._by_index = {f"switch:{index}": name for kind, index, name in read.indices() if kind == "switch"}
        self._branches = {name: branch for branch, name in switch_ids(data).items()} if lacks_switches(data) else {}
        self.net = deepcopy(net)
        for name, table in self.net.items():
            if name.startswith("res_") and hasattr(table, "columns"):
                self.net[name] = table.iloc[:0]
        self.net["converged"] = False

    def record(self, table: str, element: str) -> Record:
        if (table, element) not in self._records:
            raise InputError(f"the plan needs {element!r} among the {table}, and this net has none; is it another net?")
        return self._records[table, element]

    def set(self, record: Record, column: str, value: object) -> None:
        self.net[record.table].loc[record.index, column] = value

    def move(self, switch: str, closed: bool) -> None:
        record = self.record(*self._branches.get(switch, ("switches", self._by_index.get(switch, switch))))
        if record.table not in ("switch", "line", "trafo", "impedance"):
            raise InputError(f"the plan moves {switch!r}, which is part of {record}; give the net a switch there")
        self.set(record, "closed" if record.table == "switch" else "in_service", closed)

    def set_point(self, device: str, value: float) -> None:
        kind, _, name = device.partition(":")
        record = self.record(_TABLES[kind], name)
        if record.table not in _SETTINGS:
            raise InputError(f"the plan sets {device}, and pandapower's table {record.table!r} has no such setting")
        column, unit = _SETTINGS[record.table]
        scaling = (record.number("scaling", 1) or 1) if kind == "generator" else 1
        self.set(record, column, value * unit / scaling)

    def form_grid(self, unit: str) -> None:
        record = self.record("generators", unit)
        self.set(record, "in_service", False)
        create_gen = import_extra("pandapower", "pandapower").create_gen
        create_gen(self.net, int(record.number("bus")), p_mw=0, vm_pu=1.0, slack=True, name=f"{unit} (grid-forming)")
