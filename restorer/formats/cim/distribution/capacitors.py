"""Shunt capacitors and reactors, and the controls that switch capacitors."""

from restorer.formats.cim.distribution.connections import nominal_kv, unnamed_phases
from restorer.formats.cim.distribution.controls import is_enabled, multiplier, primary_volts_per_unit
from restorer.formats.cim.distribution.feeder import SQRT3, Feeder
from restorer.formats.cim.distribution.phases import live, nodes_of, with_next
from restorer.formats.cim.document import Faulty, Object

SHUNTS = ("LinearShuntCompensator",)
# By CIM's mode: OpenDSS's type, and whether the bank comes on at the top of the band.
_MODES = {"voltage": ("voltage", False), "reactivePower": ("kvar", True), "currentFlow": ("current", True)}
_MAX_SECTIONS = 100


class Capacitors:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._document, self._script = feeder, feeder.document, feeder.script
        self._banks: dict[Object, str] = {}
        self._delta: set[Object] = set()

    def write(self) -> None:
        """Last of all, since a control may watch any terminal."""
        self._feeder.each(SHUNTS, self._shunt)
        self._script.each(self._banks, self._control)

    def _shunt(self, shunt: Object) -> None:
        feeder, script, [terminal] = self._feeder, self._script, self._feeder.ends(shunt, 1)
        parts = self._document.parts(shunt, "LinearShuntCompensatorPhase", "ShuntCompensator")
        nodes = [node for part in parts for node in live(nodes_of(part, "phase"))]
        nodes = nodes or unnamed_phases(feeder, shunt, terminal)
        # Seen from its bus, a wye bank with a floating star point is a delta bank.
        delta = shunt.text("phaseConnection") == "D" or (len(nodes) == 3 and not shunt.flag("grounded", True))
        phases, level_kv = len(nodes), nominal_kv(feeder, shunt, terminal)
        kv = level_kv / SQRT3 if phases == 1 and not delta else level_kv
        by_phase = [part.number("bPerSection") for part in parts if "bPerSection" in part.fields]
        if len(set(by_phase)) > 1 or len({part.text("sections") for part in parts}) > 1:
            script.note("assumed", "banks whose phases differ are spread evenly over them", shunt.name)
        if by_phase and (phases == 1 or "bPerSection" not in shunt.fields):
            b_siemens = sum(by_phase) / (1 if phases == 1 or delta else 3)
        else:
            b_siemens = shunt.number("bPerSection")
        steps = int(shunt.positive("maximumSections", 1))
        fields, control = ["sections", "normalSections"], self._switching(shunt)
        if control and control.text("mode") not in _MODES:  # its present state is that of some other moment
            text = "capacitors that are switched by time or power factor stay at their normalSections"
            script.note("assumed", text, shunt.name)
            fields.reverse()
        given = (each.optional(field) for field in fields for each in (shunt, *parts))
        on = round(next((sections for sections in given if sections is not None), steps))
        if not 0 <= on <= steps <= _MAX_SECTIONS:
            raise Faulty(shunt, "sections", f"is {on} of {steps}; a bank may have up to {_MAX_SECTIONS}")
        if shunt.number("gPerSection", 0):
            script.note("ignored", "the losses of capacitors and shunt reactors", shunt.name)
        kvar = b_siemens * kv**2 * 1000
        if not kvar or (kvar < 0 and not on):
            script.note("ignored", "banks of no size, and shunt reactors that are switched off", shunt.name)
            return
        if delta and phases < 3:
            first = next(node for node in nodes if all(with_next(other)[1] != node for other in nodes))
            nodes = [(first + turn - 1) % 3 + 1 for turn in range(phases + 1)]
        element = script.element("capacitor" if kvar > 0 else "reactor", script.id(shunt))
        bus = feeder.connect(terminal, element, 1, nodes)
        size = {"numsteps": steps, "kvar": [kvar] * steps, "states": [1] * on + [0] * (steps - on)}
        common = {"phases": phases, "bus1": bus, "conn": "delta" if delta else "wye", "kv": kv}
        script.run(f"new {element}", **common, **size if kvar > 0 else {"kvar": -kvar * on})
        if kvar > 0:
            self._banks[shunt] = element
        if delta:
            self._delta.add(shunt)

    def _switching(self, shunt: Object) -> Object | None:
        """Its control, if that is on."""
        pointing = self._document.parts(shunt, "RegulatingControl", "RegulatingCondEq")
        control = self._document.follow(shunt, "RegulatingControl") or next(iter(pointing), None)
        return control if control and is_enabled(shunt, control) else None

    def _control(self, shunt: Object) -> None:
        feeder, script, control = self._feeder, self._script, self._switching(shunt)
        if control is None or control.text("mode") not in _MODES:
            return
        terminal = self._document.find(control, "Terminal")
        if terminal is None or (place := feeder.places.get(terminal)) is None:
            script.note("assumed", "capacitors whose control watches no terminal stay as they are", shunt.name)
            return
        kind, on_when_high = _MODES[control.text("mode")]
        if kind == "voltage":  # the engine's control of a delta bank watches the voltage between phases
            to_neutral = primary_volts_per_unit(control, nominal_kv(feeder, shunt, terminal) * 1000 / SQRT3)
            scale = to_neutral * (SQRT3 if shunt in self._delta else 1)
        else:
            scale = multiplier(control) / (1000 if kind == "kvar" else 1)
        target, band = control.number("targetValue") * scale, abs(control.number("targetDeadband")) * scale
        low, high = target - band / 2, target + band / 2
        monitored = [node for node in live(nodes_of(control, "monitoredPhase")) if node in place.nodes]
        phase = place.nodes.index(monitored[0]) + 1 if monitored else 1
        delay_s = shunt.optional("aVRDelay")
        script.run(
            f"new {script.element('capcontrol', script.id(shunt))}",
            capacitor=self._banks[shunt].partition(".")[2],
            element=place.element,
            terminal=place.number,
            type=kind,
            ptratio=1,
            ctratio=1,
            ptphase=phase,
            ctphase=phase,
            onsetting=high if on_when_high else low,
            offsetting=low if on_when_high else high,
            delay=delay_s,
            delayoff=delay_s,
        )
        if kind != "voltage":
            script.note("assumed", "capacitor controls have no voltage override, since CIM gives none", shunt.name)
