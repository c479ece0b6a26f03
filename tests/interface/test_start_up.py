"""What keeps the start quick. benchmarks/start_up.py times it."""

import os
import subprocess
import sys

CALLER = """
from restorer.jit import kernel
from callee import twice

@kernel
def four_times(x):
    return twice(twice(x))

print(twice(1.5), four_times(1.5), sum(twice.stats.cache_hits.values()))
"""


def python(code, **settings):
    return subprocess.check_output([sys.executable, "-c", code], text=True, **settings)


def test_a_warm_plan_imports_no_reader_and_no_compiler(tmp_path):
    plan = "import sys, restorer; restorer.plan('tutorial', 'A2', max_iterations=5); print(*sys.modules)"
    environment = os.environ | {"RESTORER_CACHE": str(tmp_path)}
    first, second = (set(python(plan, env=environment).split()) for _ in range(2))
    assert "restorer.formats.readers" in first
    assert not second & {"restorer.formats.readers", "scipy.sparse", "scipy.linalg", "networkx", "numba.np.linalg"}


def test_a_kernel_from_the_cache_can_be_compiled_into_a_new_caller(tmp_path):
    (tmp_path / "callee.py").write_text("from restorer.jit import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n")
    (tmp_path / "caller.py").write_text(CALLER)
    settings = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}}
    python("import callee; callee.twice(1.0)", **settings)
    assert python("import caller", **settings) == "3.0 6.0 1\n"
