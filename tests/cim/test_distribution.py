"""Distribution models that OpenDSS did not write, against closed forms."""

import json

import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from tests.cim.reading import best_steps, normal_flow, notes
from tests.cim.utility import KV, losses_kw, two_feeders


@pytest.fixture
def model():
    return two_feeders()


@pytest.fixture
def read(model, tmp_path):
    return lambda **options: load_network(model.write(tmp_path), **options)


def test_losses_are_those_of_the_closed_form(read):
    assert normal_flow(read()).losses_kw == pytest.approx(losses_kw(), rel=1e-3)


@pytest.mark.parametrize("fault", ["Span 1", "line:Span 1", "span 1", "N 2"])
def test_steps_have_the_utilitys_names_and_the_mrid(read, fault):
    assert best_steps(read(), fault) == [("open", "Rec 12.A", "mrid-rec"), ("close", "Tie É&W", "mrid-tie")]


def test_an_overlay_uses_the_utilitys_names(read, tmp_path):
    overlay = tmp_path / "overlay.json"
    overlay.write_text(json.dumps({"format": "restorer-overlay/1", "switches": {"Rec 12.A": {"remote": True}}}))
    assert [switch.id for switch in read(overlay=overlay).switches if switch.remote] == ["Rec 12.A"]


def test_names_that_the_engine_would_confuse_stay_apart(model, read):
    model["north"]["name"], model["south"]["name"], model["line1"]["name"] = "cb 1", "CB.1", "cb 1"
    model["rec"]["name"] = model["tie"]["name"] = "source"
    model["load"]["name"] = 'x" kw=5\nclear'
    network = read()
    assert {switch.id for switch in network.switches} == {"cb 1", "CB.1", "source (mrid-rec)", "source (mrid-tie)"}
    assert (network.lines[0].id, network.loads[0].id) == ("cb 1", 'x" kw=5\nclear')
    assert normal_flow(network).losses_kw == pytest.approx(losses_kw(), rel=1e-3)


def test_what_a_switch_can_do_and_where_it_stands(model, read):
    model["rec"]["open"], model["north"]["locked"] = True, True
    model.objects["tie"] = "Disconnector", model["tie"]
    switches = {switch.id: switch for switch in read().switches}
    assert (switches["Rec 12.A"].normally_closed, switches["Rec 12.A"].closed) == (True, False)
    assert [name for name, switch in switches.items() if not switch.operable] == ["CB North"]
    assert [name for name, switch in switches.items() if not switch.load_break] == ["Tie É&W"]
    assert switches["CB South"].max_a == 630


def test_limits_that_point_at_their_terminal(model, read):
    model.add("OperationalLimitSet", "set", Terminal="#line1-2")
    for key, seconds, amperes in [("short", 900, 300), ("lasting", None, 210)]:
        model.add("OperationalLimitType", key, **({"acceptableDuration": seconds} if seconds else {}))
        model.add("CurrentLimit", f"{key}-a", OperationalLimitSet="#set", OperationalLimitType=f"#{key}", value=amperes)
    assert [(line.max_a, line.emergency_a) for line in read().lines] == [(210, 300), (None, None), (None, None)]


@pytest.mark.parametrize(("sign", "word"), [(-1, "negative"), (1, "positive")])
def test_solar_gives_power_with_either_sign(model, read, sign, word):
    model.connect("PowerElectronicsConnection", "solar", "Roof", "N 4", p=sign * 400e3, q=sign * 100e3)
    network = read()
    assert normal_flow(network).losses_kw == pytest.approx(losses_kw(500, 200), rel=1e-3)
    assert f"the output of generators is {word} in this model: Roof" in notes(network)


