"""Print each published figure of the four studies beside ours. Exits with 1 if one is missed."""

import argparse
import json
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.published_figures import LONG, QUICK


def main():
    groups = {group.__name__: group for group in QUICK + LONG}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true", help="one JSON line a figure")
    parser.add_argument("--quick", action="store_true", help="leave out the long searches")
    parser.add_argument("--only", choices=groups, action="append", help="one group of figures; may be repeated")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    chosen = [groups[name] for name in arguments.only or ()] or (QUICK if arguments.quick else QUICK + LONG)
    missed = False
    for group in chosen:
        for figure in group(arguments.seed):
            missed |= not figure["passed"]
            print(json.dumps(figure) if arguments.json else as_text(**figure), flush=True)
    return int(missed)


def as_text(name, passed, **values):
    shown = ", ".join(f"{key.replace('_', ' ')} {value}" for key, value in values.items() if value is not None)
    return f"{'ok    ' if passed else 'MISSED'} {name}: {shown}"


if __name__ == "__main__":
    sys.exit(main())
