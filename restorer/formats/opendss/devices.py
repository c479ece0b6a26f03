"""Which elements of a circuit are switches, of what kind, and how they stand normally and now."""

from collections import defaultdict
from dataclasses import dataclass

from restorer.errors import Finding
from restorer.formats.opendss.engine import PROTECTION, Engine, each, number, stated_properties, words
from restorer.formats.opendss.notes import Notes

_KINDS = {"relay": "breaker", "recloser": "recloser", "fuse": "fuse"}
_UNSET, _OPEN = 0, 1  # a switch control's codes
_UNSET_TRIP_A = 1.0


@dataclass
class Device:
    """A switch at one terminal of an element."""

    element: str  # as `class.name`
    terminal: int = 1
    kind: str = "switch"
    closed_now: bool = True
    closed_normally: bool | None = None  # where the model says so apart from the present position
    operable: bool = True
    pickup_a: float | None = None
    whole: bool = False  # the element is the switch and nothing more

    @property
    def normally_closed(self) -> bool:
        return self.closed_now if self.closed_normally is None else self.closed_normally


def find_devices(
    dss: Engine, branches: list[str], unswitched: set[str], notes: Notes, findings: list[Finding]
) -> dict[str, Device]:
    """The switches among `branches`, by element. Their controls are disabled: from here on only we move them.

    Those in `unswitched` are closed and not written as switches, so only a control can make one of them.
    """
    devices: dict[str, Device] = {}
    for element in branches:
        if element not in unswitched and (device := _written_on_element(dss, element, findings)):
            devices[element] = device
    known, declared = set(branches), any(device.whole for device in devices.values())
    for kind in ("swtcontrol", *reversed(PROTECTION)):
        for name in each(dss, kind):
            element = dss.Properties.Value("switchedobj").lower()
            if element in known:
                device = devices.setdefault(element, Device(element))
                if device.closed_now:
                    device.terminal = int(number(dss, "switchedterm"))
                _read_control(dss, kind, name, device)
                declared = True
            else:
                notes.add("ignored", "controls that switch no line or transformer in service", f"{kind}.{name}")
            dss.CktElement.Enabled(False)
    if not declared:
        notes.add("assumed", "the model has no switches, so every line is one, and those out of service are the ties")
        looped = _on_loops(dss, [b for b in branches if b not in devices or devices[b].closed_now])
        lines = [line for line in branches if line.startswith("line.")]
        if fixed := [line for line in lines if line in looped]:
            notes.add("assumed", "lines on a loop of buses are no switches, and make one section", *fixed)
        devices = {line: Device(line) for line in lines if line not in looped} | devices
    return devices


def set_position(dss: Engine, device: Device, closed: bool) -> None:
    dss.Circuit.SetActiveElement(device.element)
    for terminal in (1, 2) if device.whole else (device.terminal,):
        (dss.CktElement.Close if closed else dss.CktElement.Open)(terminal, 0)


def reachable_lines_out_of_service(dss: Engine, lines: list[str]) -> list[str]:
    """Those of the disabled `lines` that touch the circuit, directly or through one another."""
    at_bus = defaultdict(list)
    for line in lines:
        dss.Circuit.SetActiveElement(line)
        ends = [bus.partition(".")[0] for bus in dss.CktElement.BusNames()]
        for near, far in (ends, ends[::-1]):
            at_bus[near].append((line, far))
    dss.Text.Command("makebuslist")
    queue, reached = list(dss.Circuit.AllBusNames()), set()
    for bus in queue:
        for line, far in at_bus.pop(bus, ()):
            reached.add(line)
            queue.append(far)
    return [line for line in lines if line in reached]


def _on_loops(dss: Engine, branches: list[str]) -> set[str]:
    """Those that have another path beside them, other than an element between the same two buses."""
    import networkx as nx

    between = defaultdict(list)
    for branch in branches:
        dss.Circuit.SetActiveElement(branch)
        first, *others = (bus.partition(".")[0] for bus in dss.CktElement.BusNames())
        for other in others:
            between[min(first, other), max(first, other)].append(branch)
    core = nx.k_core(nx.Graph([ends for ends in between if ends[0] != ends[1]]), 2)
    core.remove_edges_from(list(nx.bridges(core)))
    return {branch for a, b in core.edges for branch in between[min(a, b), max(a, b)]}


def _written_on_element(dss: Engine, element: str, findings: list[Finding]) -> Device | None:
    """A switch by `switch=yes`, `open` or `enabled=no`."""
    dss.Circuit.SetActiveElement(element)
    active = dss.CktElement
    whole = element.startswith("line.") and dss.Properties.Value("switch") == "Yes"
    opened = [terminal + 1 for terminal in range(active.NumTerminals()) if active.IsOpen(terminal + 1, 0)]
    for terminal in opened:
        if not all(active.IsOpen(terminal, phase + 1) for phase in range(active.NumPhases())):
            findings.append(Finding(element, f"terminal {terminal}", "is open on only some of its phases"))
    if not whole and not opened and active.Enabled():
        return None
    for terminal in opened:
        active.Close(terminal, 0)
    return Device(element, terminal=min(opened, default=1), closed_now=active.Enabled() and not opened, whole=whole)


def _read_control(dss: Engine, kind: str, name: str, device: Device) -> None:
    if kind == "swtcontrol":
        control = dss.SwtControls
        control.Name(name)
        device.closed_now &= control.Action() != _OPEN  # the engine would act on it at the next solve
        if control.NormalState() != _UNSET:
            device.closed_normally = bool(control.NormalState() != _OPEN)
        device.operable = not control.IsLocked()
        return
    device.kind = _KINDS[kind]
    if "Normal" in stated_properties(dss):
        device.closed_normally = "open" not in words(dss, "normal")
    trip_a = number(dss, "ratedcurrent" if kind == "fuse" else "phasetrip")
    if trip_a > _UNSET_TRIP_A:
        device.pickup_a = trip_a
