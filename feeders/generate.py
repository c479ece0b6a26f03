"""Make the bundled feeders, or a synthetic network of any size.

python -m feeders.generate                   # rewrites feeders/networks
python -m feeders.generate 100000 big.json
"""

import argparse
import json
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from feeders.district import District, Recipe, Row
from feeders.tutorial import evening_tables, rural_tables, tutorial_tables

NETWORKS = Path(__file__).with_name("networks")
SMALLEST = 200

TOWN = Recipe(
    seed=1,
    buses=1036,
    substations=((-0.5, 0.5), (0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)),
    shares=(1.1, 0.9, 1.0, 1.1, 1.2, 0.9, 0.9, 1.0),
    sections=65,
    ties=11,
    load_kw=76_000,
    block_m=490,
    headroom=(1.25, 1.5),
    trunk_a=400,
    remote_share=0.8,
)
COUNTY = Recipe(
    seed=2,
    buses=3312,
    substations=((-0.45, 0.1), (0.5, -0.1)),
    shares=(2.2, 0.9, 1.0, 1.1, 0.8, 1.9, 0.9, 0.8),
    sections=125,
    ties=25,
    load_kw=24_500,
    block_m=600,
    headroom=(1.4, 1.8),
    trunk_a=230,
    remote_share=0.7,
)


def bundled() -> dict[str, dict[str, Any]]:
    """Each bundled feeder, in the shape of a network file."""
    winter = _network("tutorial-winter", "the tutorial with cold-load pickup", tutorial_tables(seed=1))
    return {
        "tutorial": _network("tutorial", "three feeders, small enough to follow by hand", tutorial_tables(seed=1)),
        "tutorial-winter": {**winter, "cold_load": {"max_factor": 1.7, "time_constant_min": 10}},
        "tutorial-rural": _network(
            "tutorial-rural", "the tutorial with long lines and a capacitor", rural_tables(seed=1)
        ),
        "tutorial-evening": _network("tutorial-evening", "the tutorial with load profiles", evening_tables(seed=1)),
        "town": _network("town", "eight urban feeders with little spare capacity", District(TOWN).tables()),
        "county": _network("county", "eight rural feeders, some below their voltage limit", District(COUNTY).tables()),
    }


def region(buses: int, seed: int = 0) -> dict[str, Any]:
    """A network of exactly this many buses: districts like `town` side by side, each tied to its neighbours.

    With seed 0 and 2,072 buses or more, the first district is `town` itself, under the same ids. The ids of the others
    start with the district's number, as in `7.A12`.
    """
    if buses < SMALLEST:
        raise ValueError(f"a region has at least {SMALLEST} buses")
    count = max(1, buses // TOWN.buses)
    columns = math.ceil(math.sqrt(count))
    districts = []
    for number in range(count):
        size = TOWN.buses if number < count - 1 else buses - number * TOWN.buses
        districts.append(_moved(_town_of(size, TOWN.seed + seed * count + number), number, columns))
    tables = {table: [row for district in districts for row in district[table]] for table in districts[0]}
    for number in range(1, count):
        if number % columns:
            tables["switches"].append(_tie_between(districts[number - 1], districts[number], "x", f"{number}.TW"))
        if number >= columns:
            tables["switches"].append(_tie_between(districts[number - columns], districts[number], "y", f"{number}.TS"))
    return _network(f"region{buses}", f"{count} districts like the bundled town", tables)


def as_text(network: dict[str, Any]) -> str:
    """JSON with one element on each line."""

    def value(item: Any) -> str:
        return "[\n  " + ",\n  ".join(map(json.dumps, item)) + "\n ]" if isinstance(item, list) else json.dumps(item)

    return "{\n" + ",\n".join(f' "{key}": {value(item)}' for key, item in network.items()) + "\n}\n"


def _network(name: str, about: str, tables: dict[str, list[Row]]) -> dict[str, Any]:
    head = {"format": "restorer-network/1", "name": name, "description": f"Synthetic: {about}."}
    return {**head, "limits": {"v_min_pu": 0.95, "v_max_pu": 1.05}, **tables}


def _town_of(buses: int, seed: int) -> dict[str, list[Row]]:
    if (buses, seed) == (TOWN.buses, TOWN.seed):
        return District(TOWN).tables()
    # Whatever its size, a district covers the town's ground with less load, which keeps its voltage within limits.
    scale = buses / TOWN.buses
    sections, load_kw = round(TOWN.sections * scale), 0.8 * TOWN.load_kw * min(1.0, scale)
    sized = replace(TOWN, seed=seed, buses=buses, sections=sections, load_kw=load_kw, block_m=TOWN.block_m / scale**0.5)
    return District(sized).tables()


def _moved(tables: dict[str, list[Row]], number: int, columns: int) -> dict[str, list[Row]]:
    for row in (row for rows in tables.values() for row in rows) if number else ():
        row.update({key: f"{number}.{row[key]}" for key in ("id", "bus", "from_bus", "to_bus") if key in row})
    for bus in tables["buses"]:
        bus["x"] += round(number % columns * 49 * TOWN.block_m)
        bus["y"] += round(number // columns * 32 * TOWN.block_m)
    return tables


def _tie_between(low: dict[str, list[Row]], high: dict[str, list[Row]], axis: str, name: str) -> Row:
    a = max(low["buses"], key=lambda bus: bus[axis])
    b = min(high["buses"], key=lambda bus: math.dist((bus["x"], bus["y"]), (a["x"], a["y"])))
    return {"id": name, "from_bus": a["id"], "to_bus": b["id"], "normally_closed": False}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("buses", type=int, nargs="?")
    parser.add_argument("out", type=Path, nargs="?")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    if arguments.buses is None:
        for name, network in bundled().items():
            (NETWORKS / f"{name}.json").write_text(as_text(network), encoding="utf-8")
    elif arguments.out is None or arguments.buses < SMALLEST:
        parser.error(f"give a number of buses, at least {SMALLEST}, and a file to write")
    else:
        arguments.out.write_text(as_text(region(arguments.buses, arguments.seed)), encoding="utf-8")


if __name__ == "__main__":
    main()
