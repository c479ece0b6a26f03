"""Three feeders with round numbers, small enough to follow by hand.

          CB-A A1 -S-A2- A2 -S-A3- A3 -S-A4- A4 ..T1.. C3 S-C3
    WEST                 :T4       :T3                      C2 -S-C2- C1 CB-C  EAST
          CB-B B1 -S-B2- B2 -R-B3- B3 -S-B4- B4 ..T2.. C4 S-C4

T4 and S-C2 are worked by hand. A3 is a hospital.
"""

from random import Random

from feeders.district import KV, Row

# Section: the bus that feeds it, its switch, its place, and its load in kW.
_SECTIONS = {
    "A1": ("WEST", "CB-A", (1, 1), 600),
    "A2": ("A1", "S-A2", (2, 1), 500),
    "A3": ("A2", "S-A3", (3, 1), 700),
    "A4": ("A3", "S-A4", (4, 1), 400),
    "B1": ("WEST", "CB-B", (1, -1), 500),
    "B2": ("B1", "S-B2", (2, -1), 600),
    "B3": ("B2", "R-B3", (3, -1), 400),
    "B4": ("B3", "S-B4", (4, -1), 500),
    "C1": ("EAST", "CB-C", (7, 0), 600),
    "C2": ("C1", "S-C2", (6, 0), 400),
    "C3": ("C2", "S-C3", (5, 1), 500),
    "C4": ("C2", "S-C4", (5, -1), 300),
}
_SUBSTATIONS = {"WEST": (0, 0), "EAST": (8, 0)}
_TIES = {"T1": ("A4", "C3"), "T2": ("B4", "C4"), "T3": ("A3", "B3"), "T4": ("A2", "B2")}
_RATINGS_A = {"CB-A": 150, "CB-B": 130, "CB-C": 135}  # 1 A is about 23 kW
_MANUAL = ("T4", "S-C2")
_KINDS = {"C": "breaker", "R": "recloser"}


def tutorial_tables(seed: int) -> dict[str, list[Row]]:
    rng = Random(seed)
    places = _SUBSTATIONS | {name: place for name, (_, _, place, _) in _SECTIONS.items()}
    tables: dict[str, list[Row]] = {
        "buses": [{"id": name, "kv": KV, "x": 1000 * x, "y": 1000 * y} for name, (x, y) in places.items()],
        "sources": [{"id": name, "bus": name} for name in _SUBSTATIONS],
        "lines": [],
        "switches": [],
        "loads": [],
    }

    def link(switch: str, a: str, b: str, line: str) -> None:
        """A switch at `a`, then a line to `b`."""
        terminal = f"{switch}.t"
        x, y = (600 * near + 400 * far for near, far in zip(places[a], places[b], strict=True))
        tables["buses"].append({"id": terminal, "kv": KV, "x": x, "y": y})
        state = {"normally_closed": switch not in _TIES, "kind": _KINDS.get(switch[0], "switch")}
        tables["switches"].append(
            {"id": switch, "from_bus": a, "to_bus": terminal, **state, "remote": switch not in _MANUAL}
        )
        conductor = {"r_ohm": 0.27, "x_ohm": 0.39, "max_a": _RATINGS_A.get(switch, 200)}
        tables["lines"].append({"id": line, "from_bus": terminal, "to_bus": b, **conductor})

    for name, (above, switch, _, p_kw) in _SECTIONS.items():
        link(switch, above, name, f"L-{name}")
        who = (
            {"priority": True, "customers": 1}
            if name == "A3"
            else {"customers": p_kw // 100 * (25 + int(15 * rng.random()))}
        )
        tables["loads"].append({"id": f"LD-{name}", "bus": name, "p_kw": p_kw, "q_kvar": p_kw * 3 // 10, **who})
    for switch, (a, b) in _TIES.items():
        link(switch, a, b, f"L-{switch}")
    return tables


def evening_tables(seed: int) -> dict[str, list[Row]]:
    """Feeder B serves offices, and the rest homes, which peak from 17:00 to 21:00. The hospital's load is steady."""
    tables = tutorial_tables(seed)
    for load in tables["loads"]:
        if not load.get("priority"):
            load["profile"] = "offices" if load["bus"].startswith("B") else "homes"
    hourly = {
        "homes": [0.5] * 6 + [0.7, 0.9, 0.8] + [0.7] * 7 + [0.8, 1.2, 1.25, 1.25, 1.15, 0.9, 0.7, 0.6],
        "offices": [0.4] * 7 + [0.6, 0.9] + [1.0] * 7 + [0.9, 0.8, 0.6] + [0.5] * 5,
    }
    return {**tables, "profiles": [{"id": id, "step_minutes": 60, "factors": each} for id, each in hourly.items()]}


def rural_tables(seed: int) -> dict[str, list[Row]]:
    """Lines so long that voltage binds before current, above all beyond T1. A capacitor at C3 stands switched off."""
    tables = tutorial_tables(seed)
    for line in tables["lines"]:
        times = 30 if line["id"] == "L-T1" else 4
        line.update(r_ohm=round(times * line["r_ohm"], 2), x_ohm=round(times * line["x_ohm"], 2))
    return {**tables, "shunts": [{"id": "CAP-C3", "bus": "C3", "q_kvar": 900, "step": 0, "max_step": 1}]}
