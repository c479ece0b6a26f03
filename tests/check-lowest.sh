#!/usr/bin/env bash
# Installs the last commit with the lowest allowed version of each direct dependency, and runs every command.
# With a folder as its argument, it keeps the environment there.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=${1:-$(mktemp -d)}
[[ $# == 1 ]] || trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
unset PYTHONPATH

"${PYTHON:-python3}" -m venv lowest
lowest/bin/python - "$checkout/pyproject.toml" >lowest.txt <<'PYTHON'
import re, sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
for needs in (project["dependencies"], *project["optional-dependencies"].values()):
    for need in needs:
        if bound := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", need):
            print(f"{bound[1]}=={bound[2]}")
PYTHON
rm -rf source && mkdir source
git -C "$checkout" archive HEAD | tar -x -C source
lowest/bin/pip install -q --no-compile -c lowest.txt './source[all]'

rm -rf work && mkdir work && cd work
RESTORER_CACHE=off ../lowest/bin/python "$checkout/tests/interface/smoke.py"
echo "== The lowest versions work"
