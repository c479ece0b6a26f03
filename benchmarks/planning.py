"""Start-up times, the share of planning that the loading margin takes, and the equivalent's error.

python benchmarks/planning.py [NETWORK]
"""

import random
import statistics
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from restorer.cli.common import open_network
from restorer.planning.planner import Planner
from restorer.planning.search.probe import Probe
from restorer.plans import Situation
from tests.flow.test_equivalent import errors, is_tenable, transfers


def command_s(*words: str) -> float:
    def once() -> float:
        started = time.perf_counter()
        subprocess.run([sys.executable, "-m", "restorer", *words], check=True, capture_output=True)
        return time.perf_counter() - started

    return statistics.median(once() for _ in range(5))


def margin_share(planner: Planner) -> tuple[float, float]:
    """(the margins' time over all other planning time, the median plan set in ms), over a fault in each section."""
    margin, spent_s = Probe.loading_margin, []

    def timed(probe: Probe) -> float | None:
        started = time.perf_counter()
        try:
            return margin(probe)
        finally:
            spent_s.append(time.perf_counter() - started)

    Probe.loading_margin = timed
    faults = map(planner.sections.location, range(len(planner.sections)))
    times_ms = [planner.plan(Situation(faults=[fault])).compute_ms for fault in faults]
    Probe.loading_margin = margin
    return sum(spent_s) / (sum(times_ms) / 1000 - sum(spent_s)), statistics.median(times_ms)


def main() -> None:
    source = sys.argv[1] if len(sys.argv) > 1 else "county"
    planner = Planner(open_network(source))
    planner.warm_up()
    print(f"restorer --help: {command_s('--help'):.2f} s")
    fault = planner.sections.location(int(planner.sections.load_kw.argmax()))
    print(f"restorer plan {source} --fault {fault}: {command_s('plan', source, '--fault', fault):.2f} s")
    share, median_ms = margin_share(planner)
    print(f"a fault in each section: median {median_ms:.1f} ms; the margin adds {share:.1%}")
    normal = errors(planner, planner.sections.normally_closed)
    after = np.array([errors(planner, s) for s in transfers(planner, random.Random(1)) if is_tenable(planner, s)])
    print(f"the equivalent's error, normal state: {normal[0]:.5%} of the losses, {normal[1]:.1e} pu")
    print(f"the worst of {len(after)} transfers: {after[:, 0].max():.3%} of the losses, {after[:, 1].max():.1e} pu")


if __name__ == "__main__":
    main()
