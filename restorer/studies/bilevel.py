"""The loading margin while generators stay on their least-cost dispatch (Arias Arias, 2008).

The follower's problem has a closed form: a line through the corners of the merit order. On each stretch of it the
leader's problem is smooth, so the search solves one stretch after another, as the thesis frees one multiplier after
another.
"""

import math

import numpy as np

from restorer.errors import DivergedError
from restorer.flow.newton import Circuit
from restorer.network.model import Frozen
from restorer.studies.ac_program import AcProgram, Optimum
from restorer.studies.meter import Limit
from restorer.studies.search.effort import Effort
from restorer.studies.units import Output

_AT_THE_END = 1 - 1e-6


class DispatchedMargin(Frozen):
    """Generators' voltages, taps and shunts are set as serves best, and need not be whole steps."""

    limit_factor: float
    out_of_capacity: bool  # every unit gives its greatest active power
    binding: tuple[Limit, ...]
    cost_per_h: float
    price_per_mwh: float
    losses_kw: float
    units: tuple[Output, ...]


class _Leader:
    def __init__(self, circuit: Circuit, most: float) -> None:
        self.program = program = AcProgram(circuit)
        self._most = most
        corners = program.units.merit.corners / program.base
        self.corners = corners if len(corners) > 1 else np.repeat(corners, 2, axis=0)
        start, end, reward = (program.casadi.SX.sym("given", count) for count in (*[corners.shape[1]] * 2, 2))
        along = program.variable("along", 1, (0.0, 1.0), 0.5)
        program.constrain("follower", program.variables["p"] - start - along * (end - start))
        program.minimise(reward[0] * along - reward[1] * program.variables["factor"], start, end, reward)

    def solve(self, stretch: int, *, cheapest: bool = False) -> Optimum | None:
        """The greatest load on this stretch, or the cheapest way to serve the greatest that was asked for."""
        ranges = {"p": (-math.inf, math.inf), "factor": (self._most * cheapest, self._most)}
        given = np.r_[self.corners[stretch], self.corners[stretch + 1], cheapest, not cheapest]
        return self.program.solve(ranges, given.astype(np.float64))


def dispatched_margin(circuit: Circuit, effort: Effort, most: float = 1e3) -> DispatchedMargin:
    """`most` caps the factor."""
    leader = _Leader(circuit, most)
    program, last = leader.program, len(leader.corners) - 2
    demand = circuit.load.real.sum() / program.base
    first = int(np.clip(np.searchsorted(leader.corners.sum(axis=1), demand) - 1, 0, last))
    # Losses may push the present load onto a later stretch, and a broken limit may allow only an earlier one.
    for stretch in sorted(range(last + 1), key=lambda other: abs(other - first - 0.1)):
        if (best := leader.solve(stretch)) or effort.spent():
            break
    if best is None:
        raise DivergedError("no load was found that it can serve within the limits")
    while best.values["along"][0] > _AT_THE_END and best.values["factor"][0] < most - 1e-7 and stretch < last:
        effort.progress("economic dispatch", stretch / last)
        if effort.spent() or not (further := leader.solve(stretch + 1)):
            break
        best, stretch = further, stretch + 1
    if best.values["factor"][0] >= most - 1e-7:
        best = leader.solve(stretch, cheapest=True) or best
    effort.progress("economic dispatch", 1.0)

    units, (p, q) = program.units, (program.base * best.values[name] for name in "pq")
    return DispatchedMargin(
        limit_factor=round(best.values["factor"][0], 6),
        out_of_capacity=bool((p > units.merit.high - 1e-5 * program.base).all()),
        binding=program.binding(best),
        cost_per_h=round(float(units.merit.cost(p)), 4),
        price_per_mwh=round(units.merit.price(p), 6),
        losses_kw=round(program.losses_kw(best), 2),
        units=units.outputs(p, q, best.values["v"]),
    )
