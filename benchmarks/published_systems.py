"""The test systems of the four theses: MATPOWER's cases, with the corrections that docs/published.md lists."""

from dataclasses import replace

import numpy as np

from restorer.formats.matpower.case import BRANCH, BUS, GEN, Case, case_path, read_case
from restorer.formats.matpower.reader import read_matpower
from restorer.formats.service import take_out_of_service
from restorer.network.checks import build_network

B, G, L = ({name: column for column, name in enumerate(names)} for names in (BUS, GEN, BRANCH))

# bus: (least MW, most MW, b, c)
ALSAC_STOTT = {
    1: (50, 250, 2, 0.00375),
    2: (20, 80, 1.75, 0.0175),
    5: (15, 50, 1, 0.0625),
    8: (10, 40, 3.25, 0.00834),
    11: (9, 30, 3, 0.025),
    13: (9, 40, 3, 0.025),
}
FIREWORKS_TAPS = {
    14: "4-7 4-9 5-6",
    30: "6-9 6-10 9-11 9-10 4-12 12-13 28-27",
    57: "4-18 4-18.2 21-20 24-25 24-25.2 24-26 7-29 34-32 11-41 15-45 14-46 10-51 13-49 11-43 40-56 39-57 9-55",
    118: "8-5 26-25 30-17 38-37 63-59 64-61 65-66 68-69 81-80",
}
# In the order of the case's generators: (least MW, most MW, least Mvar, most Mvar, c2, c1)
FIREWORKS_UNITS = {
    14: [
        (0, 750, -120, 150, 0.0775795, 20),
        (35, 140, -10, 100, 0.25, 40),
        (0, 40, -50, 50, 0.0222222, 20),
        *[(5, 100, -50, 50, 0.01, 40)] * 2,
    ],
    30: [
        (0, 550, -160, 200, 0.0775795, 20),
        (35, 140, -100, 100, 0.25, 40),
        *[(0, 50, -50, 50, 0.0222222, 20)] * 2,
        *[(2, 100, -50, 50, 0.01, 40)] * 2,
    ],
}
LOADS_118 = dict.fromkeys((8, 24, 72, 73, 91, 99, 113, 116), 0) | {
    4: 30,
    27: 62,
    40: 20,
    42: 37,
    90: 78,
    107: 28,
    112: 25,
}
# bus: (most MW, cost per MWh in areas 1, 2 and 3)
RTS_UNITS = {
    1: (200, 0.2174, 0.2174, 0.2174),
    2: (200, 2.2174, 3.2174, 3.2174),
    7: (300, 0.3086, 0.2986, 0.3086),
    13: (600, 1.3086, 1.3086, 1.3086),
    14: (0, 0, 0, 0),
    15: (250, 1.0526, 1.0526, 1.0526),
    16: (190, 0.4348, 0.3748, 0.4348),
    18: (480, 0.2494, 0.2494, 0.4494),
    21: (480, 0.19, 0.19, 0.19),
    22: (200, 0.6061, 0.3541, 0.3061),
    23: (500, 0.2053, 0.2053, 0.2053),
}
RTS_EXPORTS_KW = {"2": 45_910 - 45_200, "3": 45_200 - 44_240}


