"""The load that islands carry with every source lost, and the time to plan them beside the time to load the model."""

import argparse
import json
import time

from restorer.cli.common import open_network
from restorer.planning.planner import Planner
from restorer.plans import Options, Situation


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network")
    began = time.perf_counter()
    planner = Planner(open_network(parser.parse_args().network))
    planner.warm_up()
    loaded = time.perf_counter()
    blackout = Situation(lost_sources=frozenset(source.id for source in planner.network.sources))
    islands = planner.plan(blackout, Options(islands=True)).plans[0].islands
    seconds = time.perf_counter() - loaded
    carried_kw = round(sum(island.load_kw for island in islands))
    times = {"seconds": round(seconds, 2), "over_loading": round(seconds / (loaded - began), 2)}
    print(json.dumps({"islands": len(islands), "carried_kw": carried_kw} | times))


if __name__ == "__main__":
    main()
