"""Each published figure of the four studies, beside ours. Every function yields one dict a figure."""

import math

import numpy as np

from benchmarks import published_systems as systems
from restorer.flow.newton_kernel import POWER, POWER_SENT
from restorer.network.checks import build_network
from restorer.studies.bilevel import dispatched_margin
from restorer.studies.dispatch import dispatch
from restorer.studies.dispatch_search import Size
from restorer.studies.headroom import JointSearch, Rules, bus_headroom, headroom
from restorer.studies.margin import loading_margin
from restorer.studies.search.effort import Effort
from restorer.studies.state import State
from restorer.studies.units import Units
from restorer.studies.voltvar import ByOptimalFlow, Search, volt_var

RUN_A_MW = (32.6528, 67.9136, 51.6032)
# By table of the thesis: (greatest MW at bus 8, MW of the units, cost, marginal cost)
DISPATCH_30 = {
    "5.21": (40, (194.8118, 48.8882, 19.6887, 12.6552, 9.2218, 9.2218), 805.2871, 3.4611),
    "5.26": (40, (202.0911, 50.4481, 20.1255, 15.9282, 10.3137, 10.3137), 856.6802, 3.5157),
    "5.28": (13, (204.5772, 50.9808, 20.2746, 13, 10.6866, 10.6866), 860.2538, 3.5343),
    "5.29": (40, (250, 65.0028, 24.2008, 40, 20.5020, 20.5020), 1270.3, 4.0251),
}
# For buses 2 to 14: MW, and the branch that binds, or the slack unit G1
INJECTION = {
    "N": "137 G1, 136 G1, 135 G1, 137 G1, 139 G1, 136 G1, 63 7-8, 137 G1, 133 9-10, 155 G1, 142 6-12, 127 6-13, 160 G1",
    "N-1": "137 G1, 136 G1, 135 G1, 109 4-5, 130 5-6, 60 4-7, 63 7-8, 135 G1, 99 6-11, 79 6-11, 86 6-12, 91 6-13, "
    "108 13-14",
}
# By number of buses: (the reference's cost, the budget in evaluations, the reference's taps, its shunts)
FIREWORKS = {
    14: (62.736899, 500, [1, 13, 0], [1]),
    30: (66.005319, 500, [-4, 16, -7, -1, 1, -16, 9], [1, 1]),
    57: (272.478014, 2500, [-9, 11, -2, 8, 8, -3, 4, 10, 16, 4, 8, 6, 13, 7, 0, 4, 4], [1, 1, 1]),
    118: (966.802755, 1500, [3, -9, 3, 5, 1, 1, 3, 4, 3], [0, 0, 1, 1, 1, 0, 0, 1, 1, 1, 1, 1, 1, 1]),
}
RTS_LOWER_BOUND = 3729.14  # the merit order with no losses


def figure(name, published, obtained, passed, **beside):
    return {"name": name, "published": published, "obtained": obtained, "passed": bool(passed), **beside}


def near(name, published, obtained, tolerance, **beside):
    passed = np.abs(np.subtract(obtained, published)).max() <= tolerance
    return figure(name, published, np.round(obtained, 6).tolist(), passed, **beside)


def five_bus_margins(seed):
    pinned = Units(State.normal(systems.five_bus()).circuit()).merit.at_price(7.5224).tolist()
    for run, network, growth, losses_mw in (
        ("B", systems.five_bus(output_mw=pinned), 0.0018, 1.8860),
        ("C", systems.five_bus(output_mw=pinned, shunt=True), 0.0043, 1.5197),
        ("F", systems.five_bus(shunt=True), 0.5385, 4.2317),
        ("G", systems.five_bus(output_mw=(None, *RUN_A_MW[1:]), most_mw=math.inf, shunt=True), 0.9460, 11.6212),
    ):
        margin = dispatched_margin(State.normal(network).circuit(), Effort(seed))
        yield near(f"margin: five-bus run {run}", growth, margin.limit_factor - 1, 5e-5)
        yield near(f"margin: five-bus run {run}, losses in MW", losses_mw, margin.losses_kw / 1000, 1e-4)


def thirty_bus_dispatch(seed):
    for table, (most_at_8, output, cost, price) in DISPATCH_30.items():
        merit = Units(State.normal(systems.thirty_bus(most_at_8_mw=most_at_8)).circuit()).merit
        ours, name = merit.share_out(sum(output)), f"margin: 30-bus dispatch of table {table}"
        yield near(f"{name}, MW", output, ours, 2e-3)
        yield near(f"{name}, cost", cost, merit.cost(ours), 0.05)
        yield near(f"{name}, marginal cost", price, merit.price(ours), 1e-4)
    base = dispatched_margin(State.normal(systems.thirty_bus()).circuit(), Effort(seed), most=1)
    yield near("margin: 30-bus base cost, with our own losses", 805.2871, base.cost_per_h, 0.003 * 805.2871)


def collapse_of_one_line(seed):
    z, s, kv = 4 + 7j, 2 + 0.8j, 11
    data = {
        "format": "restorer-network/1",
        "name": "one line",
        "limits": {"v_min_pu": 0.9, "v_max_pu": 1.1},
        "buses": [{"id": "a", "kv": kv}, {"id": "b", "kv": kv}],
        "sources": [{"id": "s", "bus": "a"}],
        "lines": [{"id": "l", "from_bus": "a", "to_bus": "b", "r_ohm": z.real, "x_ohm": z.imag}],
        "loads": [{"id": "d", "bus": "b", "p_kw": 1000 * s.real, "q_kvar": 1000 * s.imag}],
    }
    closed_form = kv**2 / (2 * (z.real * s.real + z.imag * s.imag + abs(z) * abs(s)))
    margin = loading_margin(State.normal(build_network(data, "one line")), Effort(seed))
    yield near("margin: collapse of one line, by the closed form", round(closed_form, 6), margin.collapse_factor, 1e-5)


