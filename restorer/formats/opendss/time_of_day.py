"""Scripts that end in a mode that follows load shapes. Plans are made for one moment of them."""

import numpy as np

from restorer.arrays import Complexes
from restorer.formats.opendss.engine import WHOLE_MATRIX, Engine, each, protection_held, solve_snapshot
from restorer.formats.opendss.notes import Notes

_MODES = {1: "daily", 2: "yearly", 6: "duty"}
_FLAT = "restorer-flat"


def is_time_mode(word: str) -> bool:
    return word.lower().startswith(("da", "y", "du"))


def time_mode(dss: Engine) -> str | None:
    return _MODES.get(dss.Solution.Mode())


def in_time_mode(dss: Engine) -> bool:
    return dss.Solution.Mode() in _MODES


def solve_last_step(dss: Engine) -> None:
    """As `Solve`, but of a run through time only the last step is solved: a year of them would take minutes."""
    solution = dss.Solution
    steps, step_s = solution.Number(), solution.StepSize()
    if timed := in_time_mode(dss):
        solution.DblHour(solution.DblHour() + (steps - 1) * step_s / 3600)
        solution.Number(1)
    with protection_held(dss):
        solve_snapshot(dss)  # only the last state has to converge, and it is solved again
    if timed:
        solution.Number(steps)


def stop_the_clock(dss: Engine, notes: Notes) -> None:
    """Go where `Solve` would after this script, stay there, and give each load the size that it then has."""
    solution = dss.Solution
    solve_last_step(dss)
    solution.Number(1)
    solution.StepSize(0.0)
    # All loads are about to be fixed, so those that the script has fixed get a shape that says so.
    dss.Text.Command(f"new loadshape.{_FLAT} npts=1 interval=1 mult=[1]")
    for name in [name for name in each(dss, "load") if dss.Properties.Value("status").lower() == "fixed"]:
        dss.Text.Command(f'edit "load.{name}" yearly={_FLAT} daily={_FLAT} duty={_FLAT}')
    shaped = _admittances(dss, "")
    written = _admittances(dss, "status=fixed")  # such a load follows neither its shape nor the load multiplier
    for name, now, base in zip(list(each(dss, "load")), shaped, written, strict=True):
        dss.Loads.Name(name)
        p_kw, q_kvar = dss.Loads.kW(), dss.Loads.kvar()
        dss.Loads.kW(p_kw * now.real / base.real if base.real else p_kw)
        dss.Loads.kvar(q_kvar * now.imag / base.imag if base.imag else q_kvar)
    notes.add(
        "warning",
        f"the script ends in {_MODES[solution.Mode()]} mode, so loads and generators stand as at hour "
        f"{solution.DblHour():g}, where one more Solve ends; end it with 'Set mode=snapshot' for their written sizes",
    )


def _admittances(dss: Engine, edit: str) -> Complexes:
    """Of each load, which the engine works out from the power that it is to draw now."""
    dss.Text.Command(f"batchedit load..* {edit}")
    dss.Solution.BuildYMatrix(WHOLE_MATRIX, False)
    return np.array([complex(*dss.CktElement.YPrim()[:2]) for _ in each(dss, "load")])
