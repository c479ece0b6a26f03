import math
from pathlib import Path

import numpy as np
import pytest

from restorer.errors import InputError
from restorer.formats.load import load_network
from restorer.formats.matpower.case import case_path, parse_case, read_case
from restorer.network.sections import Sections
from restorer.studies.normal_state import normal_flow

SAMPLE = Path(__file__).parent / "samples" / "feeder.m"
RADIAL = """4_dist 10ba 12da 15da 15nbr 16am 16ci 17me 18 18nbr 22 28da 33bw 33mg 34sa 38si 51ga 51he 69 70da 74ds 85
    94pi 118zh 136ma 141 533mt_hi 533mt_lo"""


@pytest.mark.parametrize(
    ("name", "losses_kw"), [("case33bw", 202.68), ("case118zh", 1298.09), ("case136ma", 320.36), ("case16ci", 312.78)]
)
def test_losses_are_those_of_matpower(name, losses_kw):
    assert normal_flow(Sections(load_network(f"matpower:{name}"))).losses_kw == pytest.approx(losses_kw, abs=0.006)


@pytest.mark.parametrize("name", [*RADIAL.split(), "5", "14", "24_ieee_rts", "57", "89pegase", "118", "300"])
def test_the_matrices_give_the_same_flow_in_pypower(name):
    """PYPOWER, inside pandapower, is a port of MATPOWER's own admittance matrix."""
    from pandapower.pypower.idx_brch import branch_cols
    from pandapower.pypower.makeYbus import makeYbus
    from scipy.optimize import root

    case = read_case(case_path(f"case{name}"))
    bus, place = case.bus.copy(), {number: row for row, number in enumerate(case.bus[:, 0])}
    branch = np.zeros((len(case.branch), branch_cols))
    branch[:, :11] = case.branch[:, :11]
    branch[:, :2], bus[:, 0] = np.vectorize(place.get)(branch[:, :2]), range(len(bus))
    admittance = makeYbus(case.base_mva, bus, branch)[0]
    power, v_pu, held = -(bus[:, 2] + 1j * bus[:, 3]), np.ones(len(bus)), np.zeros(len(bus), bool)
    for unit in case.gen[case.gen[:, 7] > 0]:
        at = place[unit[0]]
        power[at] += complex(unit[1], unit[2])
        v_pu[at], held[at] = unit[5], bus[at, 1] > 1
    angle, free = np.radians(bus[:, 8]), bus[:, 1] != 3

    def injected(unknowns):
        angle[free], v_pu[~held] = np.split(unknowns, [free.sum()])
        v = v_pu * np.exp(1j * angle)
        return v * np.conj(admittance @ v) * case.base_mva

    def mismatch(unknowns):
        error = injected(unknowns) - power
        return np.r_[error.real[free], error.imag[~held]]

    solution = root(mismatch, np.r_[angle[free], bus[~held, 7]], tol=1e-12).x
    losses_kw = 1e3 * (injected(solution).real.sum() - bus[:, 4] @ v_pu**2)
    ours = normal_flow(Sections(load_network(f"matpower:case{name}", radial=name in RADIAL.split())))
    assert ours.losses_kw == pytest.approx(losses_kw, rel=1e-4)
    assert [ours.v_pu_by_bus[f"{number:.0f}"] for number in place] == pytest.approx(v_pu, abs=1e-5)


def test_statements_after_the_matrices_count():
    """case141 gives kVA at a power factor of 0.85: 75 kVA at bus 8."""
    load = next(load for load in load_network("matpower:case141").loads if load.id == "8")
    assert (load.p_kw, load.q_kvar) == pytest.approx((63.75, 75 * math.sqrt(1 - 0.85**2)))


def test_expressions_in_matrices_count_and_a_case_by_phase_says_so():
    network = load_network("matpower:case533mt_hi")
    assert network.buses[1].kv == pytest.approx(12 / math.sqrt(3))
    assert network.sources[0].q_min_kvar == pytest.approx(-50_000 / 3)
    assert any(note.kind == "warning" and "one phase" in note.text for note in network.notes)


def test_units_limits_and_costs():
    network = load_network(SAMPLE)
    line, (west, east) = network.lines[0], network.sources
    assert (line.r_ohm, line.x_ohm, line.max_a) == pytest.approx((0.5, 0.4, 288.675))
    assert (network.limits.v_min_pu, network.limits.v_max_pu) == (0.95, 1.05)
    assert (west.cost_per_h, west.cost_per_mwh, west.cost_per_mw2h, west.p_max_kw) == (5, 20, 0.1, 10_000)
    assert (east.v_pu, east.cost_per_mwh, east.p_max_kw) == (1.02, 30, None)


def test_a_meshed_case_is_refused_for_restoration_alone():
    assert len(load_network("matpower:case14", radial=False).buses) == 14
    with pytest.raises(InputError, match="closes a loop"):
        load_network("matpower:case14")


def case_with(statements):
    return parse_case(SAMPLE.read_text() + statements, "feeder", "feeder.m")


@pytest.mark.parametrize(
    ("statements", "expected"),
    [
        ("x = [1 -2 3 - 4, 5-6 +7];", [[1, -2, -1, -1, 7]]),
        ("a = 2; x = [-a^2 2^-1 a (3) 2^3^2 1./4];", [[-4, 0.5, 2, 3, 64, 0.25]]),
        ("x = [1 2 ... more\n 3 % not 4\n 4,5,6;];", [[1, 2, 3], [4, 5, 6]]),
        ("x = mpc.bus(2:end, 1) .* [1; 2; 3];", [[2], [6], [12]]),
        ("x = [1 2]; y = x; y(1, 1) = 9;", [[1, 2]]),
        ("x = 1;\n%{\nx = 2;\n%}\n", [[1]]),
        ("x = 1; if 0\n x = unknown(2);\nend\nif 1, x = x + 2; end", [[3]]),
        ("x = 1; if 0, x = 2, end\nx = x + 2;\nend", [[3]]),
        ("x = 1; if 0\n disp('50%; end'); y = x(1, end)'; % end\n x = 2; end", [[1]]),
        ("[~, ~, ~, ~, ~, ~, ~, ~, ~, ~, ~, x] = idx_brch;", [[14]]),
    ],
)
def test_arithmetic_is_that_of_matlab(statements, expected):
    assert case_with(f"{statements}\nmpc.gencost = x;").gencost.tolist() == expected


@pytest.mark.parametrize(
    "statement",
    [
        "system('ls');",
        "mpc = scale_load(2, mpc);",
        "for k = 1:3, mpc.bus(k, 3) = 0; end",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus = mpc.bus';",
        "mpc.bus = mpc.bus * mpc.bus;",
        "x = 1 + 2i;",
        "x = [1 2; 3];",
        "if 1, x = 1; else, x = 2; end",
        "if 0, x = 1; else, x = 2; end",
        "if x > 1, end",
        "if 0, x = 1, if 1, x = 2; end; mpc.baseMVA = 1; end",
    ],
)
def test_what_is_not_understood_is_refused_with_its_line(statement):
    with pytest.raises(InputError, match=r"feeder\.m: line 27: "):
        case_with(statement)


def test_faulty_rows_are_named(tmp_path):
    (tmp_path / "bad.m").write_text(SAMPLE.read_text() + "mpc.branch(2, 1) = 9; mpc.bus(3, 3) = NaN;")
    with pytest.raises(
        InputError, match=r"(?s)bus, row 3: PD: should be a finite.*branch, row 2: F_BUS: unknown bus 9"
    ):
        load_network(tmp_path / "bad.m")