def single_bus_headroom(seed):
    for case, row in INJECTION.items():
        for bus, entry in enumerate(row.split(", "), 2):
            network, sites = systems.injection_system([bus])
            site, (mw, element) = sites[str(bus)], entry.split()
            found = bus_headroom(State.normal(network, POWER_SENT), Rules([site], case == "N-1", displace=True))
            obtained, binding = math.floor(found.kw_by_bus[site] / 1000), found.binding_by_bus[site].element
            passed = (obtained, binding) == (int(mw), element)
            limits = {"published_limit": element, "obtained_limit": binding}
            yield figure(f"headroom: 14-bus {case}, bus {bus}, MW", int(mw), obtained, passed, **limits)


def joint_headroom(seed):
    network, sites = systems.injection_system(range(2, 15))
    state, rules = State.normal(network, POWER_SENT), Rules(list(sites.values()), displace=True)
    for method, generations, published, least in (
        ("ga", 50, 140.5, 138.5),
        ("de", 3000, 172.71, 172),
        ("dem", 3000, 173.78, 172),
    ):
        found = headroom(state, rules, JointSearch(method, 100, generations, greedy_start=False), Effort(seed))
        mw = round(found.joint_kw / 1000, 2)
        yield figure(f"headroom: 14-bus together by {method.upper()}, MW", published, mw, mw >= least)


def inner_optimal_flow(seed):
    for size, (reference, _, taps, steps) in FIREWORKS.items():
        inner = ByOptimalFlow(State.normal(systems.fireworks_system(size), POWER).circuit(), 0)
        tap_of = dict(zip(systems.FIREWORKS_TAPS[size].split(), taps, strict=True))
        setting = [tap_of[device.partition(":")[2]] for (device,) in inner.controls.devices[: len(taps)]] + steps
        cost = inner.score(np.array(setting, float))
        yield near(f"voltvar: {size} buses at the reference setting", reference, cost, 5e-6 * reference)


def fireworks_searches(seed, sizes=tuple(FIREWORKS)):
    for size in sizes:
        reference, evaluations, _, _ = FIREWORKS[size]
        state = State.normal(systems.fireworks_system(size), POWER)
        found = volt_var(state, Search(evaluations, move_share=0), Effort(seed)).methods
        cost = {name: None if outcome.shed_kva else outcome.cost_per_h for name, outcome in found.items()}
        beside = {"relax_and_round": cost.get("relax and round"), "after_descent": cost["descent"]}
        name, obtained = f"voltvar: {size} buses by fireworks", cost["fireworks"] or math.inf
        yield near(name, reference, obtained, 5e-5 * reference, **beside)


def rts_dispatch(seed):
    state = State.normal(systems.rts96(), POWER)
    for published, optimum, found in (
        (4005.25, 3914.96, dispatch(state, Size(600, 850), Effort(seed))),
        (4423.59, 3915.69, dispatch(state, Size(300, 500), Effort(seed), "each", systems.RTS_EXPORTS_KW)),
    ):
        passed = not found.violations and RTS_LOWER_BOUND <= found.cost_per_h <= published
        beside = {"violations": found.violations, "continuous_optimum": found.continuous_cost_per_h}
        beside |= {"worst_exchange_miss_kw": _worst_miss_kw(found), "reference_optimum": optimum}
        yield figure(f"dispatch: RTS-96 {found.model}, cost", published, found.cost_per_h, passed, **beside)


def rts_single_areas(seed):
    state = State.normal(systems.rts96(), POWER)
    for index, published in enumerate((1480.93, 1514.83, 1388.91)):
        name = str(index + 1)
        area = dispatch(state, Size(300, 500), Effort(seed), [name], systems.RTS_EXPORTS_KW).areas[index]
        miss_kw = round(abs(area.export_kw - area.agreed_kw), 1)
        passed = area.cost_per_h <= published and miss_kw <= 500
        yield figure(f"dispatch: RTS-96 area {name} alone, cost", published, area.cost_per_h, passed, miss_kw=miss_kw)


def three_118s_dispatch(seed):
    """Nothing is published for it. It passes with no violation and a lower cost than it starts from."""
    state = State.normal(systems.three_118s(), POWER)
    for areas, size in ((None, Size(100, 3000)), ("each", Size(100, 500))):
        found = dispatch(state, size, Effort(seed), areas)
        beside = {"violations": found.violations, "continuous_optimum": found.continuous_cost_per_h}
        beside |= {"worst_exchange_miss_kw": _worst_miss_kw(found), "start": found.present_cost_per_h}
        passed = not found.violations and found.cost_per_h < found.present_cost_per_h
        yield figure(f"dispatch: our own three case118s, {found.model}, cost", None, found.cost_per_h, passed, **beside)


def _worst_miss_kw(found):
    return max((round(abs(a.export_kw - a.agreed_kw), 1) for a in found.areas if a.agreed_kw is not None), default=None)


QUICK = (five_bus_margins, thirty_bus_dispatch, collapse_of_one_line, single_bus_headroom, inner_optimal_flow)
LONG = (joint_headroom, fireworks_searches, rts_dispatch, rts_single_areas, three_118s_dispatch)
