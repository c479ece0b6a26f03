import math

import pytest

from restorer.errors import FindingsError, InputError
from restorer.flow.models import full_model, solve_all
from restorer.formats.load import load_network
from restorer.network.sections import Sections
from tests.support.opendss import BASES, OPEN_TIE, TIE, TWO_FEEDERS, Judge, read_model, write_model

SERVICE = """
New Transformer.Pole phases=1 windings=3 buses=[c.3 x.1.0 x.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
~ %rs=[0.6 1.2 1.2] xhl=2.04 xht=2.04 xlt=1.36
New Line.Drop phases=2 bus1=x.1.2 bus2=house.1.2 rmatrix=[0.04|0.01 0.04] xmatrix=[0.02|0.01 0.02] normamps=150
New Load.House phases=2 bus1=house.1.2 kv=0.208 kw=24 kvar=6 numcust=3 vminpu=0.8
"""


def by_id(elements):
    return {element.id: element for element in elements}


def notes(network):
    return "\n".join(note.text for note in network.notes)


@pytest.mark.parametrize(
    "tie",
    [
        TIE + "Open Line.T terminal=1",
        TIE + "Open Line.T 2",
        TIE + "~ enabled=no",
        TIE + "Disable Line.T",
        TIE + "New SwtControl.t switchedobj=Line.T switchedterm=1 action=open",
        TIE + "New SwtControl.t switchedobj=Line.T switchedterm=2 normal=open",
        TIE + "New SwtControl.t switchedobj=Line.T state=open",
        TIE + "New Recloser.t monitoredobj=Line.T state=open",
        TIE + "New Recloser.t monitoredobj=Line.T\nOpen Line.T 1",
        TIE + "New Fuse.t monitoredobj=Line.T state=[open open open]",
        "New Line.T bus1=c bus2=b linecode=wire length=1 units=km enabled=no",
        "New Line.T bus1=c bus2=b linecode=wire length=1 units=km\nOpen Line.T 2",
    ],
)
@pytest.mark.parametrize("solved", ["", "Solve"])
def test_a_tie_however_it_is_written_is_open_and_can_carry_load(tmp_path, tie, solved):
    network = read_model(tmp_path, tie, end=BASES + solved)
    assert {s.id: s.closed for s in network.switches} == {"b1": True, "s1": True, "b2": True, "t": False}
    assert not by_id(network.switches)["t"].normally_closed
    sections = Sections(network)
    closed = sections.normally_closed.copy()
    closed[network.switch_index["b1"]], closed[network.switch_index["t"]] = False, True
    assert solve_all(full_model(sections), sections, closed).load_kw == pytest.approx(1800, abs=0.5)


def test_normal_and_present_positions_are_kept_apart(tmp_path):
    controls = """
        New SwtControl.t switchedobj=Line.T normal=open state=closed lock=yes
        New Relay.s1 monitoredobj=Line.S1 normal=closed state=open
    """
    switches = by_id(read_model(tmp_path, TIE + controls).switches)
    assert (switches["t"].normally_closed, switches["t"].closed, switches["t"].operable) == (False, True, False)
    assert (switches["s1"].normally_closed, switches["s1"].closed, switches["s1"].operable) == (True, False, True)


def test_protection_gives_kinds_and_does_not_trip_in_the_scripts_own_solve(tmp_path):
    protection = """
        New Relay.r monitoredobj=Line.B1 phasetrip=600
        New Recloser.r monitoredobj=Line.S1
        New Fuse.f monitoredobj=Line.LC ratedcurrent=65
    """
    network = read_model(tmp_path, protection, end=BASES + "Solve")
    assert {s.id: (s.kind, s.pickup_a, s.closed, s.remote) for s in network.switches} == {
        "b1": ("breaker", 600, True, False),
        "s1": ("recloser", None, True, False),
        "b2": ("switch", None, True, False),
        "lc": ("fuse", 65, True, False),
    }
    sections = Sections(network)
    assert sections.locate("line:lc") == sections.locate("c") != sections.locate("c0")
    assert by_id(network.lines)["lc"].r_ohm == pytest.approx(0.6)


