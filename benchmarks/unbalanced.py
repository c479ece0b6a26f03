"""How long a checked plan set takes on an OpenDSS model, for a fault in each section in turn.

    python benchmarks/unbalanced.py MASTER.dss [--every N] [--command TEXT] [--json]

Beside each plan set, plain OpenDSS solves again after one switching: it opens the device that trips, and closes it.
Its solves that do not converge are left out, which only lowers its time. Times are processor time.
"""

import argparse
import contextlib
import json
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from restorer.formats.load import load_network
from restorer.formats.opendss.library import import_opendss
from restorer.planning.planner import Planner
from restorer.plans import Situation


def plain_engine(master, commands, scratch):
    engine = import_opendss().dss.NewContext()
    engine.Basic.DataPath(scratch)
    engine.Text.Commands([f'redirect "{master.resolve()}"', "set maxiterations=200 maxcontroliter=200", *commands])
    engine.Solution.Solve()
    return engine


def solves_again_s(engine, switch):
    for action in ("open", "close"):
        started = time.process_time()
        engine.Text.Command(f"{action} line.{switch} 1")
        with contextlib.suppress(engine.DSSException):
            engine.Solution.Solve()
            if engine.Solution.Converged():
                yield time.process_time() - started


def plan_each(planner, engine, every):
    solve, solves = planner.model.solve, []

    def counted(*arguments):
        solves.append(None)
        return solve(*arguments)

    planner.model.solve = counted
    for section in range(0, len(planner.sections), every):
        solves.clear()
        fault, started = planner.sections.location(section), time.process_time()
        plan_set = planner.plan(Situation(faults=(fault,)))
        spent_s = time.process_time() - started
        theirs = [each for switch in plan_set.tripped[:1] for each in solves_again_s(engine, switch)]
        yield {"s": spent_s, "solves": len(solves), "opendss_s": theirs}


def measure(master, every=1, commands=()):
    planner = Planner(load_network(master))
    planner.warm_up()
    with TemporaryDirectory() as scratch:
        cases = list(plan_each(planner, plain_engine(master, commands, scratch), every))
    median_s = statistics.median(case["s"] for case in cases)
    quick_s, opendss_s, _ = statistics.quantiles(each for case in cases for each in case["opendss_s"])
    return {
        "cases": len(cases),
        "median_s": round(median_s, 3),
        "slowest_s": round(max(case["s"] for case in cases), 3),
        "opendss_solves_again_s": round(opendss_s, 4),
        "median_over_opendss": round(median_s / opendss_s, 2),
        "median_over_its_lower_quartile": round(median_s / quick_s, 2),
        "median_solves": statistics.median(case["solves"] for case in cases),
        "most_solves": max(case["solves"] for case in cases),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("master", type=Path)
    parser.add_argument("--every", type=int, default=1, help="fault only every Nth section")
    parser.add_argument("--command", action="append", default=[], help="for plain OpenDSS, before it solves")
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()

    figures = measure(arguments.master, arguments.every, arguments.command)
    print(json.dumps(figures) if arguments.json else "\n".join(f"{name}: {value}" for name, value in figures.items()))


if __name__ == "__main__":
    main()
