"""Time the headroom of every bus of a network, with the kernels loaded. The aim on `county` is under 5 s."""

import argparse
import json
import time

from restorer.cli.common import open_network
from restorer.studies.headroom import Rules, bus_headroom
from restorer.studies.state import State


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", nargs="?", default="county")
    network = open_network(parser.parse_args().network, radial=False)
    bus_headroom(State.normal(network), Rules([network.sources[0].bus]))
    clock, processor = time.perf_counter(), time.process_time()
    found = bus_headroom(State.normal(network))
    seconds, cpu_seconds = time.perf_counter() - clock, time.process_time() - processor
    line = {"network": network.name, "buses": len(found.kw_by_bus), "seconds": round(seconds, 2)}
    print(json.dumps(line | {"cpu_seconds": round(cpu_seconds, 2)}))


if __name__ == "__main__":
    main()
