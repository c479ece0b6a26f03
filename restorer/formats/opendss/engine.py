"""A private OpenDSS engine that opens no window, starts no program and stays in the working directory."""

import json
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from restorer.formats.opendss.library import import_opendss

Engine = Any  # an OpenDSSDirect.py context

PROTECTION = ("relay", "recloser", "fuse")
WHOLE_MATRIX = 2  # for `BuildYMatrix`
_STATIC_CONTROLS, _CONTROLS_OFF = 0, -1
_ITERATIONS = 200


def new_engine(owner: object) -> Engine:
    """An engine whose circuit is freed along with `owner`."""
    first = import_opendss().OpenDSSDirect(prefer_lists=False)
    for permit in (first.Basic.AllowChangeDir, first.Basic.AllowEditor, first.Basic.AllowDOScmd):
        permit(False)  # these hold for the whole process
    dss = first.NewContext()
    dss.Basic.AllowForms(False)
    weakref.finalize(owner, dss.Basic.ClearAll).atexit = False  # the library never frees a context
    return dss


def each(dss: Engine, kind: str) -> Iterator[str]:
    """Make each enabled element of a class the active one in turn, and give its name."""
    dss.Circuit.SetActiveClass(kind)
    for name in dss.ActiveClass.AllNames() if dss.ActiveClass.Count() else ():
        dss.Circuit.SetActiveElement(f"{kind}.{name}")
        if dss.CktElement.Enabled():
            yield name


def enable(dss: Engine, element: str, enabled: bool) -> None:
    dss.Circuit.SetActiveElement(element)
    dss.CktElement.Enabled(enabled)


def number(dss: Engine, name: str) -> float:
    """A property of the active element."""
    return float(dss.Properties.Value(name))


def words(dss: Engine, name: str) -> list[str]:
    """A property of the active element that is an array."""
    return str(dss.Properties.Value(name)).strip("[]").replace(",", " ").lower().split()


def numbers(dss: Engine, name: str) -> list[float]:
    return [float(word) for word in words(dss, name)]


def stated_properties(dss: Engine) -> list[str]:
    """Those of the active object that the script sets, in its order."""
    return list(json.loads(dss.Element.ToJSON(0)))


def controls_act(dss: Engine) -> bool:
    return bool(dss.Solution.ControlMode() != _CONTROLS_OFF)


def solve_snapshot(dss: Engine, control_rounds: int = _ITERATIONS) -> str | None:
    """Solve until the controls rest. The answer is why that failed, or None."""
    solution = dss.Solution
    if controls_act(dss):
        solution.ControlMode(_STATIC_CONTROLS)
    solution.MaxIterations(_ITERATIONS)
    solution.MaxControlIterations(control_rounds)
    try:
        solution.Solve()
    except dss.DSSException as error:
        return reason(error)
    return None if solution.Converged() else f"no convergence in {_ITERATIONS} iterations"


@contextmanager
def protection_held(dss: Engine) -> Iterator[None]:
    """A recloser whose model gives no setting trips at 1 A, which would rewrite the switch positions."""
    devices = [f"{kind}.{name}" for kind in PROTECTION for name in each(dss, kind)]
    for device in devices:
        enable(dss, device, False)
    yield
    for device in devices:
        enable(dss, device, True)


def reason(error: Exception) -> str:
    """The engine's message on one line."""
    return " ".join(str(error.args[-1]).split())[:300]
