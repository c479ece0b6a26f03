"""A bundled feeder in power-grid-model and in pandapower. It has only lines, switches, loads and sources."""

import math
from typing import Any

import numpy as np
from power_grid_model import LoadGenType, PowerGridModel, initialize_array

from restorer.arrays import Bools
from restorer.network.model import Network
from restorer.network.sections import bus_pairs, buses_of

_STIFF_VA = 1e16  # restorer's sources have no impedance


class GridModel:
    def __init__(self, network: Network) -> None:
        self._next_id = 0
        lines, switches = bus_pairs(network, network.lines), bus_pairs(network, network.switches)
        tables = {
            "node": self._table("node", len(network.buses), u_rated=[1e3 * bus.kv for bus in network.buses]),
            "line": self._table(
                "line",
                len(lines),
                **_ends(lines, True),
                r1=[line.r_ohm for line in network.lines],
                x1=[line.x_ohm for line in network.lines],
                c1=0,
                tan1=0,
                i_n=[line.max_a or 1e6 for line in network.lines],
            ),
            "link": self._table("link", len(switches), **_ends(switches, [s.closed for s in network.switches])),
            "sym_load": self._table(
                "sym_load",
                len(network.loads),
                node=buses_of(network, network.loads),
                status=1,
                type=LoadGenType.const_power,
                p_specified=[1e3 * load.p_kw for load in network.loads],
                q_specified=[1e3 * load.q_kvar for load in network.loads],
            ),
            "source": self._table(
                "source",
                len(network.sources),
                node=buses_of(network, network.sources),
                status=1,
                u_ref=[source.v_pu for source in network.sources],
                sk=_STIFF_VA,
            ),
        }
        self._link_ids = tables["link"]["id"]
        self._model = PowerGridModel(tables)

    def batch(self, states: Bools) -> dict[str, Any]:
        """An update for each row of switch positions."""
        status = states.astype(np.int8)
        return {"link": {"id": np.tile(self._link_ids, (len(states), 1)), "from_status": status, "to_status": status}}

    def voltages(self, method: str, **settings: Any) -> Any:
        """Solve, and read no more than it takes to judge the limits."""
        wanted = {"node": ["u_pu"], "line": ["loading"], "source": ["s"]}
        result = self._model.calculate_power_flow(calculation_method=method, output_component_types=wanted, **settings)
        return result["node"]["u_pu"]

    def _table(self, component: str, count: int, **columns: Any) -> Any:
        table = initialize_array("input", component, count)
        table["id"] = self._next_id + np.arange(count)
        self._next_id += count
        for name, values in columns.items():
            table[name] = values
        return table


def _ends(pairs: Any, closed: Any) -> dict[str, Any]:
    return {"from_node": pairs[:, 0], "to_node": pairs[:, 1], "from_status": closed, "to_status": closed}


def pandapower_net(network: Network) -> Any:
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, len(network.buses), [bus.kv for bus in network.buses])
    r_ohm, x_ohm = np.array([(line.r_ohm, line.x_ohm) for line in network.lines]).T
    pp.create_lines_from_parameters(net, *bus_pairs(network, network.lines).T, 1.0, r_ohm, x_ohm, 0.0, math.inf)
    pp.create_switches(net, *bus_pairs(network, network.switches).T, "b", [s.closed for s in network.switches])
    p_mw, q_mvar = np.array([(load.p_kw, load.q_kvar) for load in network.loads]).T / 1e3
    pp.create_loads(net, buses_of(network, network.loads), p_mw, q_mvar)
    for source in network.sources:
        pp.create_ext_grid(net, network.bus_index[source.bus], source.v_pu)
    return net