def test_a_load_with_unequal_phases_keeps_each(model, read):
    for phase, p_kw in zip("ABC", (500, 300, 100), strict=True):
        fields = {"phase": f"SinglePhaseKind.{phase}", "p": p_kw * 1e3, "q": 100e3}
        model.add("EnergyConsumerPhase", f"load{phase}", EnergyConsumer="#load", **fields)
    network = read()
    assert [(load.phases, load.p_kw) for load in network.loads] == [("a", 500), ("b", 300), ("c", 100)]
    assert sum(load.customers for load in network.loads) == 1
    by_phase = sum(losses_kw(3 * p_kw, 300) / 3 for p_kw in (500, 300, 100))  # the phases are not coupled
    assert normal_flow(network).losses_kw == pytest.approx(by_phase, rel=1e-3)


def test_a_neutral_in_the_matrix_is_reduced_out(model, read):
    del model["line3"]["r"], model["line3"]["x"]
    model["line3"].update(PerLengthImpedance="#z", length=1000)
    model.add("PerLengthPhaseImpedance", "z", conductorCount=2)
    for row, column, ohms in [(1, 1, 4e-3), (2, 1, 1e-3), (2, 2, 2e-3)]:
        model.add("PhaseImpedanceData", f"z{row}{column}", PhaseImpedance="#z", row=row, column=column, r=ohms, x=0)
    for number, phase in enumerate("NB", 1):
        fields = {"phase": f"SinglePhaseKind.{phase}", "sequenceNumber": number}
        model.add("ACLineSegmentPhase", phase, ACLineSegment="#line3", **fields)
    line = read().lines[2]
    assert (line.phases, line.r_ohm) == ("b", pytest.approx(2 - 1 * 1 / 4))


def test_a_centre_tap_in_the_older_form_with_its_data_on_an_asset(model, read):
    model.connect("PowerTransformer", "pole", "Pole 7", "N 4", "Legs", "Legs")
    model.add("TransformerTank", "tank", name="Can 7", PowerTransformer="#pole")
    model.add("TransformerTankInfo", "info")
    model.add("Asset", "asset", AssetInfo="#info", PowerSystemResources="#tank")
    model.add("BaseVoltage", "low", nominalVoltage=240)
    for n, (phases, volts) in enumerate([("B", KV * 1000 / 3**0.5), ("s1", 120), ("s2", 120)], 1):
        end = {"phases": f"PhaseCode.{phases}", "Terminal": f"#pole-{n}", "BaseVoltage": "#low" if n > 1 else "#base"}
        model.add("TransformerTankEnd", f"end{n}", TransformerTank="#tank", endNumber=n, **end)
        model.add("TransformerEndInfo", f"w{n}", TransformerTankInfo="#info", endNumber=n, ratedU=volts, ratedS=50e3)
    for a, b, ohms in [(1, 2, 20), (1, 3, 20), (2, 3, 0.004)]:
        model.add("ShortCircuitTest", f"t{a}{b}", EnergisedEnd=f"#w{a}", GroundedEnds=f"#w{b}", leakageImpedance=ohms)
    model.connect("EnergyConsumer", "house", "House", "Legs", p=5e3, q=0, BaseVoltage="#low")
    model.add("EnergyConsumerPhase", "legs", EnergyConsumer="#house", phase="PhaseCode.s12")
    network = read()
    flow = normal_flow(network)
    assert flow.load_kw == pytest.approx(905, abs=0.1)  # legs in phase would leave the house no voltage
    assert {bus.id: bus.kv for bus in network.buses}["Legs"] == pytest.approx(0.24 * 3**0.5)
    assert 0.98 < flow.v_min_pu < 1


@pytest.mark.parametrize("target", [126, 1.05 * KV * 1000, 1.05 * KV * 1000 / 3**0.5, 1.05 * KV])
def test_a_regulator_holds_its_target_in_any_unit(model, read, target):
    model["load-1"]["ConnectivityNode"] = "#node-Held"
    model.connect("PowerTransformer", "reg", "Reg", "N 4", "Held")
    for n in (1, 2):
        rating = {"ratedU": KV * 1000, "ratedS": 5e6, "r": 0.001, "x": 0.01, "connectionKind": "WindingConnection.Yn"}
        model.add(
            "PowerTransformerEnd", f"end{n}", PowerTransformer="#reg", endNumber=n, Terminal=f"#reg-{n}", **rating
        )
    steps = {"lowStep": 1, "highStep": 33, "neutralStep": 17, "step": 17, "stepVoltageIncrement": 0.625}
    model.add("RatioTapChanger", "tap", TransformerEnd="#end2", TapChangerControl="#control", **steps)
    model.add("TapChangerControl", "control", Terminal="#reg-2", targetValue=target, targetDeadband=target / 100)
    [regulator] = read().transformers
    assert regulator.v_set_pu == pytest.approx(1.05, abs=1e-3)
    assert regulator.tap in (9, 10, 11)  # from 0.990 pu to within 0.5 % of 1.05


