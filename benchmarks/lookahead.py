"""A plan set that looks 24 hours ahead in quarter hours, beside one for a single moment.

    python benchmarks/lookahead.py [NETWORK...] [--faults 30]

A network with no profiles gets three: homes, offices and shops, dealt out to its loads at random. The single moment is
the network as written, which for those is its peak. Times are CPU times, each the least of three runs taken in turn.
"""

import argparse
import math
import random
import statistics
import time
from datetime import UTC, datetime, timedelta

from restorer.cli.common import open_network
from restorer.network.model import Network, Profile
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation

PEAK_HOURS = {"homes": 19, "offices": 11, "shops": 16}


def with_profiles(network: Network, rng: random.Random) -> Network:
    def factors(peak_hour: float) -> tuple[float, ...]:
        bump = [math.exp(2 * math.cos(2 * math.pi * (step / 4 - peak_hour) / 24) - 2) for step in range(96)]
        return tuple(round(0.4 + 0.6 * each - 0.03 * rng.random(), 4) for each in bump)

    profiles = tuple(Profile(id=name, step_minutes=15, factors=factors(hour)) for name, hour in PEAK_HOURS.items())
    loads = tuple(load.model_copy(update={"profile": rng.choice(profiles).id}) for load in network.loads)
    return network.model_copy(update={"profiles": profiles, "loads": loads})


def cpu_ms(planner: Planner, situation: Situation) -> float:
    started = time.process_time()
    planner.plan(situation, Options())
    return 1000 * (time.process_time() - started)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=["tutorial", "town", "county", "simbench:1-MV-urban--0-sw"])
    parser.add_argument("--faults", type=int, default=30)
    arguments = parser.parse_args()
    print("| Network | One moment, ms | A day ahead, ms | Ratio of totals | Median ratio | Worst ratio |")
    print("|---" * 6 + "|")
    for name in arguments.networks:
        rng, network = random.Random(0), open_network(name, None)
        planner = Planner(network if network.profiles else with_profiles(network, rng))
        planner.warm_up()
        sections, pairs = planner.sections, []
        loaded = [section for section in range(len(sections)) if sections.load_kw[section]]
        for section in rng.sample(loaded, min(arguments.faults, len(loaded))):
            now = Situation(faults=(sections.location(section),))
            at = datetime(2016, 1, 2, tzinfo=UTC) + timedelta(minutes=15 * rng.randrange(360 * 96))
            ahead = now.model_copy(update={"at": at, "hold_hours": 24})
            runs = [(cpu_ms(planner, now), cpu_ms(planner, ahead)) for _ in range(3)]
            pairs.append((min(run[0] for run in runs), min(run[1] for run in runs)))
        one_ms, day_ms = (statistics.mean(each) for each in zip(*pairs, strict=True))
        ratios = [day / one for one, day in pairs]
        figures = one_ms, day_ms, day_ms / one_ms, statistics.median(ratios), max(ratios)
        print(f"| {name} | " + " | ".join(f"{figure:.1f}" for figure in figures) + " |", flush=True)


if __name__ == "__main__":
    main()