def test_without_relays_the_first_switches_are_breakers(tmp_path):
    network = read_model(tmp_path, OPEN_TIE)
    assert [switch.id for switch in network.switches if switch.kind == "breaker"] == ["b1", "b2"]
    assert "are breakers (2): b1, b2" in notes(network)


def test_without_switches_every_line_is_one(tmp_path):
    start = TWO_FEEDERS.replace("switch=yes", "linecode=wire length=0.1 units=km")
    network = read_model(tmp_path, "New Line.T bus1=c bus2=b linecode=wire enabled=no", start=start)
    assert {switch.id for switch in network.switches} == {line.id for line in network.lines}
    assert [switch.id for switch in network.switches if not switch.closed] == ["t"]
    assert "every line is one" in notes(network)


def test_impedances_are_positive_sequence_or_a_single_conductors_own(tmp_path):
    lateral = "New Line.Tap phases=1 bus1=c.2 bus2=d.1 rmatrix=[1.3] xmatrix=[1.4] length=0.5"
    network = read_model(tmp_path, lateral + "\nNew Load.D phases=1 bus1=d.1 kv=7.2 kw=10")
    lines = by_id(network.lines)
    assert (lines["la"].r_ohm, lines["la"].x_ohm) == pytest.approx((0.6, 1.2))
    assert (lines["la"].max_a, lines["la"].emergency_a) == (200, 300)
    assert (lines["tap"].r_ohm, lines["tap"].x_ohm) == pytest.approx((0.65, 0.7))
    assert lines["tap"].phases == by_id(network.loads)["d"].phases == "b"  # though its own node is number 1


def test_a_split_phase_service_is_one_circuit_on_its_primarys_phase(tmp_path):
    network = read_model(tmp_path, SERVICE)
    assert by_id(network.buses)["house"].kv == pytest.approx(0.24 * math.sqrt(3), rel=1e-3)
    house = by_id(network.loads)["house"]
    assert (house.phases, house.customers) == ("c", 3)
    assert by_id(network.lines)["drop"].phases == by_id(network.transformers)["pole"].phases == "c"


REGULATOR = """
New Transformer.Reg buses=[{}] kvs=[12.47 12.47] kvas=[5000 5000] xhl=0.1 %loadloss=0.01
New Regcontrol.Reg transformer=Reg winding={} vreg=124 band=1 ptratio=60
New Load.R bus1=r kv=12.47 kw=500 vmaxpu=1.2
"""


@pytest.mark.parametrize(
    "equipment",
    [
        SERVICE,
        REGULATOR.format("b r", 2),
        REGULATOR.format("r b", 1),
        "New Transformer.X buses=[c x] conns=[delta wye] kvs=[12.47 0.48] kvas=[500 500] taps=[0.975 1] xhl=5\n"
        "~ %noloadloss=0.5 %imag=2\nNew Load.X bus1=x kv=0.48 kw=400",
        "New Transformer.X windings=3 buses=[c x y] kvs=[12.47 4.16 0.48] kvas=[900 900 300] xhl=5 xht=6 xlt=10\n"
        "New Load.X bus1=x kv=4.16 kw=400\nNew Load.Y bus1=y kv=0.48 kw=100",
        "New AutoTrans.X buses=[c x] kvs=[12.47 4.16] kvas=[2000 2000] xhx=4\nNew Load.X bus1=x kv=4.16 kw=400",
        "New Capacitor.K bus1=b kv=13.2 kvar=900 numsteps=3 states=[1 1 0]\nNew Reactor.R bus1=c kv=12.47 kvar=300",
        "New Reactor.R bus1=b bus2=x r=0.5 x=3\nNew Load.X bus1=x kv=12.47 kw=400",
        "New Generator.G bus1=b kv=12.47 kw=2000 kvar=100\nNew PVSystem.G bus1=c kv=12.47 pmpp=400 kva=500\n"
        "New Storage.S bus1=a kv=12.47 kwrated=200 kva=200 kwhrated=900 %stored=50 state=charging",
        "Edit Vsource.source r1=0 x1=2 r0=0 x0=2",
    ],
)
def test_the_converted_network_gives_opendss_answer_where_it_is_balanced(tmp_path, equipment):
    master = write_model(tmp_path, equipment)
    sections = Sections(load_network(master).model_copy(update={"opendss_master": None}))
    model = full_model(sections)
    flow, judge = solve_all(model, sections, sections.normally_closed), Judge(master)
    assert flow.losses_kw == pytest.approx(judge.losses_kw, rel=0.02)
    theirs = judge.voltages()
    for gauge, v_pu in zip(flow.gauges, flow.values, strict=True):
        if model.gauges.is_voltage[gauge] and f"{model.gauges.element[gauge]}.1" in theirs:
            assert v_pu == pytest.approx(theirs[f"{model.gauges.element[gauge]}.1"], abs=0.003)


