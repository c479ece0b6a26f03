"""Transformers, as three-phase units or tank by tank, with their tap changers and regulator controls."""

from restorer.formats.cim.distribution.controls import RELAY_V, is_enabled, primary_volts_per_unit
from restorer.formats.cim.distribution.feeder import SQRT3, Feeder
from restorer.formats.cim.distribution.phases import NEUTRAL, THREE, is_split, live, nodes_of, with_next
from restorer.formats.cim.distribution.windings import Unit, Winding, groups_of_ends, unit_of_ends, unit_of_tank
from restorer.formats.cim.document import Faulty, Object
from restorer.formats.cim.equipment import in_service, limits_of

_ENDS = "PowerTransformerEnd", "PowerTransformer"
_STAR_POINT = 4  # the node of a neutral that is not solidly earthed


class Transformers:
    def __init__(self, feeder: Feeder) -> None:
        self._feeder, self._document, self._script = feeder, feeder.document, feeder.script

    def write(self) -> None:
        document = self._document
        whole = [each for each in document.all("PowerTransformer") if document.parts(each, *_ENDS)]
        self._script.give_ids(whole + document.all("TransformerTank"))
        self._feeder.each(("PowerTransformer",), self._transformer)
        self._script.each(document.all("TransformerTank"), self._check_tank)

    def _check_tank(self, tank: Object) -> None:
        if self._document.follow(tank, "PowerTransformer") is None:
            raise Faulty(tank, "PowerTransformer", "is missing")

    def _transformer(self, transformer: Object) -> None:
        document, script = self._document, self._script
        groups = groups_of_ends(document, transformer)
        tanks = document.parts(transformer, "TransformerTank", "PowerTransformer")
        if not groups and not tanks:
            raise Faulty(transformer, "", "has neither ends nor tanks")
        for name, ends in groups.items():
            self._unit(unit_of_ends(document, transformer, ends), name or script.id(transformer), None)
        for tank in tanks:
            if in_service(tank):
                bank = script.engine_name(script.id(transformer)) if len(tanks) > 1 else None
                self._unit(unit_of_tank(document, tank), script.id(tank), bank)
            else:
                script.note("ignored", "equipment that is out of service or disconnected", tank.name)

    def _unit(self, unit: Unit, name: str, bank: str | None) -> None:
        feeder, script, windings = self._feeder, self._script, unit.windings
        element, ends = script.element("transformer", name), [self._terminal(each) for each in windings]
        feeder.describe_buses(unit.subject, ends, [each.end for each in windings])
        named = [self._named_nodes(each, end) for each, end in zip(windings, ends, strict=True)]
        phases = 3 if all(len(live(nodes)) == 3 for nodes in named) else 1
        if all(len(live(nodes)) == 2 and NEUTRAL in nodes for nodes in named) and windings[0].connection != "I":
            phases = 2
        script.run(f"new {element}", phases=phases, windings=len(windings), bank=bank)
        for number, (winding, end, nodes) in enumerate(zip(windings, ends, named, strict=True), 1):
            nodes, connection = self._connection(unit, winding, nodes, phases)
            split = is_split(winding.end, "orderedPhases") or is_split(winding.end, "phases")
            level_kv = winding.volts / 1000 * (SQRT3 if phases == 1 and len(set(nodes) & set(THREE)) == 1 else 1)
            across_legs = split and NEUTRAL not in nodes
            feeder.nameplate(end, level_kv * (SQRT3 / 2 if across_legs else 1), supplies=number > 1, split=split)
            bus = feeder.connect(end, element, number, nodes, branch=True)
            if NEUTRAL in nodes or "xneut" in connection:
                feeder.earthed.add(feeder.bus(end))
            rating = {"kv": winding.volts / 1000, "kva": winding.va / 1000, "percent_r": 100 * unit.r_pu[number - 1]}
            script.run("~", wdg=number, bus=bus, **connection, **rating)
        script.run(
            "~",
            xscarray=[100 * x for x in unit.x_pu],
            percent_noloadloss=100 * unit.core_pu.real,
            percent_imag=100 * unit.core_pu.imag,
            leadlag=self._lead_or_lag(unit, name) if phases == 3 else None,
            **self._ratings(unit, ends[0], phases),
        )
        for number, winding in enumerate(windings, 1):
            linked = self._document.find(winding.end, "RatioTapChanger")
            pointing = self._document.parts(winding.end, "RatioTapChanger", "TransformerEnd")
            for changer in [linked] if linked else pointing:
                self._tap_changer(changer, element, number, windings, phases)

    def _terminal(self, winding: Winding) -> Object:
        if (terminal := self._document.follow(winding.end, "Terminal")) is None:
            raise Faulty(winding.end, "Terminal", "is missing")
        return terminal

    def _named_nodes(self, winding: Winding, terminal: Object) -> list[int]:
        named = nodes_of(winding.end, "orderedPhases") or nodes_of(winding.end, "phases")
        if named and not live(named):
            raise Faulty(winding.end, "orderedPhases", "names no phase")
        return named or self._feeder.terminal_phases(terminal) or THREE

    def _connection(
        self, unit: Unit, winding: Winding, named: list[int], phases: int
    ) -> tuple[list[int], dict[str, object]]:
        """The node of each of the winding's conductors, and its properties."""
        end, nodes, delta = winding.end, live(named), winding.connection == "D"
        if winding.connection in ("Z", "Zn", "A"):
            self._script.note("assumed", "zigzag and autotransformer windings are wye windings", unit.subject.name)
        if phases == 1 and len(nodes) > 1:
            return nodes[:2], {"conn": "delta"}
        if delta:
            return (with_next(nodes[0]) if phases == 1 else nodes), {"conn": "delta"}
        split = is_split(end, "orderedPhases") or is_split(end, "phases")
        r_ohm, x_ohm = end.number("rground", 0), end.number("xground", 0)
        if not split and not end.flag("grounded", True):
            return [*nodes, _STAR_POINT], {"conn": "wye", "rneut": -1}
        if r_ohm > 0 or x_ohm > 0:
            return [*nodes, _STAR_POINT], {"conn": "wye", "rneut": r_ohm, "xneut": x_ohm}
        if "orderedPhases" in end.fields:
            reverse = named[0] == NEUTRAL
        else:  # the second leg of a centre tap is wound the other way
            reverse = winding.clock == 6 or (split and nodes == [2] and len(unit.windings) > 2)
        return ([NEUTRAL, *nodes] if reverse and phases == 1 else [*nodes, NEUTRAL]), {"conn": "wye"}

    def _lead_or_lag(self, unit: Unit, name: str) -> str:
        first, *others = unit.windings
        for other in others:
            possible = (0,) if (first.connection == "D") == (other.connection == "D") else (1, 11)
            if other.clock not in possible:
                text = "transformers shift by 30 degrees between delta and wye, and else by 0, whatever their clock"
                self._script.note("assumed", text, name)
        return "lead" if any(other.clock in (5, 11) for other in others) else "lag"

    def _ratings(self, unit: Unit, terminal: Object, phases: int) -> dict[str, float]:
        first = unit.windings[0]
        kva_per_a = first.volts / 1000 * (1 if phases == 1 else phases / SQRT3)
        limits = [amperes * kva_per_a for amperes in limits_of(self._document, terminal, "CurrentLimit")]
        limits = limits or [va / 1000 for va in limits_of(self._document, terminal, "ApparentPowerLimit")]
        limits = limits or [first.va / 1000, first.rating.number("emergencyS", 0) / 1000]
        return {"normhkva": limits[0], "emerghkva": max(limits[:2])}

    def _tap_changer(self, changer: Object, element: str, number: int, windings: list[Winding], phases: int) -> None:
        step_pu, neutral = changer.number("stepVoltageIncrement") / 100, changer.number("neutralStep", 0)
        low, high = changer.number("lowStep"), changer.number("highStep")
        step = changer.number("step", changer.number("normalStep", neutral))
        if high <= low or not step_pu:
            self._script.note("ignored", "tap changers with no range", changer.name)
            return
        low_pu, high_pu = sorted(1 + (limit - neutral) * step_pu for limit in (low, high))
        tap_pu = 1 + (step - neutral) * step_pu
        if not float(step).is_integer() and low_pu <= step <= high_pu:
            self._script.note("assumed", "a tap's step that is a fraction near 1 is its ratio", changer.name)
            tap_pu = step
        if not 0 < low_pu - 1e-9 <= tap_pu <= high_pu + 1e-9:
            raise Faulty(changer, "step", f"should be from {low:g} to {high:g}, not {step:g}")
        taps = {"mintap": low_pu, "maxtap": high_pu, "numtaps": int(high - low), "tap": tap_pu}
        self._script.run(f"edit {element}", wdg=number, **taps)
        if control := self._document.follow(changer, "TapChangerControl"):
            self._regulator(changer, control, element, number, windings, phases, high_pu)

    def _regulator(
        self,
        changer: Object,
        control: Object,
        element: str,
        tapped: int,
        windings: list[Winding],
        phases: int,
        high_pu: float,
    ) -> None:
        script, terminal = self._script, self._document.find(control, "Terminal")
        acts = is_enabled(changer, control) and changer.flag("ltcFlag", True)
        if not acts or control.text("mode") not in ("", "voltage"):
            script.note("assumed", "taps stay as they are where the control is off, or not of voltage", changer.name)
            return
        ends = [self._terminal(each) for each in windings]
        buses = [self._feeder.bus(end) for end in ends]
        watched = self._feeder.bus(terminal) if terminal else buses[-1]
        number = ends.index(terminal) + 1 if terminal in ends else buses.index(watched) + 1 if watched in buses else 2
        winding = windings[number - 1]
        winding_v = winding.volts / (SQRT3 if phases > 1 and winding.connection != "D" else 1)
        info = self._document.datasheet(changer, "TapChangerInfo") or changer
        pt_ratio = changer.optional("ptRatio") or info.optional("ptRatio")
        if not pt_ratio:
            script.note("assumed", "regulators with no ptRatio see 120 V at their rated voltage", changer.name)
            pt_ratio = winding_v / RELAY_V
        scale = primary_volts_per_unit(control, winding_v, pt_ratio) / pt_ratio
        settings: dict[str, object] = {
            "vreg": control.positive("targetValue") * scale,
            "band": control.positive("targetDeadband") * scale,
            "ptratio": pt_ratio,
            "ctprim": changer.optional("ctRating") or info.optional("ctRating") or None,
            "delay": changer.optional("initialDelay"),
            "tapdelay": changer.optional("subsequentDelay"),
        }
        nodes, monitored = self._feeder.places[ends[number - 1]].nodes, live(nodes_of(control, "monitoredPhase"))
        if phases > 1 and monitored and monitored[0] in nodes:
            settings["ptphase"] = nodes.index(monitored[0]) + 1
        if watched not in buses:
            settings["bus"] = ".".join([watched, *map(str, live(nodes))])
        if control.flag("lineDropCompensation"):
            if not settings["ctprim"]:
                raise Faulty(changer, "ctRating", "is missing, and line-drop compensation needs it")
            settings |= {"r": control.number("lineDropR", 0), "x": control.number("lineDropX", 0)}
        # With no limit set, OpenDSS writes the voltage of the highest tap.
        limit_v = control.optional("maxLimitVoltage") or control.optional("limitVoltage")
        if limit_v and abs(limit_v * scale * pt_ratio / winding_v - high_pu) > 1e-3:
            settings["vlimit"] = limit_v * scale
        if control.flag("reversible"):
            settings |= _reverse_settings(control, scale)
        name, transformer = script.element("regcontrol", changer.name), element.partition(".")[2]
        script.run(f"new {name}", transformer=transformer, winding=number, tapwinding=tapped, **settings)


def _reverse_settings(control: Object, scale: float) -> dict[str, object]:
    threshold_w = control.optional("reversingPowerThreshold")
    return {
        "reversible": True,
        "revvreg": control.number("reverseTargetValue", control.number("targetValue")) * scale,
        "revband": control.number("reverseTargetDeadband", control.number("targetDeadband")) * scale,
        "revr": control.optional("reverseLineDropR"),
        "revx": control.optional("reverseLineDropX"),
        "revneutral": control.flag("reverseToNeutral"),
        "revdelay": control.optional("reversingDelay"),
        "revthreshold": None if threshold_w is None else threshold_w / 1000,
    }
