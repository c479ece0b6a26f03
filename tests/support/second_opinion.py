"""The sweep as a second opinion on the studies, which run on Newton's method."""

import random
from dataclasses import replace

from restorer.flow.full_model import Conditions
from restorer.flow.models import solve_all
from restorer.flow.sweep_model import SweepModel
from restorer.network.model import Generator
from restorer.network.sections import Sections
from tests.support.grids import grid


def swept(network, *, factor=1.0, added_kw=None, setpoints=None):
    """(the flow, the ids of the elements that are past a limit)."""
    added = [Generator(id=f"new {bus}", bus=bus, p_kw=kw) for bus, kw in (added_kw or {}).items()]
    sections = Sections(network.model_copy(update={"generators": (*network.generators, *added)}))
    model, normal = SweepModel(sections), Conditions.normal(sections)
    conditions = replace(normal, load_scale=factor * normal.load_scale, setpoints=setpoints or {})
    flow, gauges = solve_all(model, sections, sections.normally_closed, conditions), model.gauges
    past = (flow.values < gauges.low[flow.gauges] - 1e-8) | (flow.values > gauges.high[flow.gauges] * (1 + 1e-8))
    return flow, {gauges.element[gauge] for gauge in flow.gauges[past]}


def random_feeders(seed, **options):
    """Two sources with rated lines, switches and capacities, within their limits."""
    rng = random.Random(seed)
    buses, chains, change = ["S1", "S2"], [], {}
    for i in range(10):
        chains.append(f"{buses[i] if i < 2 else rng.choice(buses)} -w{i}- n{i}")
        buses.append(f"n{i}")
        impedance = {"r_ohm": rng.uniform(0.1, 1), "x_ohm": rng.uniform(0.1, 1)}
        change |= {
            f"w{i}.line": impedance | {"max_a": rng.uniform(150, 400)},
            f"w{i}": {"max_a": rng.uniform(150, 600)},
        }
    change |= {f"{bus}.source": {"capacity_kva": rng.uniform(3000, 9000)} for bus in buses[:2]}
    return grid(", ".join(chains), {bus: rng.uniform(50, 250) for bus in buses[2:]}, change=change, **options)
