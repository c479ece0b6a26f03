"""What the search learns when the full model refuses a state."""

from collections.abc import Callable

import numpy as np

from restorer.arrays import Ints
from restorer.planning.allowed_range import Strain
from restorer.planning.gate import Gate, Refusal
from restorer.planning.search import kernels
from restorer.planning.search.probe import Probe

_LEAST_SLOW_ALLOWANCE_PU = -0.003
_FAR_OUT_PU = 0.02
_MOST_RAISE_PU, _RAISE_WITHIN_PU = 0.1, 2e-4


class Refusals:
    def __init__(self, gate: Gate, probe: Probe) -> None:
        self._gate, self._probe, self._forest, self._slow = gate, probe, probe.forest, gate.prepared.model.slow

    def learn(self, switches: Ints, hashed: int, refusal: Refusal) -> None:
        """Never offer this state again, nor any with the feeder that broke a limit."""
        strain = None if self._learn_moment(refusal) else refusal.strain
        raised = self._slow and strain is not None and self._raise_floor(switches, strain)
        kernels.judge(self._forest, switches)
        self._ban(hashed)
        if strain and not raised and (self._slow or refusal.at_the_end or refusal.moment):
            self._blame_feeder(strain)
        if self._slow and not raised and (refusal.diverged or (strain and strain.excess > _FAR_OUT_PU)):
            self._bar_reversed_regulators()
        self._probe.forget_verdicts()

    def _learn_moment(self, refusal: Refusal) -> bool:
        """True if the search has not looked at the moment of this refusal, and will from now on."""
        scenarios, strain = self._probe.scenarios, refusal.strain
        for_sources = strain is not None and self._gate.allowed.gauges.kind[strain.gauge] == "source"
        if not (scenarios and strain and scenarios.add(refusal.moment or 0, for_sources=for_sources)):
            return False
        self._forest.tally["more_moments"] = len(scenarios.moments) - 1
        return True

    def _raise_floor(self, switches: Ints, strain: Strain) -> bool:
        """Make a voltage fail on the equivalent by as much as it did on the full model. False if that cannot be done.

        A slow model has time for few refusals, and this one rules out each state that leaves that voltage as low.
        """
        gauges, net = self._gate.allowed.gauges, self._forest.net
        if not gauges.is_voltage[strain.gauge] or strain.value > strain.limit:
            return False
        bus = self._gate.prepared.sections.network.bus_index[gauges.element[strain.gauge]]
        floors = net.node_lanes["floor"][self._probe.equivalent.node_of_bus[bus]]
        before, phases = floors.copy(), gauges.phase[strain.gauge] or "abc"
        on_phase = np.resize([phase in phases for phase in "abc"] if net.phases > 1 else True, len(floors))

        def excess(state: Ints, raise_pu: float) -> float:
            floors[:] = before + raise_pu * on_phase
            return self._probe.worst_excess(state)

        # The error differs from state to state, so the lesson stops short of ruling out mere reclosing.
        tripped = np.array(self._gate.outage.tripped, np.int64)
        reclosed = tripped[~self._forest.switches["locked"][tripped]]
        tolerated = max(excess(reclosed, 0), 0)
        most_pu = _last_true(lambda raise_pu: excess(reclosed, raise_pu) <= tolerated)
        room_pu = _last_true(lambda raise_pu: excess(switches, raise_pu) <= 0)
        raised = room_pu + _RAISE_WITHIN_PU < most_pu
        floors[:] = before + min(room_pu + strain.excess, most_pu) * raised * on_phase
        self._probe.forget_verdicts()
        return raised

    def _blame_feeder(self, strain: Strain) -> None:
        section = self._gate.allowed.gauges.section[strain.gauge]
        root = int(self._forest.members["root"][self._probe.equivalent.node_of_section[section]])
        tree, member = self._forest.trees[root], self._forest.members[root]
        if member["source"] < 0 <= tree["source"] and tree["judged"] == tree["hash"]:
            self._ban(int(tree["hash"]))
            if not self._slow and member["allowance"] > 0:
                member["allowance"] = 0.0  # near misses come in crowds
            else:
                # The equivalent is too hopeful about this feeder, so it gets less room.
                less = member["allowance"] + max(tree["excess"], -0.01) - min(strain.excess, 0.01) / 2
                # A slow model gets few rounds, and too little room would rule out even reclosing.
                member["allowance"] = max(less, _LEAST_SLOW_ALLOWANCE_PU) if self._slow else less

    def _bar_reversed_regulators(self) -> None:
        """The equivalent holds the tap of a regulator that is fed backwards. A real one may run away instead."""
        net, members, trees = self._forest.net, self._forest.members, self._forest.trees
        backwards = net.arcs["back"][(net.arc_lanes["v_set"] > 0).any(axis=1)]
        below = members[net.arcs["head"][backwards]]
        in_use = (below["via"] == backwards) & (trees["source"][below["root"]] >= 0) & (below["must"] == 0)
        net.arc_lanes["limit"][backwards[in_use]] = 1e-6

    def _ban(self, hashed: int) -> None:
        tally, banned = self._forest.tally[0], self._forest.banned
        slot = min(tally["bans"], len(banned) - 1)
        banned[slot], tally["bans"] = hashed, slot + 1


def _last_true(holds: Callable[[float], bool]) -> float:
    """The greatest raise for which it holds."""
    low_pu, high_pu = 0.0, _MOST_RAISE_PU
    while high_pu - low_pu > _RAISE_WITHIN_PU:
        middle_pu = (low_pu + high_pu) / 2
        low_pu, high_pu = (middle_pu, high_pu) if holds(middle_pu) else (low_pu, middle_pu)
    return low_pu
