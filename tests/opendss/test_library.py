import os
import subprocess
import sys

from tests.support.opendss import write_model

PROGRAM = """
import os, sys
from concurrent.futures import ThreadPoolExecutor

from restorer.flow.full_model import Conditions
from restorer.flow.opendss import OpenDssModel
from restorer.formats.load import load_network
from restorer.network.sections import Sections

os.environ["BEFORE"] = "kept"
sections = Sections(load_network(sys.argv[1]))
model = OpenDssModel(sections)
os.environ.update({f"AFTER_{number}": "set" for number in range(2000)})
with ThreadPoolExecutor(1) as pool:
    flow = pool.submit(model.solve, sections.normally_closed, Conditions.normal(sections), 0).result()
print(round(flow.load_kw), flush=True)
os.system("echo $BEFORE $AFTER_1999")
"""


def test_a_new_thread_can_solve_after_the_environment_has_grown(tmp_path):
    scribbling = {"MALLOC_PERTURB_": "165"}  # glibc overwrites what it frees, so a stale address always crashes
    command = [sys.executable, "-c", PROGRAM, write_model(tmp_path)]
    result = subprocess.run(command, env=os.environ | scribbling, capture_output=True, text=True, timeout=300)
    assert (result.returncode, result.stdout.split()) == (0, ["1800", "kept", "set"]), result.stderr
