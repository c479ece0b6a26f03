"""How long a checked plan set takes on an OpenDSS model, for a fault in each section in turn.

    python benchmarks/unbalanced.py MASTER.dss [--every N] [--json]

Beside the times stands that of OpenDSS's own first solve of the same model, taken in the same run.
"""

import argparse
import json
import statistics
import time
from pathlib import Path

from restorer.formats.load import load_network
from restorer.formats.opendss.library import import_opendss
from restorer.planning.planner import Planner
from restorer.plans import Situation

TARGET_S = 2.0


def first_solve_s(master):
    engine = import_opendss().dss.NewContext()
    engine.Text.Commands(f'redirect "{master.resolve()}"\nset maxiterations=200 maxcontroliter=200')
    started = time.perf_counter()
    engine.Solution.Solve()
    return time.perf_counter() - started


def plan_each(planner, every):
    solve, solves = planner.model.solve, []

    def counted(*arguments):
        solves.append(None)
        return solve(*arguments)

    planner.model.solve = counted
    for section in range(0, len(planner.sections), every):
        solves.clear()
        fault = planner.sections.location(section)
        plan_set = planner.plan(Situation(faults=(fault,)))
        yield {"fault": fault, "s": plan_set.compute_ms / 1000, "solves": len(solves)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("master", type=Path)
    parser.add_argument("--every", type=int, default=1, help="fault only every Nth section")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    started = time.perf_counter()
    planner = Planner(load_network(arguments.master))
    planner.warm_up()
    ready_s = time.perf_counter() - started
    cases = sorted(plan_each(planner, arguments.every), key=lambda case: case["s"])
    median_s = statistics.median(case["s"] for case in cases)
    figures = {
        "cases": len(cases),
        "ready_s": round(ready_s, 2),
        "median_s": round(median_s, 3),
        "slowest_s": round(cases[-1]["s"], 3),
        "median_over_first_solve": round(median_s / first_solve_s(arguments.master), 2),
        "median_solves": statistics.median(case["solves"] for case in cases),
        "most_solves": max(case["solves"] for case in cases),
        "over_target": [case["fault"] for case in cases if case["s"] > TARGET_S],
    }
    print(json.dumps(figures) if arguments.json else "\n".join(f"{name}: {value}" for name, value in figures.items()))


if __name__ == "__main__":
    main()
