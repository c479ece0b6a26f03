"""Test networks written as a line of text, so that a test shows its topology.

    grid("S1 -B1- a -s1- b -/t- c -B2- S2", loads={"a": 100, "b": 200})

Buses whose names start with S hold a source. Between two buses, `-NAME-` is a closed switch and `-/NAME-` an open one,
each followed by a line named `NAME.line`; B, R and F at the start make it a breaker, recloser or fuse. `=NAME=` is a
line alone. Commas start a new chain. A load is named `BUS.load`, a source `BUS.source`.
"""

from restorer.network.checks import build_network

KINDS = {"B": "breaker", "R": "recloser", "F": "fuse"}


def grid_data(text, loads=None, *, r_ohm=0.5, x_ohm=0.5, v_min_pu=0.95, change=None, **tables):
    """`change` maps element ids to fields; `tables` adds rows to a table, or sets a top-level field."""
    buses, lines, switches = {}, [], []
    for chain in text.split(","):
        words = chain.split()
        buses |= dict.fromkeys(words[::2])
        for a, link, b in zip(words[:-1:2], words[1::2], words[2::2], strict=True):
            name, start = link.strip("-=/"), a
            if link.startswith("-"):
                start = f"{name}.bus"
                buses[start] = None
                switch = {"id": name, "from_bus": a, "to_bus": start, "normally_closed": "/" not in link}
                switches.append({**switch, "kind": KINDS.get(name[0], "switch")})
                name += ".line"
            lines.append({"id": name, "from_bus": start, "to_bus": b, "r_ohm": r_ohm, "x_ohm": x_ohm})
    data = {
        "format": "restorer-network/1",
        "name": "test",
        "limits": {"v_min_pu": v_min_pu, "v_max_pu": 1.05},
        "buses": [{"id": bus, "kv": 10.0} for bus in sorted(buses, key=lambda bus: "." in bus)],
        "sources": [{"id": f"{bus}.source", "bus": bus} for bus in buses if bus.startswith("S") and "." not in bus],
        "lines": lines,
        "switches": switches,
        "loads": [{"id": f"{bus}.load", "bus": bus, "p_kw": kw, "q_kvar": kw / 4} for bus, kw in (loads or {}).items()],
    }
    for table, rows in tables.items():
        data[table] = data.get(table, []) + rows if isinstance(rows, list) else rows
    for rows in data.values():
        for row in rows if isinstance(rows, list) else ():
            row.update((change or {}).get(row["id"], {}))
    return data


def grid(text, loads=None, *, radial=True, **options):
    return build_network(grid_data(text, loads, **options), "test", radial=radial)
