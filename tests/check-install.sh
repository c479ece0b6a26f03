#!/usr/bin/env bash
# Installs the last commit as users would, outside the checkout, and runs it. Takes some minutes: each install compiles
# the kernels. Run as root, it runs the read-only install as `nobody`, who must be able to read $PYTHON.
set -euo pipefail

checkout=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
scratch=$(mktemp -d)
trap 'chmod -R u+w "$scratch" && rm -rf "$scratch"' EXIT
chmod 755 "$scratch"
cd "$scratch"
unset PYTHONPATH NUMBA_CACHE_DIR XDG_CACHE_HOME

install_into() {
  "$python" -m venv "$1"
  "$1/bin/pip" install -q -c "$checkout/constraints.txt" "$2"
}

# try_out COMMAND...: the command is `restorer`, perhaps behind a change of user
try_out() {
  timeout 900 "$@" demo </dev/null
  timeout 900 "$@" study county --json >plans.jsonl
  "$python" - <<'PYTHON'
import json
sets = [json.loads(line) for line in open("plans.jsonl")]
assert len(sets) > 100 and all(each["plans"] for each in sets), "the study is not whole"
print(f"study county: {len(sets)} plan sets")
PYTHON
}

# follow_tutorial ENVIRONMENT
follow_tutorial() (
  "$1/bin/pip" install -q -c "$checkout/constraints.txt" 'restorer[pandapower,excel]' nbclient ipykernel  # adds the extras
  export PATH=$scratch/$1/bin:$PATH
  mkdir "$1-tutorial" && cd "$1-tutorial"
  timeout 1800 python "$checkout/tests/interface/tutorial.py"
  cp "$checkout/docs/tutorial.ipynb" .
  timeout 1800 jupyter execute --inplace tutorial.ipynb
  grep -q 'image/svg+xml' tutorial.ipynb && grep -q '<table' tutorial.ipynb
)

echo "== From a git URL"
install_into from-git "git+file://$checkout@$(git -C "$checkout" rev-parse HEAD)"
try_out from-git/bin/restorer
follow_tutorial from-git

echo "== From a wheel, with no extras, read-only, with no home folder"
mkdir source
git -C "$checkout" archive HEAD | tar -x -C source
from-git/bin/pip wheel -q --no-deps -w wheels ./source
rm -rf source
install_into from-wheel wheels/restorer-*.whl
chmod -R a-w from-wheel
homeless=(env HOME=/nonexistent)
if [[ $(id -u) == 0 ]]; then homeless+=(setpriv --reuid nobody --regid nogroup --clear-groups); fi
touch installed
try_out "${homeless[@]}" from-wheel/bin/restorer
[[ -z $(find from-wheel -newer installed) ]] || { echo "the run wrote into the install" >&2 && exit 1; }
chmod -R u+w from-wheel
follow_tutorial from-wheel

echo "== Both installs work"
