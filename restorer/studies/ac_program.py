"""The AC network as a non-linear program, solved by IPOPT. The studies add their own objective and rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from restorer.arrays import Floats, Ints
from restorer.errors import import_extra
from restorer.flow.newton import Circuit
from restorer.flow.newton_kernel import CURRENT
from restorer.studies.meter import Limit, Meter
from restorer.studies.units import Units

Symbol = Any  # a casadi expression
Range = tuple[Floats | float, Floats | float]
_QUIET = {"print_level": 0, "sb": "yes", "max_iter": 300, "tol": 1e-9, "bound_relax_factor": 0.0}
# Short lines put the tolerance below the rounding error, and IPOPT then stops with the last of these.
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Search_Direction_Becomes_Too_Small")
_WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "max_iter": 60,
    **{f"warm_start_{name}": 1e-6 for name in ("bound_push", "slack_bound_push", "mult_bound_push")},
}


@dataclass(frozen=True)
class Optimum:
    objective: float
    values: dict[str, Floats]  # by block of variables or of rows
    multipliers: dict[str, Floats]
    raw: dict[str, Any]


class AcProgram:
    """Variables and rows come in named blocks. Powers are in units of `base` MW, to keep them near 1."""

    def __init__(self, circuit: Circuit, *, shedding: bool = False) -> None:
        self.casadi = import_extra("casadi", "ipopt")
        self.circuit, self.units, self.meter = circuit, Units(circuit), Meter(circuit)
        self.base = float(np.abs(circuit.load).sum() / np.sqrt(len(self.units.all)) or 1)
        self.cost_scale = self.units.price * self.base  # over this, a cost's gradient is near 1 on any network
        self.variables: dict[str, Symbol] = {}
        self.rows: dict[str, Symbol] = {}
        self.ranges: dict[str, Range] = {}
        self._start: dict[str, Floats | float] = {}
        self._add_variables(shedding)
        self._add_network()

    def variable(self, name: str, count: int, bounds: Range, start: Floats | float) -> Symbol:
        self.variables[name], self.ranges[name], self._start[name] = self.casadi.SX.sym(name, count), bounds, start
        return self.variables[name]

    def constrain(self, name: str, rows: Symbol, bounds: Range = (0.0, 0.0)) -> None:
        self.rows[name], self.ranges[name] = rows, bounds

    def cost(self) -> Symbol:
        merit, mw = self.units.merit, self.base * self.variables["p"]
        return merit.fixed.sum() + self.casadi.sum1(mw * (merit.linear + merit.quadratic * mw))

    def minimise(self, objective: Symbol, *parameters: Symbol) -> None:
        """Call once, after the last variable and row."""
        stack = self.casadi.vertcat
        program = {"x": stack(*self.variables.values()), "g": self.casadi.densify(stack(*self.rows.values()))}
        program |= {"f": objective, "p": stack(*parameters)}
        self._cold, self._warm = (
            self.casadi.nlpsol("ac", "ipopt", program, {"print_time": False, "ipopt": _QUIET | options})
            for options in ({}, _WARM)
        )

    def solve(
        self, ranges: Mapping[str, Range], parameters: Floats | None = None, near: Optimum | None = None
    ) -> Optimum | None:
        """A local optimum with these ranges in place of the usual ones, or None if IPOPT finds none."""
        ranges = {**self.ranges, **ranges}
        given = {"p": np.zeros(0) if parameters is None else parameters}
        for key, blocks in (("x", self.variables), ("g", self.rows)):
            for side, prefix in enumerate(("lb", "ub")):
                given[prefix + key] = _stacked(blocks, {name: ranges[name][side] for name in blocks})
        attempts = [(self._cold, {"x0": _stacked(self.variables, self._start)})]
        if near:
            attempts.insert(0, (self._warm, {f"{key}0": near.raw[key] for key in ("x", "lam_x", "lam_g")}))
        for solver, start in attempts:
            raw = solver(**given, **start)
            if solver.stats()["return_status"] in _SOLVED:
                values = _split(self.variables, raw["x"]) | _split(self.rows, raw["g"])
                multipliers = _split(self.variables, raw["lam_x"]) | _split(self.rows, raw["lam_g"])
                return Optimum(float(raw["f"]), values, multipliers, raw)
        return None

    def losses_kw(self, optimum: Optimum) -> float:
        at = self.casadi.Function("losses", [self.casadi.vertcat(*self.variables.values())], [self._losses])
        return 1000 * self.base * float(at(optimum.raw["x"]))

    def binding(self, optimum: Optimum, count: int = 5) -> tuple[Limit, ...]:
        """The limits of the network and of reactive power that hold the optimum back most."""
        found: list[tuple[float, Limit]] = []
        for name, places in (("v", np.arange(self.circuit.v_values.stop)), ("loading", self._rated), ("q", None)):
            low, high, _ = np.broadcast_arrays(*self.ranges[name], optimum.values[name])
            pull, value = optimum.multipliers[name], optimum.values[name]
            bound = np.where(pull > 0, high, low)
            for index in np.flatnonzero((low < high) & (abs(value - bound) < 1e-5) & (abs(pull) > 1e-6)).tolist():
                if places is None:
                    kvar, unit = round(1000 * self.base * bound[index], 2), self.units.all[index]
                    limit = Limit(kind=self.units.kind(index), element=unit.id, value=kvar, limit=kvar, unit="kvar")
                else:
                    at = bound[index] if name == "v" else self.meter.high[places[index]]
                    limit = self.meter.describe(int(places[index]), at, at)
                found.append((-abs(pull[index]), limit))
        return tuple(limit for _, limit in sorted(found, key=lambda entry: entry[0])[:count])

    def _add_variables(self, shedding: bool) -> None:
        circuit, units, settings = self.circuit, self.units, self.circuit.settings
        nodes, topology = circuit.v_values.stop, circuit.topology
        present = circuit.solve(circuit.inputs(settings))
        voltage = circuit.guess if np.isnan(present.losses[0]) else present.voltage[0]
        low, high = self.meter.low[:nodes].copy(), self.meter.high[:nodes].copy()
        stiff_nodes = topology.node[topology.holders[units.stiff]]
        low[stiff_nodes] = high[stiff_nodes] = settings.held[units.stiff]
        self.variable("v", nodes, (low, high), np.abs(voltage))
        angle, play = np.angle(voltage), np.full(nodes, np.inf)
        play[topology.node[topology.holders[topology.slack]]] = 0
        self.variable("angle", nodes, (angle - play, angle + play), angle)
        output = np.r_[np.zeros(units.first_generator), settings.output] / self.base
        self.variable("p", len(output), (units.merit.low / self.base, units.merit.high / self.base), output.real)
        self.variable("q", len(output), (units.q_range[:, 0] / self.base, units.q_range[:, 1] / self.base), output.imag)
        taps = np.array([(unit.tap_min, unit.tap_max) for unit in circuit.transformers], np.float64).reshape(-1, 2)
        self.variable("tap", len(taps), (taps[:, 0], taps[:, 1]), settings.tap)
        most_steps = np.array([shunt.max_step for shunt in circuit.shunts], np.float64)
        fewest_steps = np.where(circuit.shunt_step.imag == 0, settings.step, 0)
        self.variable("step", len(most_steps), (fewest_steps, most_steps), settings.step)
        self.variable("factor", 1, (1.0, 1.0), 1.0)
        self._shed_at = np.setdiff1d(np.unique(topology.node, return_index=True)[1], units.bus)[: nodes * shedding]
        self.variable("shed", 2 * len(self._shed_at), (0.0, np.inf), 0.0)

    def _add_network(self) -> None:
        circuit, topology, x = self.circuit, self.circuit.topology, self.variables
        buses, branches, (near, far) = len(circuit.buses), len(circuit.branches), topology.ends.T
        v, angle = (self._pick(x[name], topology.node) for name in ("v", "angle"))
        gain = np.ones(branches)
        gain[circuit.transformer_branches] = 1 / circuit.ratio_at_zero[circuit.leader]
        boost = self._pick(circuit.tap_step * x["tap"], circuit.leader)
        gain = gain * (1 + self._sum(circuit.transformer_branches, branches, boost))
        v_near, v_far = self._pick(v, near), self._pick(v, far)
        across = self._pick(angle, near) - self._pick(angle, far) - np.angle(topology.shift)
        self.sent = self._flow(gain * v_near, v_far, across)
        self.returned = self._flow(v_far, gain * v_near, -across)
        self._losses = self.casadi.sum1(self.sent[0] + self.returned[0])

        surplus, shunts, shed = [], circuit.places_of(circuit.shunts), len(self._shed_at)
        for k, (name, part) in enumerate((("p", np.real), ("q", np.imag))):
            drawn = self._sum(shunts, buses, part(circuit.shunt_step.conj()) * x["step"]) * v**2
            given = self._sum(self.units.bus, buses, x[name])
            given += self._sum(self._shed_at, buses, self._pick(x["shed"], k * shed + np.arange(shed)))
            leaving = self._sum(near, buses, self.sent[k]) + self._sum(far, buses, self.returned[k])
            surplus.append(given - leaving - (x["factor"] * part(circuit.load) + drawn) / self.base)
            self.constrain(f"{name} balance", self._sum(topology.node, circuit.v_values.stop, surplus[-1]))
        self._add_ratings(surplus, v)

    def _add_ratings(self, surplus: list[Symbol], v: Symbol) -> None:
        """One row for each end of a rated branch, each rated link and each rated source: (loading / rating) squared."""
        circuit, topology, x = self.circuit, self.circuit.topology, self.variables
        links, sources = topology.links[:, 0], np.arange(self.units.first_generator)
        behind = sparse.eye_array(len(circuit.buses), format="lil")
        for bus, towards_root in topology.links.tolist():
            behind[[towards_root]] += behind[[bus]]
        carried = [self._apply(behind.tocsr()[links], part) for part in surplus]
        holders = len(topology.holders)
        supplied = [self._sum(circuit.holder_of[sources], holders, self._pick(x[name], sources)) for name in "pq"]
        near, far = (self._pick(v, end) if topology.rated == CURRENT else 1 for end in topology.ends.T)
        first, rows, places = circuit.edge_values.start, [], []
        for (p, q), voltage, start in (
            (self.sent, near, first),
            (self.returned, far, first),
            (carried, self._pick(v, links), first + len(circuit.branches)),
            (supplied, 1, circuit.s_values.start),
        ):
            rating = self.meter.high[start : start + p.numel()] / self.base
            rated = np.flatnonzero(np.isfinite(rating))
            rows.append(self._pick((p**2 + q**2) / voltage**2, rated) / rating[rated] ** 2)
            places.append(start + rated)
        self._rated: Ints = np.concatenate(places)
        self.constrain("loading", self.casadi.vertcat(*rows), (-np.inf, 1.0))

    def _flow(self, own: Symbol, other: Symbol, across: Symbol) -> tuple[Symbol, Symbol]:
        """The active and reactive power that enters each branch at one end."""
        series, total = (y / self.base for y in (self.circuit.topology.series, self.circuit.topology.charging))
        total += series
        cos, sin = own * other * self.casadi.cos(across), own * other * self.casadi.sin(across)
        return (
            total.real * own**2 - series.real * cos - series.imag * sin,
            -total.imag * own**2 + series.imag * cos - series.real * sin,
        )

    def _pick(self, symbols: Symbol, places: Ints) -> Symbol:
        return self._apply(_scatter(places, symbols.numel()).T, symbols)

    def _sum(self, places: Ints, count: int, symbols: Symbol) -> Symbol:
        """Add each symbol into its place among `count`."""
        return self._apply(_scatter(places, count), symbols)

    def _apply(self, matrix: sparse.csr_array, symbols: Symbol) -> Symbol:
        if not matrix.nnz:
            return self.casadi.SX.zeros(matrix.shape[0])
        return self.casadi.densify(self.casadi.mtimes(self.casadi.DM(sparse.csc_matrix(matrix)), symbols))


def _scatter(places: Ints, count: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(places)), (places, np.arange(len(places)))), (count, len(places)))


def _stacked(blocks: Mapping[str, Symbol], values: Mapping[str, Floats | float]) -> Floats:
    return np.concatenate([np.broadcast_to(values[name], block.numel()) for name, block in blocks.items()])


def _split(blocks: Mapping[str, Symbol], stacked: Any) -> dict[str, Floats]:
    stops = np.cumsum([block.numel() for block in blocks.values()])
    return dict(zip(blocks, np.split(stacked.full().ravel(), stops[:-1]), strict=True))
