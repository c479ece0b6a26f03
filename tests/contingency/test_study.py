import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from restorer.errors import InputError
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from restorer.plans import Options
from restorer.studies.contingency.cases import Case, Sweep, read_cases
from restorer.studies.contingency.resume import open_resume_file
from restorer.studies.contingency.run import run_study
from restorer.studies.contingency.weak_spots import WeakSpots
from restorer.studies.contingency.workers import Workers, local_workers
from tests.support.grids import grid, grid_data

# Line B2.line carries 17.3 kVA for each ampere: d and c fit through it (412 kVA), d, c and b do not (618 kVA).
FEEDERS = {
    "text": "S1 -B1- a -s1- b -s2- c -/t- d -B2- S2, a -s3- e",
    "loads": {"a": 100, "b": 200, "c": 300, "d": 100, "e": 50},
    "change": {"B2.line": {"max_a": 30}},
}
NETWORK = grid(**FEEDERS)
SECTIONS = Sections(NETWORK)
OPTIONS = Options(max_iterations=50)
HERE = Path(__file__).parent


def restorer(*arguments):
    return subprocess.run([sys.executable, "-m", "restorer", *map(str, arguments)], capture_output=True, text=True)


def untimed(lines):
    return [json.loads(line) | {"compute_ms": 0} for line in lines.splitlines()]


@pytest.fixture(scope="module")
def workers():
    with local_workers(Planner(NETWORK), OPTIONS) as workers:
        yield workers


def study_with_resume(path, workers, cases, network=NETWORK, options=OPTIONS):
    """The plan sets, and the ids of the cases that had to be planned."""
    planned = []
    counting = Workers(lambda case: planned.append(case.id) or workers.start(case), 2)
    with open_resume_file(path, network, options) as resume:
        return [plan_set for _, plan_set in run_study(cases, counting, resume)], planned


def test_sweeps_cover_every_section_and_every_pair_once():
    singles, pairs = Sweep(SECTIONS), Sweep(SECTIONS, 2)
    assert sorted(case.id for case in singles) == ["S1", "S2", "a", "b", "c", "d", "e"]
    assert len({frozenset(case.faults) for case in pairs if len(set(case.faults)) == 2}) == len(pairs) == 21


def test_weak_spots_are_those_worked_out_by_hand(workers):
    spots = WeakSpots(SECTIONS)
    for case, plan_set in run_study([Case(id=bus, faults=(bus,)) for bus in "abc"], workers):
        spots.add(case, plan_set)
    assert [(row.case, row.unserved_kw, row.ties) for row in spots.outcomes] == [
        ("a", 250, "t"),
        ("b", 0, "t"),
        ("c", 0, ""),
    ]
    assert [(row.case, row.cause, row.limit) for row in spots.worst_cases()] == [("a", "limit", "line B2.line rating")]
    assert {name: (tally.cases, tally.kw) for name, tally in spots.causes.items()} == {
        "limit": (1, 200),
        "no tie": (1, 50),
    }
    assert {name: (tally.cases, tally.kw) for name, tally in spots.ties.items()} == {"t": (2, 600)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\n", "holds no case"),
        ('{"id": "x", "faults": []}', "line 1: faults"),
        ('{"id": "x", "faults": ["a"], "lock": []}', "line 1: lock: is not a known field"),
        ('{"id": "x", "faults": ["a"]}\n{"id": "x", "faults": ["b"]}', "case 'x': id: is repeated"),
        ('{"id": "x", "faults": ["z"], "locked": ["y"]}', "(?s)case 'x': faults: .*'z'.*locked: unknown switch 'y'"),
        ('{"id": "x", "faults": ["a"], "switches": {"y": "open"}}', "switches: unknown switch 'y'"),
    ],
)
def test_a_bad_case_file_is_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "cases.jsonl").write_text(text)
    with pytest.raises(InputError, match=message):
        read_cases(tmp_path / "cases.jsonl", SECTIONS)


def test_a_study_killed_in_mid_line_plans_only_what_is_left(tmp_path, workers):
    path, cases = tmp_path / "resume.jsonl", list(Sweep(SECTIONS))
    first, _ = study_with_resume(path, workers, cases[:4])
    path.write_bytes(path.read_bytes()[:-20])
    second, planned = study_with_resume(path, workers, cases)
    assert planned == [case.id for case in cases[3:]]
    assert second[:3] == first[:3]
    assert study_with_resume(path, workers, cases) == (second, [])