def test_a_line_that_is_disconnected_only_by_its_open_tie_can_still_be_used(model, read):
    model["line3-2"]["connected"] = False
    assert best_steps(read(), "Span 1")[-1][:2] == ("close", "Tie É&W")
    model["line3-1"]["connected"] = False
    network = read()
    assert "out of service or disconnected: Span 3" in notes(network)
    assert [action for action, *_ in best_steps(network, "Span 1")] == ["open"]


def test_what_is_dropped_or_guessed_is_said_once_with_a_count_and_an_example(model, read):
    for number in range(30):
        model.add("Analog", f"meter{number}", name=f"Meter {number}")
        model.connect("StaticVarCompensator", f"svc{number}", f"SVC {number}", "N 2")
    found = {note.text.partition(" (")[0]: note for note in read().notes}
    meters = found["objects of the class Analog"]
    compensators = found["equipment of these classes cannot be modelled, and is left out"]
    assert (meters.count, compensators.count, compensators.affects_plans) == (30, 30, True)
    assert "Meter 0" in meters.text
    assert "Span 1, Span 2, Span 3" in found["a zero-sequence impedance that is not given is the positive one"].text


@pytest.mark.parametrize(
    ("key", "fields", "message"),
    [
        ("line1", {"x": "0,8"}, "ACLineSegment 'Span 1': x: should be a number, not '0,8'"),
        ("line1", {"x": None}, "ACLineSegment 'Span 1': has no impedance"),
        ("line1", {"PerLengthImpedance": "#gone"}, "refers to 'gone', which is in none of the files"),
        ("load", {"p": "NaN"}, "EnergyConsumer 'Town Hall': p: should be a number"),
        ("load", {"p": None, "q": None}, "EnergyConsumer 'Town Hall': p: is missing"),
        ("tie", {"open": None, "normalOpen": None}, "LoadBreakSwitch 'Tie É&W': normalOpen: is missing"),
        ("tie", {"normalOpen": "maybe"}, "should be true or false, not 'maybe'"),
        ("rec-2", {"ConductingEquipment": "#north"}, "Recloser 'Rec 12.A': should have 2 terminals, and has 1"),
        ("line1-1", {"phases": "PhaseCode.XY"}, "should name phases"),
        ("grid", {"voltageMagnitude": KV}, "EnergySource 'Grid': voltageMagnitude: 12.47 V is far from"),
    ],
)
def test_bad_data_is_refused_by_element_and_field(model, read, key, fields, message):
    kind, before = model.objects[key]
    model.objects[key] = kind, {field: value for field, value in (before | fields).items() if value is not None}
    with pytest.raises(InputError, match=r"model\.xml") as raised:
        read()
    assert message in str(raised.value)


def test_a_switch_that_is_open_on_one_phase_is_refused(model, read):
    for phase in "ABC":
        side = f"SinglePhaseKind.{phase}"
        model.add("SwitchPhase", phase, Switch="#rec", phaseSide1=side, phaseSide2=side, closed=phase != "B")
    with pytest.raises(InputError, match="open on only some of its phases"):
        read()


def test_a_branch_of_an_unknown_class_is_refused(model, read):
    model.connect("EquivalentBranch", "odd", "Odd", "N 2", "S 2")
    with pytest.raises(InputError, match="EquivalentBranch 'Odd': this class cannot be modelled"):
        read()
