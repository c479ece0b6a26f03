"""Compile the kernels ahead of time: `python -m restorer.planning.warm`."""

from restorer.network.checks import build_network
from restorer.planning.planner import Planner


def compile_kernels() -> None:
    line = {"id": "line", "from_bus": "a", "to_bus": "b", "r_ohm": 1, "x_ohm": 1}
    data = {
        "format": "restorer-network/1",
        "name": "warm",
        "limits": {"v_min_pu": 0.9, "v_max_pu": 1.1},
        "buses": [{"id": bus, "kv": 10} for bus in ("source", "a", "b")],
        "sources": [{"id": "source", "bus": "source"}],
        "lines": [line, {**line, "id": "beside", "phases": "a"}],
        "switches": [{"id": "breaker", "from_bus": "source", "to_bus": "a", "normally_closed": True, "pickup_a": 100}],
    }
    Planner(build_network(data, "warm")).warm_up()


if __name__ == "__main__":
    compile_kernels()
