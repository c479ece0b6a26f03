"""The manners that all commands share."""

import csv
import io
import json
import os
import subprocess
import sys
from collections import defaultdict

import pytest
import typer
from typer.testing import CliRunner

from restorer import InputError, __version__, load_network
from restorer.cli.main import app
from restorer.cli.registry import grouped_names, summary
from restorer.cli.words import one_value_each

ROOT = typer.main.get_command(app)
COMMANDS = {name: ROOT.get_command(None, name) for name in ROOT.list_commands(None)}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def rows(line):
    return [json.loads(each) for each in run(f"{line} --json").stdout.splitlines()]


def test_help_has_every_command_in_a_group_with_its_whole_summary():
    text = " ".join(run("-h").stdout.split())
    assert "Other commands" not in grouped_names()
    for name, command in COMMANDS.items():
        assert f"{name} {summary(command)}" in text
        assert run(f"{name} -h").stdout.startswith("Usage:")
    assert run("--version").stdout == f"restorer {__version__}\n"
    assert "Did you mean 'plan'?" in run("plna").stderr


@pytest.mark.parametrize(
    "line",
    [
        "--json town --fault B1 E1 --lock T1 T2",
        "--fault B1 E1 town --lock T1 T2",
        "--lock T1 T2 --fault B1 E1 town",
        "--fault=B1 E1 --lock T1 --seed 3 town --lock T2",
        "--fault B1 E1 --lock T1 T2 -- town",
    ],
)
def test_flags_and_arguments_come_in_any_order(line):
    given = COMMANDS["plan"].make_context("plan", line.split()).params
    assert (given["network"], [*given["fault"]], [*given["lock"]]) == ("town", ["B1", "E1"], ["T1", "T2"])


def test_an_order_file_may_follow_the_faults():
    words = one_value_each(["town", "--fault", "A", "B", "absent.csv"], COMMANDS["verify"].params)
    assert words == ["town", "--fault", "A", "--fault", "B", "absent.csv"]


def test_a_flag_of_plan_takes_the_same_in_every_command():
    ways = defaultdict(set)
    for command in COMMANDS.values():
        for each in (each for each in command.params if each.param_type_name == "option"):
            ways[each.opts[0]].add((each.is_flag, each.multiple, each.metavar))
    flags = [each.opts[0] for each in COMMANDS["plan"].params if each.param_type_name == "option"]
    assert {flag: ways[flag] for flag in flags if len(ways[flag]) > 1} == {}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("plan town --fault S-B5", "'S-B5' is a switch"),
        ("plan town --fault e1", "did you mean 'E1'?"),
        ("plan town --fault E1 --lock SB5", "did you mean 'S-B5'?"),
        ("plan tutorial --fault A1 --open A2", "that is a bus; did you mean 'S-A2' or 'S-A3'"),
        ("plan twon --fault E1", "did you mean 'town'?"),
        ("plan tutorial --fault A1 --plan 99", "the plans have ranks 1 to"),
        ("plan tutorial --fault A1 --csv - --json", "standard output can hold one result"),
        ("plan tutorial --fault A1 --csv - --html -", "standard output can hold one result"),
    ],
)
def test_a_slip_is_explained(line, message):
    with pytest.raises(InputError) as refusal:
        run(line)
    assert message in str(refusal.value)


def test_list_shows_and_searches_sections_switches_and_ties():
    network = load_network("town")
    assert [row["switch"] for row in rows("list town switches")] == [each.id for each in network.switches]
    assert [row["switch"] for row in rows("list town ties")] == [
        s.id for s in network.switches if not s.normally_closed
    ]
    assert sum(row["load_kw"] for row in rows("list town")) == pytest.approx(sum(load.p_kw for load in network.loads))
    [section] = rows("list town --find B1")
    assert section["section"] == rows("plan town --fault B1 --max-iterations 0")[0]["faulted_zone"][0]
    assert len(rows("list town --find S-B5")) == 2
    assert "did you mean 'S-B5'" in run("list town switches --find SB5").stdout


@pytest.mark.parametrize("case", ["tutorial --fault A1", "tutorial-rural --fault A3 --voltage-support"])
def test_the_order_that_plan_writes_passes_verify(case, tmp_path):
    [plan_set] = rows(f"plan {case} --max-iterations 20 --csv order.csv --html order.html")
    [verdict] = rows(f"verify {case} --max-iterations 20 order.csv")
    steps = plan_set["plans"][0]["steps"]
    assert verdict["safe"]
    assert (verdict["more_unserved_kw"], verdict["more_operations"]) == (0, 0)
    page = (tmp_path / "order.html").read_text()
    assert all(f">{step.get('switch') or step['device']}</td>" in page for step in steps)


def test_a_dash_is_standard_output_and_holds_that_alone(tmp_path):
    order = list(csv.DictReader(io.StringIO(run("plan tutorial --fault A2 --plan 3 --csv -").stdout)))
    assert [(row["action"], row["switch"]) for row in order] == [("open", "S-A2"), ("open", "S-A3")]
    assert run("study tutorial --max-iterations 0 --csv -").stdout.startswith("case,faults,")
    assert run("plan tutorial --work A2 --html -").stdout.endswith("</html>\n")
    assert json.loads(run("convert tutorial -").stdout)["name"] == "tutorial"
    assert json.loads(run("storm tutorial -").stdout)["network"] == "tutorial"
    assert list(tmp_path.iterdir()) == []


def test_a_closed_pipe_is_no_failure_and_files_are_still_written(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "restorer", "list", "town", "--json", "--csv", "all.csv"]
    ended = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")
    assert (tmp_path / "all.csv").exists()


def test_the_state_flags_reach_flow_margin_and_reconfigure(profiled):
    network = load_network("tutorial")
    [normal], [opened] = rows("flow tutorial"), rows("flow tutorial --open S-A4")
    beyond_kw = sum(load.p_kw for load in network.loads if load.bus not in opened["v_pu_by_bus"])
    assert normal["load_kw"] - opened["load_kw"] == pytest.approx(beyond_kw) != 0
    night, evening = (f"{profiled} --at 2027-01-15T{hour}:00" for hour in ("03", "18"))
    assert rows(f"flow {night}")[0]["load_kw"] == normal["load_kw"] / 2
    assert rows(f"margin {night}")[0]["limit_factor"] == pytest.approx(
        2 * rows(f"margin {evening}")[0]["limit_factor"], rel=1e-3
    )
    [moved] = rows("reconfigure tutorial --open S-C4 --close T2 --max-iterations 5")
    [held] = rows("reconfigure tutorial --open S-C4 --close T2 --lock S-C4 --max-iterations 5")
    assert ("S-C4" in moved["open"], "S-C4" in held["open"]) == (False, True)
