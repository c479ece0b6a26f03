"""How long a model takes to load, over what its own tool takes to read and solve it.

    python -m benchmarks.loading [MODEL ...] [--buses 20000] [--repeats 3] [--json]

A model is an OpenDSS master file or pandapower's JSON. With none, one of each is generated. Each figure is the least
CPU time of several new processes. Start-up, which is the same work on a tiny model, is timed apart and comes first.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.large_feeder import write_model, write_pandapower

_TINY_SCRIPT = """New Circuit.tiny basekv=10 bus1=s
New Line.k bus1=s bus2=a switch=yes
New Relay.k monitoredobj=line.k phasetrip=100
New Line.l bus1=a bus2=b
New Load.b bus1=b kv=10 kw=10
"""


def own_tool(model):
    if model.suffix.lower() == ".dss":
        from restorer.formats.opendss.library import import_opendss

        engine = import_opendss().dss.NewContext()
        engine.Basic.AllowEditor(False)
        engine.Text.Commands(f'redirect "{model}"\nset maxiterations=200 maxcontroliter=200')
        engine.Solution.Solve()
    else:
        import pandapower

        pandapower.runpp(pandapower.from_json(str(model)), numba=False)
    return {"own_s": time.process_time()}


def ours(model):
    from restorer.formats.load import load_network
    from restorer.planning.planner import Planner

    network = load_network(model)
    loaded = time.process_time()
    Planner(network).warm_up()
    return {"network_s": loaded, "planner_s": time.process_time()}


def in_this_process(what, tiny, model):
    run = {"own": own_tool, "ours": ours}[what]
    os.chdir(Path(tiny).parent)  # plain OpenDSS writes the traces that a script asks for
    run(Path(tiny))
    started = time.process_time()
    print(json.dumps({"start_up_s": started} | {name: at - started for name, at in run(Path(model)).items()}))


def child(cache, *arguments):
    """What it prints last, and the CPU time of the whole process."""
    before = sum(os.times()[2:4])
    environment = os.environ | {"RESTORER_CACHE": str(cache)}
    done = subprocess.run([sys.executable, "-m", *map(str, arguments)], env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout.splitlines()[-1]), sum(os.times()[2:4]) - before


def measure(model, folder):
    tiny = folder / f"tiny{model.suffix.lower()}"
    if tiny.suffix == ".dss":
        tiny.write_text(_TINY_SCRIPT)
    elif not tiny.exists():
        write_pandapower(tiny, 4)
    caches = [tempfile.mkdtemp(dir=folder) for _ in range(2)]
    times = {"own_s": child(caches[0], "benchmarks.loading", "--child", "own", tiny, model)[0]["own_s"]}
    for turn in ("first", "cached"):
        found, _ = child(caches[0], "benchmarks.loading", "--child", "ours", tiny, model)
        times |= {f"{turn}_{name}": seconds for name, seconds in found.items()}
        report, times[f"{turn}_check_s"] = child(caches[1], "restorer", "check", model, "--json")
    return times | {"buses": report["read"]["buses"]}


def figures(model, folder, repeats):
    runs = [measure(model, folder) for _ in range(repeats)]
    least = {name: min(run[name] for run in runs) for name in runs[0]}
    ratios = {f"first_{what}_over_own": least[f"first_{what}_s"] / least["own_s"] for what in ("network", "planner")}
    for what in ("network", "planner", "check"):
        ratios[f"cached_{what}_over_first"] = least[f"cached_{what}_s"] / least[f"first_{what}_s"]
    return {"model": f"{model.parent.name}/{model.name}"} | {k: round(v, 2) for k, v in (least | ratios).items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", type=Path)
    parser.add_argument("--buses", type=int, default=20_000, help="of the generated models")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--child", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.child:
        in_this_process(*arguments.child)
        return
    with tempfile.TemporaryDirectory() as scratch:
        (generated := Path(scratch, "generated")).mkdir()
        models = [model.resolve() for model in arguments.models] or [
            write_model(generated, arguments.buses),
            write_pandapower(generated / "net.json", arguments.buses),
        ]
        for model in models:
            found = figures(model, Path(scratch), arguments.repeats)
            print(json.dumps(found, indent=None if arguments.json else 1), flush=True)


if __name__ == "__main__":
    main()
