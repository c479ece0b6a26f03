"""From a pandapower network to ours, with the result that `runpp` gives."""

from contextlib import suppress

from restorer.errors import InputError
from restorer.formats.draft import Draft, Reading, Row
from restorer.formats.pandapower.branches import Branches
from restorer.formats.pandapower.builder import Builder
from restorer.formats.pandapower.net import Net, Record, Refused
from restorer.formats.pandapower.units import Units
from restorer.formats.switchable import assume_breakers
from restorer.formats.text import parse_json

_CANNOT_BE_MODELLED = {
    "dcline": "a DC line",
    "svc": "a static var compensator",
    "ssc": "a static synchronous compensator",
    "tcsc": "a controlled series capacitor",
    **dict.fromkeys(("vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "bi_vsc"), "a converter"),
}
_OPTIONS_THAT_CHANGE_THE_RESULT = ("consider_line_temperature", "tdpf", "distributed_slack", "enforce_p_lims")
# With these values runpp simplifies, or does what `flow` has an option for.
_OPTIONS_NOT_FOLLOWED = {
    "neglect_open_switch_branches": True,
    "calculate_voltage_angles": False,
    "trafo_loading": "power",
    "enforce_q_lims": True,
}


def read_pandapower(net: Net, name: str, origin: str) -> Reading:
    builder = Builder(net, draft := Draft(name, origin))
    places = {record.index: record for record in net["bus_geodata"]}
    builder.each("bus", lambda bus: _add_bus(builder, bus, places.get(bus.index)))
    draft.stop_if_refused()
    live = [bus for bus in builder.buses.values() if bus.get("in_service", True)]
    unlimited = [bus["id"] for bus in live if "v_min_pu" not in bus or "v_max_pu" not in bus]
    if 0 < len(unlimited) <= len(live) / 2:
        draft.note("assumed", "buses that lack a voltage limit have the commonest one of the others", *unlimited)
    branches, units = Branches(builder), Units(builder)
    branches.read()
    units.read()
    for table in _CANNOT_BE_MODELLED:
        builder.each(table, _refuse, (branches if table in ("dcline", "tcsc") else units).stand_in, in_service=True)
    _account_for_the_rest(builder)
    if switches := [switch["id"] for switch in draft.tables["switches"]]:
        draft.note("assumed", "pandapower does not say which switches are remote, so all are manual", *switches)
    data, notes = draft.finish()
    return data | builder.profiles.fields(), notes + assume_breakers(data)


def _add_bus(builder: Builder, bus: Record, place: Record | None) -> None:
    row = builder.add("buses", bus, kv=bus.positive("vn_kv"), area=bus.text("zone") or None, **_place(bus, place))
    builder.buses[bus.index] = row
    # pandapower writes 0 and 2 for no limit.
    low, high = bus.optional("min_vm_pu") or 0, bus.optional("max_vm_pu") or 2
    if low >= high:
        builder.draft.note("assumed", "buses whose voltage limits leave no range have the network's limits", bus.id)
    else:
        row |= ({"v_min_pu": low} if low > 0 else {}) | ({"v_max_pu": high} if high < 2 else {})


def _place(bus: Record, place: Record | None) -> Row:
    """Version 3 keeps a bus's place as GeoJSON, and version 2 in a table. It only serves the diagram."""
    with suppress(InputError, Refused, KeyError, TypeError, ValueError):
        if not place:
            geo = bus.fields["geo"]
            while isinstance(geo, str):  # a workbook has it encoded twice
                geo = parse_json(geo, "")
            x, y, *_ = geo["coordinates"]
            place = Record("geo", bus.index, bus.id, {"x": x, "y": y})
        return {"x": place.number("x"), "y": place.number("y")}
    return {}


def _refuse(record: Record) -> None:
    raise Refused("", f"{_CANNOT_BE_MODELLED[record.table]} cannot be modelled")


def _account_for_the_rest(builder: Builder) -> None:
    def leave_out(record: Record) -> None:
        builder.draft.note("ignored", "elements out of service that cannot be modelled", str(record))

    def leave_idle(record: Record) -> None:
        text = "as in runpp, controllers do not act, so taps and set points stay as they are"
        builder.draft.note("warning", text, str(record), affects_plans=True)

    for table in _CANNOT_BE_MODELLED:
        builder.each(table, leave_out, in_service=False)
    builder.each("controller", leave_idle, in_service=True)
    for option in _OPTIONS_THAT_CHANGE_THE_RESULT:
        if builder.settings.fields.get(option):
            builder.draft.refuse("user_pf_options", option, "cannot be modelled")
    for option, value in _OPTIONS_NOT_FOLLOWED.items():
        if builder.settings.fields.get(option) == value:
            text = "these user_pf_options are not followed, so results may differ from those of runpp"
            builder.draft.note("warning", text, option)
    for table in builder.net.unread_tables():
        builder.draft.note("ignored", "tables that a power flow does not use", table)