def test_a_case_that_changed_is_planned_again(tmp_path, workers):
    study_with_resume(tmp_path / "resume", workers, [Case(id="x", faults=("b",))])
    [plan_set], _ = study_with_resume(tmp_path / "resume", workers, [Case(id="x", faults=("b",), locked=("t",))])
    assert plan_set.plans[0].unserved_kw == 300


def test_resuming_refuses_another_network_other_options_and_other_files(tmp_path, workers):
    path = tmp_path / "resume"
    study_with_resume(path, workers, [])
    with pytest.raises(InputError, match="another network"):
        study_with_resume(path, workers, [], network=grid(**FEEDERS, r_ohm=0.6))
    with pytest.raises(InputError, match="seed was 0, is 1"):
        study_with_resume(path, workers, [], options=Options(max_iterations=50, seed=1))
    path.write_text("notes")
    with pytest.raises(InputError, match="not a resume file"):
        study_with_resume(path, workers, [])
    assert path.read_text() == "notes"


def test_a_resume_file_of_version_1_still_opens(tmp_path, workers):
    path = Path(shutil.copy(HERE / "resume-v1.jsonl", tmp_path))
    [plan_set], planned = study_with_resume(path, workers, [Case(id="a", faults=("a",))])
    assert (planned, plan_set.plans[0].unserved_kw) == ([], 250)


def test_one_thread_two_threads_and_dask_agree():
    distributed = pytest.importorskip("distributed")
    study = "study", "town", "--max-operations", 5, "--seed", 3, "--max-iterations", 30, "--json"
    alone = untimed(restorer(*study).stdout)
    assert len(alone) > 60
    assert untimed(restorer(*study, "--threads", 2).stdout) == alone
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, worker_dashboard_address="127.0.0.1:0", **loopback
    ) as cluster:
        assert untimed(restorer(*study, "--scheduler", cluster.scheduler_address).stdout) == alone


def test_the_command_writes_reports_in_which_ids_stay_text(tmp_path):
    network, cases, name = tmp_path / "network.json", tmp_path / "cases.jsonl", "=[red]<i>\x1b[2J"
    network.write_text(json.dumps(grid_data(**FEEDERS)))
    cases.write_text(json.dumps({"id": name, "faults": ["a"]}), encoding="utf-16")
    run = restorer("study", network, "--cases", cases, "--csv", tmp_path / "out.csv", "--html", tmp_path / "out.html")
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("=[red]<i>") == 2
    assert "\x1b" not in run.stdout
    assert "1/1" in run.stderr
    [row] = csv.DictReader((tmp_path / "out.csv").read_text(encoding="utf-8-sig").splitlines())
    assert (row["case"], float(row["unserved_kw"]), row["ties"]) == (f"'{name}", 250, "t")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;" in page
    assert "<i>" not in page
    assert "line B2.line rating" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--pairs", "--cases", "x"), "not both"),
        (("--budget-ms", "0"), "budget"),
        (("--html", "absent/report.html"), "no such folder"),
        (("--cases", "x", "--csv", "x"), "would be overwritten"),
        (("--scheduler", "nonsense://"), "no valid address"),
    ],
)
def test_bad_arguments_exit_with_2(arguments, message):
    run = restorer("study", "tutorial", *arguments)
    assert (run.returncode, run.stdout) == (2, "")
    assert message in run.stderr
    assert "Traceback" not in run.stderr


def test_a_resume_file_that_lost_its_last_line_feed_stays_usable(tmp_path, workers):
    path, cases = tmp_path / "resume", [Case(id="x", faults=("b",))]
    study_with_resume(path, workers, [])
    path.write_bytes(path.read_bytes().rstrip())
    assert study_with_resume(path, workers, cases)[1] == ["x"]
    assert study_with_resume(path, workers, cases)[1] == []


def test_a_resumed_case_with_no_plan_is_damaged(tmp_path, workers):
    path = tmp_path / "resume"
    study_with_resume(path, workers, [Case(id="x", faults=("b",))])
    header, entry = map(json.loads, path.read_text().splitlines())
    entry["plan_set"]["plans"] = []
    path.write_text(f"{json.dumps(header)}\n{json.dumps(entry)}\n")
    with pytest.raises(InputError, match="line 2: is damaged"):
        study_with_resume(path, workers, [])
