"""The package's root: `import restorer`."""

import doctest
import json
import pickle
import subprocess
import sys
from copy import deepcopy
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

import restorer
from restorer.cli.main import app

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")
topology = pytest.importorskip("pandapower.topology")
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning", "ignore::FutureWarning")


@pytest.fixture(scope="module")
def oberrhein():
    return networks.mv_oberrhein()


@pytest.fixture(scope="module")
def case33():
    return networks.case33bw()


def confirm(plan, switched, faulted_buses):
    """pandapower's own flow and topology agree with the plan."""
    pp.runpp(switched, numba=False)
    dark = topology.unsupplied_buses(switched)
    assert set(faulted_buses) <= dark
    loads = switched.load[switched.load.bus.isin(dark - set(faulted_buses))]
    assert 1000 * (loads.p_mw * loads.scaling).sum() == pytest.approx(plan.unserved_kw, abs=0.01)
    assert switched.res_bus.vm_pu.min() == pytest.approx(plan.v_min_pu, abs=1e-4)
    losses_kw = 1000 * (switched.res_line.pl_mw.sum() + switched.res_trafo.pl_mw.sum())
    assert losses_kw == pytest.approx(plan.losses_kw, rel=1e-3)


def section_of_line(net, line):
    """The buses that no switch parts from a line, by pandapower's topology."""
    opened = deepcopy(net)
    opened.switch["closed"] = False
    graph, switched = topology.create_nxgraph(opened), net.switch.query("et == 'l' and element == @line").bus
    ends = {net.line.from_bus[line], net.line.to_bus[line]} - set(switched)
    return {bus for end in ends for bus in topology.connected_component(graph, end)}


@pytest.mark.parametrize("line", [62, *(pytest.param(line, marks=pytest.mark.long) for line in (5, 165))])
def test_a_net_goes_from_memory_to_a_switched_copy_that_pandapower_confirms(oberrhein, line):
    before = deepcopy(oberrhein)
    plans = restorer.plan(oberrhein, faults=[("line", line)], max_iterations=20).plans
    assert plans[-1].unserved_kw > plans[0].unserved_kw
    for plan in (plans[0], plans[-1]):
        confirm(plan, restorer.apply(plan, oberrhein), section_of_line(oberrhein, line))
    assert all(table.equals(oberrhein[name]) for name, table in before.items() if hasattr(table, "columns"))


def test_a_net_with_no_switches_has_its_lines_taken_out_and_the_given_state_is_kept(case33):
    state = {"open": [("line", 23)], "close": [36], "lock": [23, 36]}
    plan_set = restorer.plan(case33, faults=("bus", 9), max_iterations=20, **state)
    switched = restorer.apply(plan_set, case33)
    assert switched.line.in_service[[8, 9, 23, 36]].tolist() == [False, False, False, True]
    confirm(plan_set.plans[0], switched, {9})


