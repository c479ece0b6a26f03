"""How long a warm `restorer plan` takes, beside the import of numba: `python benchmarks/start_up.py`."""

import resource
import statistics
import subprocess
import sys
import time

ROUNDS = int(sys.argv[1]) if len(sys.argv) > 1 else 9
REFERENCE = 'python -c "import numba"'
COMMANDS = {
    REFERENCE: ["-c", "import numba"],
    "restorer plan town --fault E1": ["-m", "restorer", "plan", "town", "--fault", "E1"],
    "restorer --help": ["-m", "restorer", "--help"],
    'python -c "import restorer"': ["-c", "import restorer"],
}


def seconds(words):
    """Wall clock, and processor."""
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL)
    wall, after = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    return wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


rounds = [{name: seconds(words) for name, words in COMMANDS.items()} for _ in range(ROUNDS + 1)][1:]  # the first warms
medians = {name: [statistics.median(each[name][kind] for each in rounds) for kind in (0, 1)] for name in COMMANDS}
for name, (wall, processor) in medians.items():
    ratios = wall / medians[REFERENCE][0], processor / medians[REFERENCE][1]
    print(f"{name:<32}{wall:6.2f} s, {ratios[0]:.2f} times; processor {processor:.2f} s, {ratios[1]:.2f} times")
