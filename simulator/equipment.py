"""Switches, protection, fault indicators and meters: how the plant behaves by itself, and what it reports."""

import contextlib
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from restorer.errors import DivergedError
from restorer.flow.full_model import FullModel
from restorer.flow.models import solve_all
from restorer.plans import Position
from restorer.wire import messages as m
from restorer.wire import topics as t
from simulator.clock import Clock
from simulator.history import History, Outage, Trip
from simulator.plant import Plant
from simulator.scenario import Behaviour, Fault
from simulator.telemetry import Telemetry


@dataclass(eq=False)
class Damage:
    """A fault that is on the network now."""

    event: Fault
    outage: Outage
    lit: set[int] = field(default_factory=set)  # the switches whose indicators it has set
    tripped: set[int] = field(default_factory=set)
    sought: bool = False  # someone is on the way to locate it


class Equipment:
    def __init__(
        self,
        plant: Plant,
        model: FullModel,
        behaviour: Behaviour,
        clock: Clock,
        telemetry: Telemetry,
        history: History,
        real: frozenset[str],
    ) -> None:
        self.plant, self.model, self.behaviour, self.clock = plant, model, behaviour, clock
        self.telemetry, self.history, self.real = telemetry, history, real
        self._network = network = plant.sections.network
        self.meters_follow = False  # a station's may be read at any time, so they cannot wait for a scan
        self.damage: list[Damage] = []
        self.tags: set[int] = set()
        self.local: set[int] = set()  # switches in local control
        self.shed: dict[int, frozenset[int]] = {}  # by the switch that an under-frequency relay opened: the sections
        self._supply_lost: set[int] = set()  # sources with nothing coming in from the grid above
        self._reclosing: dict[int, object] = {}  # by switch: a token of the reclose that is due
        self._lit: set[int] = set()
        self._opened: dict[int, tuple[bool, str | None]] = {}  # by switch: whether it is locked out, and the cause
        self.played = {i for i, switch in enumerate(network.switches) if switch.remote and switch.id not in real}
        gauges = model.gauges
        metered = {network.switches[i].id for i in self.played if network.switches[i].kind == "breaker"}
        self.meters = {
            name: gauge
            for gauge, (kind, name) in enumerate(zip(gauges.kind, gauges.element, strict=True))
            if kind == "switch" and name in metered and gauges.phase[gauge] is None
        }
        for switch in sorted(self.played):
            self._report_position(switch)
            self._indicate(switch, False)
            self.tag(switch, False, None)
        for source in network.sources:
            telemetry.read(t.SOURCE_STATUS, source.id, m.SourceStatus(available=True))

    @property
    def reclosing(self) -> bool:
        return bool(self._reclosing)

    def operate(self, switch: int, closed: bool, cause: str | None = None) -> None:
        """Move a switch, and report it even if it stood so already. A close onto a fault locks out at once.

        With no `cause`, the agent has ordered it.
        """
        self._reclosing.pop(switch, None)
        name = self._network.switches[switch].id
        before = self.telemetry.readings.get((t.STATUS, name))
        if cause is None:
            for surprise in self.history.surprises:
                surprise.was_closed.pop(switch, None)
        elif self.plant.closed[switch] != closed:
            self._surprise_move(switch, closed, apart=switch not in self.played)
        if closed:
            self.shed.pop(switch, None)
        elif self.plant.closed[switch] or self.behaviour.lockout_on_open:
            lockout = self.behaviour.lockout_on_open and self._network.switches[switch].protective
            self._opened[switch] = lockout, cause if self.plant.closed[switch] else self._cause(switch)
        self.plant.set_switch(switch, closed)
        self._report_position(switch)
        if not self._network.switches[switch].remote and name not in self.real:
            self.telemetry.notify(t.STATUS, name, m.SwitchStatus(position="closed" if closed else "open"))
        elif before == self.telemetry.readings.get((t.STATUS, name)):
            self.telemetry.poll(t.STATUS, name)
        self._settle(recloses=0)

    def set_device(self, device: str, value: float) -> None:
        self.plant.setpoints[device] = value
        self.telemetry.notify(t.DEVICE_STATUS, device, m.DeviceStatus(value=value))

    def tag(self, switch: int, active: bool, reason: str | None) -> None:
        (self.tags.add if active else self.tags.discard)(switch)
        if active:
            point = t.TAG, self._network.switches[switch].id
            self.history.surprise(point, True, remote=switch in self.played).tagged.add(switch)
        report = self.telemetry.read if switch in self.played else self.telemetry.notify
        report(t.TAG, self._network.switches[switch].id, m.Tag(active=active, reason=reason if active else None))

    def set_local(self, switch: int, local: bool) -> None:
        (self.local.add if local else self.local.discard)(switch)
        self._report_position(switch)

    def shed_load(self, switch: int) -> None:
        if self.plant.closed[switch]:
            was_live = self.plant.live
            self.operate(switch, False, "under_frequency")
            self.shed[switch] = frozenset(np.flatnonzero(was_live & ~self.plant.live).tolist())

    def end_shedding(self, switch: int) -> None:
        """The switch stays open if what lies behind it has been given another supply."""
        ends = self.plant.sections.switch_ends[switch]
        if self.shed.pop(switch, None) is not None and not self.plant.live[ends].all():
            self.history.log("people", f"someone closes {self._network.switches[switch].id}")
            self.operate(switch, True, "operator")

    def trip_on_overload(self, section: int) -> str | None:
        """The nearest protective device upstream locks out. None if there is none."""
        switches = self._network.switches
        for device in self.plant.feed(section)[0]:
            if switches[device].protective and switches[device].id not in self.real:
                self._open(device, recloses=0)
                self._settle(recloses=0)
                return switches[device].id
        return None

    def strike(self, event: Fault) -> None:
        section = self.plant.sections.locate(event.location)
        name = f"F{len(self.history.outages) + 1}"
        damage = Damage(event, self.history.begin(name, event.location, section, transient=event.transient))
        self.history.log("fault", f"{'transient ' * event.transient}fault {name} at {event.location}")
        self.damage.append(damage)
        if not self.plant.live[section]:
            self.history.blame(damage.outage)
            self._spend(damage)
            self._locate(damage)
        self._settle(self.behaviour.recloses)

    def repair(self, section: int) -> None:
        for damage in [damage for damage in self.damage if damage.outage.section == section]:
            self.damage.remove(damage)
            damage.outage.end_s, damage.outage.crew_on_site = self.clock.now_s, True
            self.history.log("people", f"fault {damage.outage.id} at {damage.event.location} is repaired")
            for switch in sorted(damage.lit.difference(*(other.lit for other in self.damage))):
                self._indicate(switch, False)
            notice = m.FaultReport(location=damage.event.location, active=False)
            self.telemetry.notify(t.FAULT, damage.outage.id, notice)
        self._settle(recloses=0)

    def lose_supply(self, source: int) -> None:
        name, section = self._network.sources[source].id, int(self.plant.sections.of_source[source])
        if source not in self._supply_lost:
            self._supply_lost.add(source)
            self.history.log("fault", f"source {name} is lost")
            self._switch_source(source, False)
            self.history.blame(self.history.begin(name, name, section, is_source=True))
            self.refresh_meters()

    def restore_supply(self, source: int) -> None:
        self._supply_lost.discard(source)
        for outage in self.history.outages:
            if outage.is_source and outage.id == self._network.sources[source].id and outage.end_s is None:
                outage.end_s = self.clock.now_s
        self._settle(recloses=0)

    def measure(self, scan: str | None, switches: Collection[str] | None) -> None:
        asked = [name for name in self.meters if switches is None or name in switches]
        if not asked:
            return
        state = self.plant.state()
        with contextlib.suppress(DivergedError):
            flow = solve_all(self.model, self.plant.sections, state.closed, state.conditions)
            values = np.zeros(len(self.model.gauges.kind))
            values[flow.gauges] = flow.values
            for name in asked:
                if name not in self.telemetry.lost:
                    reading = m.Measurement(current_a=round(values[self.meters[name]], 3))
                    self.telemetry.send(t.MEASUREMENT, name, reading, scan)

    def _settle(self, recloses: int) -> None:
        """Sources return where they can, protection clears each live fault, and healthy load resets indicators."""
        plant = self.plant
        for source in np.flatnonzero(~plant.sources_on).tolist():
            island = plant.island(section := int(plant.sections.of_source[source]))
            blocked = plant.live[section] or any(damage.outage.section in island for damage in self.damage)
            if source not in self._supply_lost and not blocked:
                self.history.log("protection", f"source {self._network.sources[source].id} is back")
                self._switch_source(source, True)
        while damage := next((each for each in self.damage if plant.live[each.outage.section]), None):
            self._trip(damage, recloses)
        for switch in sorted(self._lit):
            if plant.closed[switch] and plant.live[plant.sections.switch_ends[switch, 0]]:
                # Those above a tripped device stay lit until it has closed, or the fault is cut off from it.
                waiting = (damage for damage in self.damage if switch in damage.lit)
                if not any(self._behind_its_trip(damage) for damage in waiting):
                    self._indicate(switch, False)
        self.history.observe()
        self.refresh_meters()

    def refresh_meters(self) -> None:
        if self.meters_follow:
            self.measure(None, None)

    def _behind_its_trip(self, damage: Damage) -> bool:
        return any(not self.plant.closed[switch] for switch in damage.tripped)

    def _trip(self, damage: Damage, recloses: int) -> None:
        path, source = self.plant.feed(damage.outage.section)
        switches = self._network.switches
        explained = (other.lit for other in self.damage if not other.tripped.isdisjoint(self.played))
        lit_unexplained = frozenset(self._lit.difference(*explained))
        blind = self._lit | {i for i in self.played if not self.telemetry.tells_truth(t.INDICATOR, switches[i].id)}
        for switch in reversed(path):
            damage.lit.add(switch)
            self.history.surprise((t.INDICATOR, switches[switch].id), "fault", remote=False)
            self._indicate(switch, True)
        # A real device cannot be made to trip, so the next one upstream does.
        devices = [i for i in path if self._network.switches[i].protective]
        device = next((i for i in devices if self._network.switches[i].id not in self.real), None)
        if device is None:
            self.history.log("protection", f"source {self._network.sources[source].id} trips")
            self._switch_source(source, False)
            last = True
        else:
            last = self._open(device, recloses)
            damage.tripped.add(device)
        self.history.blame(damage.outage)
        self._spend(damage)
        if last:
            self._locate(damage)
        self.history.remember()
        closed, island = self.plant.closed.copy(), damage.outage.dark_with
        damage.outage.trips.append(
            Trip(self.clock.now_s, device, path, closed, island, frozenset(blind), lit_unexplained)
        )

    def _open(self, device: int, recloses: int) -> bool:
        """True if it stays open."""
        switch = self._network.switches[device]
        lockout = recloses == 0 or switch.kind == "fuse" or device in self.tags
        what = "blows" if switch.kind == "fuse" else "trips and locks out" if lockout else "trips"
        self.history.log("protection", f"{switch.id} {what}")
        self._surprise_move(device, False)
        self.plant.set_switch(device, False)
        self._opened[device] = lockout, None
        self._report_position(device)
        if not lockout:
            token = self._reclosing[device] = object()
            self.clock.after(self.behaviour.reclose_s, self._reclose, device, token, recloses - 1)
        return lockout

    def _reclose(self, device: int, token: object, recloses: int) -> None:
        name = self._network.switches[device].id
        if self._reclosing.get(device) is token:
            del self._reclosing[device]
            if self.plant.live[self.plant.sections.switch_ends[device]].all():
                self.history.log("protection", f"{name} finds both sides live, and locks out")
                self._opened[device] = True, None
                self._report_position(device)
            else:
                self.history.log("protection", f"{name} recloses")
                self._surprise_move(device, True)
                self.plant.set_switch(device, True)
                self._report_position(device)
                self._settle(recloses)
        # One that was stopped from reclosing onto its fault still has to be found.
        for damage in self.damage:
            if device in damage.tripped and device not in self._reclosing:
                self._locate(damage)

    def _spend(self, damage: Damage) -> None:
        if damage.event.transient:
            self.damage.remove(damage)
            damage.outage.end_s = self.clock.now_s

    def _locate(self, damage: Damage) -> None:
        def report() -> None:
            if damage in self.damage:
                self.telemetry.notify(t.FAULT, damage.outage.id, m.FaultReport(location=damage.event.location))

        if damage.event.located_after_s is not None and not damage.sought:
            damage.sought = True
            self.clock.after(damage.event.located_after_s, report)

    def _surprise_move(self, switch: int, closed: bool, *, apart: bool = False) -> None:
        point, says = (t.STATUS, self._network.switches[switch].id), "closed" if closed else "open"
        surprise = self.history.surprise(point, says, remote=switch in self.played, apart=apart)
        surprise.was_closed.setdefault(switch, not closed)

    def _switch_source(self, source: int, on: bool) -> None:
        point = t.SOURCE_STATUS, self._network.sources[source].id
        self.history.surprise(point, on, remote=True).was_on.setdefault(source, not on)
        self.plant.set_source(source, on)
        self.telemetry.read(t.SOURCE_STATUS, self._network.sources[source].id, m.SourceStatus(available=on))

    def _cause(self, switch: int) -> str | None:
        return self._opened.get(switch, (False, None))[1]

    def _report_position(self, switch: int) -> None:
        if switch in self.played:
            closed = self.plant.closed[switch]
            lockout, cause = (False, None) if closed else self._opened.get(switch, (False, None))
            blocked = "local control" if switch in self.local else None
            position: Position = "closed" if closed else "open"
            status = m.SwitchStatus(position=position, lockout=lockout, cause=cause, blocked=blocked)
            self.telemetry.read(t.STATUS, self._network.switches[switch].id, status)

    def _indicate(self, switch: int, lit: bool) -> None:
        if switch in self.played:
            (self._lit.add if lit else self._lit.discard)(switch)
            reading = m.Indicator(state="fault" if lit else "clear")
            self.telemetry.read(t.INDICATOR, self._network.switches[switch].id, reading)