def test_an_element_is_named_by_index_or_by_name(oberrhein):
    planner = restorer.Planner(restorer.load_network(oberrhein))
    name = oberrhein.line.name[5]
    found = [restorer.plan(planner, fault, max_iterations=5).plans for fault in (name, ("line", 5), "line:5")]
    assert found[0] == found[1] == found[2]
    tie = next(step.switch for step in found[0][0].steps[::-1] if step.action == "close")
    [index] = oberrhein.switch.index[oberrhein.switch.name == tie]
    locked = restorer.plan(planner, name, lock=[index], max_iterations=5)
    assert tie not in {step.switch for plan in locked.plans for step in plan.steps}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give faults="),
        ({"faults": ["A2"], "budget": 5}, "no option 'budget'; did you mean 'budget_ms'"),
        ({"faults": ["A2"], "budget_ms": -1}, "budget_ms: should be greater than 0"),
        ({"faults": [2.5]}, "names no element"),
        ({"faults": ["A2"], "open": "T1", "close": "T1"}, "both open and closed"),
        ({"faults": ["A2"], "overlay": {}}, "path of a file"),
        ({"work": ["A2"], "span_days": 1e9}, "from 0 to 366 days"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(restorer.InputError, match=message):
        restorer.plan("tutorial", **arguments)


def test_an_index_that_a_bus_and_a_line_share_is_refused(case33):
    with pytest.raises(restorer.InputError, match=r"write \('bus', 5\) or \('line', 5\)"):
        restorer.plan(case33, faults=[5])


def test_a_plan_is_refused_for_another_net_or_without_its_start(oberrhein):
    plan_set = restorer.plan("tutorial", faults=["A2"])
    with pytest.raises(restorer.InputError, match="is it another net"):
        restorer.apply(pickle.loads(pickle.dumps(plan_set)), oberrhein)
    read_back = restorer.PlanSet.model_validate_json(plan_set.model_dump_json())
    assert read_back == plan_set
    with pytest.raises(restorer.InputError, match="read from JSON"):
        restorer.apply(read_back, oberrhein)


def untimed(text):
    return {name: value for name, value in json.loads(text).items() if name != "compute_ms"}


def printed(line):
    return CliRunner().invoke(app, [*line.split(), "--max-iterations", "20", "--json"], catch_exceptions=False).stdout


MORNING = "2027-01-15T09:00"


@pytest.mark.parametrize(
    ("line", "keywords"),
    [
        ("tutorial --fault A1 --lock T1 --open S-C4", {"faults": "A1", "lock": "T1", "open": ["S-C4"]}),
        ("tutorial-rural --fault A3 --voltage-support", {"faults": ["A3"], "voltage_support": True}),
        (f"PROFILED --fault A1 --at {MORNING} --hold-hours 6", {"faults": ["A1"], "at": MORNING, "hold_hours": 6}),
        (f"PROFILED --work A1 --at {MORNING} --span-days 0.1", {"work": ["A1"], "at": MORNING, "span_days": 0.1}),
        ("tutorial --fault A1 --islands --energise A4", {"faults": ["A1"], "islands": True, "energise": ["A4"]}),
    ],
)
def test_python_and_the_command_line_give_the_same_plans(line, keywords, profiled):
    line = line.replace("PROFILED", str(profiled))
    plan_set = restorer.plan(line.split()[0], max_iterations=20, **keywords)
    assert untimed(plan_set.model_dump_json()) == untimed(printed(f"plan {line}"))


def test_python_and_the_command_line_give_the_same_study():
    study = restorer.study("tutorial", lock=["T1"], remote_only=True, max_iterations=20)
    lines = printed("study tutorial --lock T1 --remote-only").splitlines()
    assert [untimed(each.model_dump_json()) for each in study.plan_sets.values()] == list(map(untimed, lines))
    assert '"switch":"T1"' not in "".join(lines)
    assert study.to_frame().case.tolist() == list(study.plan_sets)
    assert "<table" in study._repr_html_()


def test_the_planner_itself_honours_voltage_support():
    planner, situation = restorer.Planner(restorer.load_network("tutorial-rural")), restorer.Situation(faults=["A3"])
    plain, supported = (
        planner.plan(situation, restorer.Options(voltage_support=on, max_iterations=20)).plans[0]
        for on in (False, True)
    )
    assert supported.unserved_kw < plain.unserved_kw
    assert supported.end_state().setpoints


def test_an_overlay_may_be_a_path_as_text(tmp_path):
    (tmp_path / "o.json").write_text('{"format": "restorer-overlay/1", "switches": {"T?": {"operable": false}}}')
    plan_set = restorer.plan("tutorial", faults=["A2"], overlay=str(tmp_path / "o.json"))
    assert {area.cause for area in plan_set.plans[0].dark} == {"locked"}


def test_tables_and_pictures_show_the_plans_and_keep_ids_as_text(tmp_path):
    text = restorer.load_network("tutorial").model_dump_json().replace('"S-A2"', '"<b>&"')
    (path := tmp_path / "net.json").write_text(text)
    plan_set = restorer.plan(path, faults=["A2"])
    assert plan_set.to_frame().unserved_kw.tolist() == [plan.unserved_kw for plan in plan_set.plans]
    for markup in (plan_set._repr_html_(), plan_set.plans[0]._repr_html_(), restorer.draw(path, plan_set).svg):
        assert "<b>&" in "".join(ElementTree.fromstring(f"<all>{markup}</all>").itertext())


@pytest.mark.parametrize("name", sorted(set(restorer.__all__) - {"__version__", "InputError", "RestorerError"}))
def test_each_public_name_has_an_example_that_works(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder(recurse=False).find(getattr(restorer, name), name):
        runner.run(example)
    assert runner.tries
    assert not runner.failures


def test_importing_the_root_imports_no_library():
    code = "import sys, restorer; print({'numpy', 'numba', 'pydantic', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
