"""Rank 1 on SimBench grids with their own year of profiles, solved by pandapower at every quarter hour of a day."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from restorer.planning.planner import Planner
from restorer.plans import Options, Situation
from tests.support.oracle import imported, library_net, runpp

pytestmark = pytest.mark.filterwarnings("ignore")
FIRST_STEP = datetime(2015, 12, 31, 23, tzinfo=UTC)  # midnight in Germany
HELD, DAY = 32, 96


class Year:
    def __init__(self, code, rating_share):
        import simbench

        net = self.net = library_net(code)
        net.switch["name"] = [f"switch {index}" for index in net.switch.index]
        net.line["max_i_ka"] *= rating_share
        self.planner, self.normal = Planner(imported(net)), net.switch.closed.copy()
        self.solved = None
        self.powers = simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)

    def end_state(self, plan_set):
        closed = self.normal.copy()
        closed[[int(name.split()[1]) for name in plan_set.tripped]] = False
        for step in plan_set.plans[0].steps:
            closed[int(step.switch.split()[1])] = step.action == "close"
        return closed

    def broken(self, closed, step):
        """How far each element is beyond its limit, in allowances."""
        import pandapower

        net = self.net
        net.switch["closed"] = closed
        for (table, column), powers in self.powers.items():
            if len(net[table]):
                net[table][column] = powers.iloc[step]
        if closed is self.solved:  # three times as fast
            pandapower.runpp(net, recycle={"bus_pq": True, "trafo": False, "gen": False})
        else:
            runpp(net)
        self.solved = closed
        outside_pu = np.maximum(net.bus.min_vm_pu - net.res_bus.vm_pu, net.res_bus.vm_pu - net.bus.max_vm_pu)
        excess = list(zip(net.bus.name, outside_pu / 0.005, strict=True))
        for table in ("line", "trafo"):
            excess += zip(net[table].name, (net[f"res_{table}"].loading_percent - 100) / 2, strict=True)
        return {name: each for name, each in excess if each > 0}


def compare(year, faults, seed):
    """Gives how many plans end within the day, and how many steps broke only what the normal state breaks too."""
    rng, ending, inherited = random.Random(seed), 0, 0
    for number in range(faults):
        first = (number * 364 // faults + rng.randrange(364 // faults)) * DAY + rng.randrange(DAY)
        line = rng.choice(list(year.net.line.name))
        situation = Situation(faults=(f"line:{line}",), at=FIRST_STEP + timedelta(minutes=15 * first), hold_hours=8)
        plan_set = year.planner.plan(situation, Options(max_iterations=100))
        closed, ends, elements = year.end_state(plan_set), None, set()
        for step in range(DAY):
            if excess := year.broken(closed, first + step):
                usual = year.broken(year.normal, first + step)
                if elements := {name for name, each in excess.items() if each > usual.get(name, -1) + 1}:
                    ends = step
                    break
                inherited += 1
        best = plan_set.plans[0]
        print(line, situation.at, best.operations, best.unserved_kw, best.holds_hours, ends, len(plan_set.part_time))
        assert ends is None or ends >= HELD
        assert best.holds_hours == (ends and ends / 4)
        assert ends is None or best.ended_by.element.split("@")[-1] in elements  # LINE@BUS is a line's end at that bus
        ending += ends is not None
    return ending, inherited


@pytest.mark.long
@pytest.mark.parametrize(("code", "rating_share"), [("1-MV-semiurb--0-sw", 1.0), ("1-MV-urban--0-sw", 0.25)])
def test_thirty_faults_through_the_year(code, rating_share):
    """SimBench's own ratings carry any transfer, so in one grid they are cut until some plans end."""
    ending, inherited = compare(Year(code, rating_share), 30, seed=1)
    print(f"{ending} plans end within the day; {inherited} steps broke a limit that the normal state breaks too")
    assert ending > 0 or rating_share == 1


@pytest.mark.long
def test_simbench_profiles_give_its_own_powers():
    year = Year("1-MV-rural--0-sw", 1.0)
    network, profiles = year.planner.network, year.planner.sections.profiles
    for step in (0, 8263, 8264, 17000, 29000, 35135):  # on either side of both changes of the clock
        factors = profiles.at(profiles.instant(FIRST_STEP + timedelta(minutes=15 * step)))
        for key, written, on_it in (
            (("load", "p_mw"), [load.p_kw for load in network.loads], factors.load_p),
            (("load", "q_mvar"), [load.q_kvar for load in network.loads], factors.load_q),
            (("sgen", "p_mw"), [unit.p_kw for unit in network.generators], factors.generator_p),
        ):
            assert written * on_it == pytest.approx(1000 * year.powers[key].iloc[step].to_numpy())
