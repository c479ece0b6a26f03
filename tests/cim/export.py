"""OpenDSS's own CIM export, and its own solution of the script. Shares no code with the reader."""

import json
import subprocess
import sys

# In a process of its own, since the exporter corrupts the heap on some models.
_PROGRAM = """
import json, sys
from opendssdirect import dss
master, command, answer = sys.argv[1:]
dss.Basic.AllowEditor(False)
dss.Basic.AllowChangeDir(False)
dss(f'redirect "{master}"')
dss("set maxiterations=100 maxcontroliter=100 tolerance=1e-7")
dss("solve")
assert dss.Solution.Converged()
volts = dict(zip(dss.Circuit.AllNodeNames(), map(float, dss.Circuit.AllBusVMag())))
with open(answer, "w") as file:
    json.dump({"losses_kw": dss.Circuit.Losses()[0] / 1000, "volts": volts}, file)
dss(command)
"""


def export(master, xml, command="cim100"):
    """Writes `xml`. Gives `losses_kw`, and `volts` by node."""
    answer = xml.with_suffix(".json")
    arguments = [str(master), f'export {command} file="{xml}"', str(answer)]
    subprocess.run([sys.executable, "-c", _PROGRAM, *arguments], check=True, cwd=xml.parent)
    return json.loads(answer.read_text())
