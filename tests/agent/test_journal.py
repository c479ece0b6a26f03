"""The journal's bounds and failures, and what reads it."""

import json
import shutil
import sqlite3
from pathlib import Path

import pytest

from restorer.agent.core import Agent
from restorer.agent.storage import history
from restorer.agent.storage.fitting import fitted
from restorer.agent.storage.journal import FILE_NAME, Entry, Journal, JournalError, reading
from restorer.agent.storage.replay import replay
from restorer.agent.switching import interlock
from restorer.errors import InputError
from restorer.network.sections import Sections
from restorer.planning.planner import Planner
from tests.agent.rig import START, Rig, tutorial
from tests.support.grids import grid

SAMPLE = Path(__file__).with_name("journal-1.sql")


def journalled(folder, mode="auto", **more):
    journal = Journal(folder, "tutorial", 90, 100)
    rig = Rig(mode, journal=journal, **more)
    rig.journal = journal
    return rig


def whole_incident(folder):
    """A4 is dark for an hour; the rest of its feeder for 4 s."""
    rig = journalled(folder)
    began = rig.now
    rig.fault("A4", "CB-A", id="<b>f<%2Fb>")
    rig.obey()
    rig.wait(began + 3598 - rig.now)
    rig.send("fault/<b>f<%2Fb>", {"active": False})
    rig.ask("release", incident=rig.incident["id"])
    rig.approve()
    rig.obey()
    rig.journal.close()


def test_the_report_adds_up_the_outage(tmp_path, start):
    whole_incident(tmp_path / "state")
    with reading(tmp_path / "state") as journal:
        (summary,) = history.summaries(journal)
    assert (summary.commands, summary.approved_by, summary.worst_dark_kw) == (3, ("ada",), 2200)
    assert summary.energy_not_supplied_kwh == pytest.approx(400 + 1800 * 4 / 3600, abs=0.01)
    assert (summary.ended - summary.opened).total_seconds() == pytest.approx(3600 + 1, abs=0.1)  # and settle_s
    report = start("report", tmp_path / "state", summary.incident, "--html", tmp_path / "page.html")
    replayed = start("replay", tmp_path / "state", "--incident", summary.incident)
    assert report.wait() == replayed.wait() == 0 and "open S-A4" in report.stdout
    assert "fault <b>f</b> at A4" in replayed.stdout and "&lt;b&gt;f" in (tmp_path / "page.html").read_text()


def test_a_replay_makes_the_same_decisions_and_notices_when_it_does_not(tmp_path, monkeypatch):
    whole_incident(tmp_path)
    with reading(tmp_path) as journal:
        outcome = replay(journal, tutorial())
        assert (outcome.decisions, outcome.skipped, outcome.differences) == (5, 0, [])
        monkeypatch.delitem(interlock.RULES, "settle")
        assert any("only in the replay" in line for line in replay(journal, tutorial()).differences)


def test_a_journal_of_version_1_still_opens(tmp_path):
    with sqlite3.connect(tmp_path / FILE_NAME) as db:
        db.executescript(SAMPLE.read_text())
    db.close()
    rig = journalled(tmp_path, scan=False, start=START + 100)
    rig.silent = False
    rig.set("CB-A", "status", position="open", lockout=True)
    rig.status("S-A4", "open")
    rig.wait(30)
    assert rig.obey() == ["close CB-A"] and rig.state["tags"] == {"T4": "sample"}
    assert history.summaries(rig.journal)[0].commands == 2


def test_a_command_that_cannot_be_written_is_not_sent(tmp_path):
    rig = journalled(tmp_path / "state")
    rig.fault("A4", "CB-A")
    shutil.rmtree(tmp_path / "state")
    rig.wait(600)
    assert rig.commands == [] and rig.state["locks"] == {} and "cannot write the journal" in rig.incident["reason"]
    assert "cannot write the journal" in rig.approve()


def test_the_size_is_bounded_and_a_flood_does_not_push_out_the_log(tmp_path):
    journal = Journal(tmp_path, "n", retention_days=1, max_mb=1)
    journal.write([Entry(START, "event", "i", None, b"{}")], [])
    for _ in range(100):
        journal.write([Entry(START, "input", None, "topic", bytes(100))] * 500, [])
    assert len(list(journal.log("event"))) == 1
    journal.write([Entry(START + 86_401, "round")], [])
    assert list(journal.log("event")) == []
    journal.close()
    assert (tmp_path / FILE_NAME).stat().st_size < 1.2e6


def test_a_state_folder_serves_one_agent_and_one_network(tmp_path):
    journal = Journal(tmp_path, "one", 1, 1)
    with pytest.raises(JournalError, match="another agent is using"):
        Journal(tmp_path, "one", 1, 1)
    journal.close()
    with pytest.raises(JournalError, match="of network 'one', not 'two'"):
        Journal(tmp_path, "two", 1, 1)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (None, "not a database"),
        ("PRAGMA user_version = 3", "version 3"),
        ("PRAGMA application_id = 1", "not a journal"),
        ("UPDATE log SET payload = x'7b'", "cannot read the journal"),
        ("DROP TABLE log", "no such table"),
    ],
)
def test_a_damaged_journal_is_refused_with_its_cause(tmp_path, damage, cause):
    db = sqlite3.connect(tmp_path / FILE_NAME)
    db.executescript(f"{SAMPLE.read_text()}; {damage or ''}")
    db.close()
    if damage is None:
        (tmp_path / FILE_NAME).write_text(json.dumps(["something else"] * 50))
    with pytest.raises(JournalError, match=cause), reading(tmp_path) as journal:
        history.summaries(journal)


def test_an_operators_mode_outlives_a_restart_until_the_configured_mode_changes():
    rig = Rig("auto")
    rig.ask("mode", mode="advisory")
    rig.restart()
    assert rig.state["mode"] == "advisory"
    memory = fitted(rig.agent.agent.memory.all_rows(), rig.planner.sections)
    assert Agent(rig.planner, rig.settings.model_copy(update={"mode": "confirm"}), memory).state.mode == "confirm"


def test_faults_and_work_sites_follow_their_location_into_a_new_section():
    rig = Rig(network=grid("S1 -B1- a =l= b =m= c"))
    rig.fault("b", "B1")
    rig.ask("worksite", location="c", active=True)
    rows = rig.agent.agent.memory.all_rows()
    memory = fitted(rows, Sections(grid("S1 -B1- a -l- b -m- c")))
    state = Agent(Planner(grid("S1 -B1- a -l- b -m- c")), rig.settings, memory).state
    assert state.picture.causes["fault:f1"].sections == ("b",) and list(state.work_sites()) == ["c"]
    with pytest.raises(InputError, match=r"(?s)fault 'f1'.*a work site.*'B1': is part of an open incident"):
        fitted(rows, Sections(grid("S1 -B9- a")))


def test_sections_cannot_change_under_a_fault_with_no_exact_location():
    rig = Rig(network=grid("S1 -B1- a =l= b"))
    rig.status("B1", "open", lockout=True)
    with pytest.raises(InputError, match="no exact location"):
        fitted(rig.agent.agent.memory.all_rows(), Sections(grid("S1 -B1- a -l- b")))


def test_a_replay_on_another_layout_is_refused_and_does_not_pass(tmp_path):
    whole_incident(tmp_path)
    network = tutorial().network
    without_a_tie = network.model_dump() | {"switches": [s for s in network.switches if s.id != "T4"]}
    with pytest.raises(InputError, match="nothing can be replayed"), reading(tmp_path) as journal:
        replay(journal, Planner(type(network).model_validate(without_a_tie)))