def five_bus(*, shunt=False, output_mw=(None, None, None), most_mw=85):
    """Saadat's system. A unit given an output is held there."""
    loads = [(0, 0), (20, 10), (20, 15), (50, 30), (60, 40)]
    bus = np.array([[n, 1, *load, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for n, load in enumerate(loads, 1)], float)
    bus[:3, B["BUS_TYPE"]], bus[4, B["BS"]] = (3, 2, 2), 50 * shunt
    units = zip((1.06, 1.045, 1.03), (50, 50, 40), (most_mw, 80, 70), output_mw, strict=True)
    gen = [[n, 50, 0, q, 10, v, 100, 1, held or p, held or 10] for n, (v, q, p, held) in enumerate(units, 1)]
    lines = [(1, 2, 2, 6), (1, 3, 8, 5), (2, 3, 6, 4), (2, 4, 6, 4), (2, 5, 4, 3), (3, 4, 1, 2), (4, 5, 8, 5)]
    branch = [[a, b, r / 100, 3 * r / 100, charging / 100, 0, 0, 0, 0, 0, 1] for a, b, r, charging in lines]
    costs = _costs([(0.008, 7.0, 200), (0.009, 6.3, 180), (0.007, 6.8, 140)])
    none = np.empty((0, 0))
    return _network(_data(Case("five-bus", 100, bus, np.array(gen, float), np.array(branch), costs, none, none)))


def thirty_bus(*, most_at_8_mw=40):
    case = _case("case_ieee30", 0.9, 1.1)
    case.bus[0, [B["VMIN"], B["VMAX"]]] = 1.06 - 1e-9, 1.06
    case.gen[:, [G["PMIN"], G["PMAX"]]] = [unit[:2] for unit in ALSAC_STOTT.values()]
    case.gen[3, G["PMAX"]], case.gen[0, [G["QMIN"], G["QMAX"]]] = most_at_8_mw, (-np.inf, np.inf)
    return _network(_data(replace(case, gencost=_costs([(c, b, 0) for _, _, b, c in ALSAC_STOTT.values()]))))


def injection_system(buses):
    """The 14-bus system with a new unit at each of these buses: (network, the bus that each unit sits on)."""
    case = _case("case14", 0, 10)
    case.gen[1:, G["PG"]] = 40
    case.gen[:, [G["QMIN"], G["QMAX"], G["PMIN"], G["PMAX"]]] = -np.inf, np.inf, 0, np.inf
    case.branch[:, L["RATE_A"]] = [150, 150] + [100] * 18
    data, sites = _data(case), {}
    for bus in map(str, buses):
        sites[bus] = bus if int(bus) in case.gen[:, G["GEN_BUS"]] else f"new {bus}"
        if (site := sites[bus]) != bus:
            kv = data["buses"][int(bus) - 1]["kv"]
            data["buses"].append(data["buses"][int(bus) - 1] | {"id": site})
            data["lines"].append({"id": site, "from_bus": site, "to_bus": bus, "r_ohm": 0, "x_ohm": 2e-5 * kv**2})
            data["generators"].append({"id": site, "bus": site, "p_kw": 0, "v_pu": 1.01})
    return _network(data), sites


def fireworks_system(size):
    """Costs are of power in per unit, as the thesis computed them."""
    case = _case("case_ieee30" if size == 30 else f"case{size}", 0.95, 1.05)
    if size in FIREWORKS_UNITS:
        units = np.array(FIREWORKS_UNITS[size])
        case.gen[:, [G["PMIN"], G["PMAX"], G["QMIN"], G["QMAX"]]], case.gencost[:, 4:6] = units[:, :4], units[:, 4:]
    else:
        case.gen[:, G["PMIN"]] = 0.3 * case.gen[:, G["PMAX"]] * (case.gen[:, G["GEN_BUS"]] != {57: 1, 118: 69}[size])
    if size == 118:
        case.bus[np.array(list(LOADS_118)) - 1, B["PD"]] = list(LOADS_118.values())
        case.gencost[case.gen[:, G["GEN_BUS"]] == 31, 4] = 142.857
    case.gencost[:, 4:6] /= (100**2, 100)
    names = np.array([f"{a:g}-{b:g}" for a, b in case.branch[:, :2]])
    case.branch[:, L["RATE_A"]] = 30 * (names == "7-9") * (size == 14)
    case.branch[np.isin(names, FIREWORKS_TAPS[size].split()), L["TAP"]] = 1
    data = _data(case)
    for unit in data["transformers"]:
        if unit["id"] in FIREWORKS_TAPS[size].split():
            unit |= {"tap_min": -16, "tap_max": 16, "tap_step_pu": 0.00625}
    return _network(data)


def rts96():
    """Three copies of the 24-bus system with one unit a bus, and the ties of the public three-area case."""
    one, three = _case("case24_ieee_rts", 0.94, 1.06), read_case(case_path("case_RTS_GMLC"))
    gen = np.array([one.gen[one.gen[:, G["GEN_BUS"]] == bus][0] for bus in RTS_UNITS])
    for row, (bus, (most, *_)) in zip(gen, RTS_UNITS.items(), strict=True):
        row[[G["QMAX"], G["QMIN"]]] = one.gen[one.gen[:, G["GEN_BUS"]] == bus][:, [G["QMAX"], G["QMIN"]]].sum(axis=0)
        row[[G["PMIN"], G["PMAX"], G["PG"]]] = min(most, 1), most, 0.85 * most
    one.branch[one.branch[:, L["TAP"]] > 0, L["TAP"]] = 1
    ties = three.branch[three.branch[:, 0] // 100 != three.branch[:, 1] // 100, : one.branch.shape[1]]
    ties[ties[:, 0] == 325, 0] = 323
    costs = _costs([(0, unit[area], unit[area]) for area in (1, 2, 3) for unit in RTS_UNITS.values()])
    data = _data(replace(_three_copies(replace(one, gen=gen), 100, ties), gencost=costs))
    return _network(_in_steps(data, most_tap=6))


def three_118s():
    """Our own system, since the thesis leaves out the ties of its own: three copies of case118 in a ring."""
    one = _case("case118", 0.94, 1.06)
    one.gen[one.gen[:, G["GEN_BUS"]] == 69, G["PG"]] = 513.86  # what it gives as the slack of one copy
    ends = [(1000 * a + 65, 1000 * b + 38) for a, b in ((1, 2), (2, 3), (3, 1))]
    ends += [(1000 * a + 80, 1000 * b + 30) for a, b in ((1, 2), (2, 3), (3, 1))]
    ties = np.array([[a, b, 0.01, 0.1, 0.2, 500, 0, 0, 0, 0, 1, -360, 360] for a, b in ends])
    costs = np.vstack([one.gencost * np.r_[[1] * 4, [price] * 3] for price in (1, 0.9, 1.1)])
    return _network(_in_steps(_data(replace(_three_copies(one, 1000, ties), gencost=costs)), most_tap=10))


def _three_copies(case, offset, ties):
    buses, gens, branches = [], [], []
    for area in (1, 2, 3):
        bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
        for numbers in (bus[:, :1], gen[:, :1], branch[:, :2]):
            numbers += area * offset
        bus[:, B["BUS_AREA"]] = area
        bus[:, B["BUS_TYPE"]] = np.minimum(bus[:, B["BUS_TYPE"]], 3 if area == 1 else 2)
        buses.append(bus), gens.append(gen), branches.append(branch)
    return replace(case, bus=np.vstack(buses), gen=np.vstack(gens), branch=np.vstack([*branches, ties]))


def _in_steps(data, most_tap):
    """Taps in steps of 1 %, and shunts in steps of about 12.5 Mvar."""
    for unit in data["transformers"]:
        unit |= {"tap_min": -most_tap, "tap_max": most_tap, "tap_step_pu": 0.01}
    for shunt in data["shunts"]:
        steps = max(1, round(abs(shunt["q_kvar"]) / 12_500))
        shunt |= {"q_kvar": shunt["q_kvar"] / steps, "step": steps, "max_step": steps}
    return data


def _case(name, v_min_pu, v_max_pu):
    case = read_case(case_path(name))
    case.bus[:, [B["VMIN"], B["VMAX"]]] = v_min_pu, v_max_pu
    return case


def _costs(polynomials):
    return np.array([[2, 0, 0, 3, *terms] for terms in polynomials], float)


def _data(case):
    data, _ = read_matpower(case, case.name)
    take_out_of_service(data, case.name)
    return data


def _network(data):
    return build_network(data, data["name"], radial=False)