@pytest.mark.parametrize("bases", ["", "\nSet voltagebases=[12.47]\nCalcvoltagebases"])
def test_nameplates_stand_in_for_missing_voltage_bases(tmp_path, bases):
    network = read_model(tmp_path, "New Transformer.X buses=[c x] kvs=[12.47 0.48] kvas=[500 500]", end=bases)
    assert {bus.id: bus.kv for bus in network.buses if bus.id in "cx"} == pytest.approx({"c": 12.47, "x": 0.48})
    assert "the nameplate voltage is nominal" in notes(network)


@pytest.mark.parametrize(
    ("script", "limits"),
    [
        ("", (0.95, 1.05)),
        ("Edit Vsource.source pu=1.05", (0.95, 1.08)),
        ("Edit Vsource.source pu=0.96", (0.90, 1.05)),
        ("Edit Vsource.source pu=0.96\nSet normvminpu=0.97", (0.97, 1.05)),
    ],
)
def test_default_voltage_limits_give_way_only_where_they_leave_no_room(tmp_path, script, limits):
    network = read_model(tmp_path, script)
    assert (network.limits.v_min_pu, network.limits.v_max_pu) == limits


@pytest.mark.parametrize(
    ("code", "own", "max_a"), [("", "", None), ("normamps=400", "", 400), ("", "normamps=400", 400)]
)
def test_a_default_rating_is_dropped_only_where_the_normal_state_belies_it(tmp_path, code, own, max_a):
    script = f"""
        New Linecode.big r1=0.01 x1=0.01 {code}
        New Line.Big bus1=head bus2=works linecode=big {own}
        New Line.Small bus1=head bus2=shed linecode=big
        New Load.Works bus1=works kv=12.47 kw=9000
    """
    lines = by_id(read_model(tmp_path, script).lines)
    assert (lines["big"].max_a, lines["small"].max_a) == (max_a, 400)


def test_a_primary_bus_gets_only_the_room_that_it_lacks(tmp_path):
    network = read_model(tmp_path, "Edit Vsource.source pu=0.9605")
    floors, volts = {bus.id: bus.v_min_pu for bus in network.buses}, Judge(network.opendss_master).voltages()
    assert (network.limits.v_min_pu, floors["head"]) == (0.90, 0.95)
    assert floors["b"] == pytest.approx(volts["b.1"] - 0.01, abs=1e-4)


def test_an_overloaded_service_is_named_and_limits_no_plan(tmp_path):
    network = read_model(tmp_path, SERVICE + "Line.Drop.normamps=50")
    assert by_id(network.lines)["drop"].max_a is None
    assert by_id(network.transformers)["pole"].rating_kva == pytest.approx(55)
    assert "switching cannot relieve: line.drop" in notes(network)


def test_what_cannot_be_modelled_is_refused_by_name_all_at_once(tmp_path):
    script = """
        New Isource.I bus1=c amps=10
        New Fault.F bus1=b
        New Fault.Off bus1=a enabled=no
        Open Line.S1 1 2
    """
    with pytest.raises(FindingsError) as error:
        read_model(tmp_path, script)
    assert {finding.element for finding in error.value.findings} == {"isource.i", "fault.f", "line.s1"}


def test_a_normal_state_with_a_loop_or_no_solution_is_refused(tmp_path):
    with pytest.raises(InputError, match="closes a loop"):
        read_model(tmp_path, TIE)
    with pytest.raises(InputError, match="cannot solve the normal state"):
        read_model(tmp_path, "Edit Load.B kw=90000 vminpu=0 vlowpu=0")
