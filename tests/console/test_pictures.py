import math

import pytest

from restorer.console.analysis import Analysis, Preview, Study
from restorer.errors import InputError
from restorer.planning.planner import Planner
from restorer.plans import Situation, Step
from restorer.wire.messages import Cause, IncidentState, Snapshot, moment
from tests.agent.rig import Rig
from tests.support.grids import grid

TWO_FEEDERS = "S1 -B1- a -s1- b -/t- c -B2- S2"


def analysis_of(text=TWO_FEEDERS, loads=None, **options):
    planner = Planner(grid(text, loads or {"a": 100, "b": 200, "c": 400}, **options))
    return Analysis(planner), planner.sections


def snapshot(**fields):
    return Snapshot(time=moment(0), mode="advisory", **fields)


def sources_of(picture, sections, names):
    return [picture["supply"][sections.index[name]] for name in names]


def test_loading_and_voltage_match_the_closed_form_for_one_line():
    analysis, sections = analysis_of("S -B- a", {"a": 2000}, r_ohm=3, x_ohm=4, change={"B.line": {"max_a": 100}})
    p, q, r, x = 2.0, 0.5, 0.03, 0.04  # per unit of 1 MVA and 10 kV
    half = (1 - 2 * (r * p + x * q)) / 2
    v_pu = math.sqrt(half + math.sqrt(half**2 - (r * r + x * x) * (p * p + q * q)))
    amps = 1000 * math.hypot(p, q) / (math.sqrt(3) * 10 * v_pu)

    picture = analysis.live_picture(None)
    _, feeder = picture["feeders"]
    assert (feeder["name"], feeder["kw"]) == ("B", 2000)
    assert feeder["loading"] == pytest.approx(amps / 100, rel=1e-5)
    assert picture["profile"][0]["segments"] == [pytest.approx([0, 1, 5, v_pu], abs=1e-4)]
    broken = [(each["section"], each["reading"].element) for each in picture["violations"]]
    assert broken == [(sections.index["a"], "B.line"), (sections.index["a"], "a")]


def test_a_preview_starts_after_the_trip_and_follows_the_steps():
    analysis, sections = analysis_of()
    steps = [Step(switch="s1", action="open"), Step(switch="t", action="close")]
    pictures = [
        analysis.preview(Preview(situation=Situation(faults=("a",)), steps=steps, done=done)) for done in range(3)
    ]
    assert [sources_of(each, sections, "abc") for each in pictures] == [[-1, -1, 1], [-1, -1, 1], [-1, 1, 1]]
    assert [each["dark_kw"] for each in pictures] == [300, 300, 100]
    assert [(row["name"], row["kw"]) for row in pictures[2]["feeders"] if row["head"] is not None] == [("B2", 600)]


@pytest.mark.parametrize(
    ("switches", "sources", "uncertain"),
    [
        ({"s1": "unknown", "t": "unknown"}, [0, 0, 1], "b"),
        ({"B1": "open", "t": "unknown"}, [1, 1, 1], "ab"),
        ({"B1": "open", "s1": "unknown"}, [-1, -1, 1], ""),
    ],
)
def test_what_may_be_live_is_never_drawn_dark(switches, sources, uncertain):
    analysis, sections = analysis_of()
    picture = analysis.live_picture(snapshot(switches=switches))
    assert sources_of(picture, sections, "abc") == sources
    assert [sections.names[section] for section in picture["uncertain"]] == list(uncertain)


def test_lost_sources_and_a_flow_with_no_solution_still_give_a_picture():
    analysis, sections = analysis_of()
    assert analysis.live_picture(snapshot(lost_sources=("S1.source", "S2.source")))["dark_kw"] == 700
    picture = analysis.live_picture(snapshot(load_scale={"c": 1e4}))
    assert picture["diverged"] == ["S2.source"]
    assert sources_of(picture, sections, "abc") == [0, 0, 1]


def test_a_study_respects_real_tags_and_real_faults():
    analysis, _ = analysis_of()

    def restored_kw(state):
        return analysis.study(Study(faults=("a",)), state)["plans"][0]["restored_kw"]

    totals = dict.fromkeys(("revision", "dark_kw", "dark_priority_kw", "dark_customers"), 0)
    cause = Cause(kind="fault", id="f", sections=("b",))
    real = IncidentState(id="i", started=moment(0), phase="restored", reason="", causes=[cause], certain=True, **totals)
    assert restored_kw(None) == 200
    assert restored_kw(snapshot(tags={"t": ""})) == 0
    assert restored_kw(snapshot(switches={"s1": "open"}, incidents=[real])) == 0


def test_headroom_is_the_rating_plus_the_load_that_it_offsets():
    analysis, _ = analysis_of("S -/B- a", {"a": 400}, r_ohm=0.001, x_ohm=0.001, change={"B.line": {"max_a": 100}})
    [row] = analysis.headroom(Preview(situation=Situation(), steps=[Step(switch="B", action="close")], done=1))[
        "feeders"
    ]
    assert row["least_kw"] == pytest.approx(400 + math.sqrt(3 * 1000**2 - 100**2), rel=0.005)
    assert (row["bus"], row["limit"].element) == ("a", "B.line")


def test_the_state_of_an_agent_whose_tie_leads_elsewhere_is_not_drawn():
    ours, theirs = (grid(f"S1 -B1- a -s1- b, {end} -/t- S2", {"b": 100}) for end in "ab")
    snapshot = Snapshot.model_validate(Rig(network=theirs).state)
    assert Analysis(Planner(theirs)).live_picture(snapshot)
    with pytest.raises(InputError, match="differ"):
        Analysis(Planner(ours)).live_picture(snapshot)
