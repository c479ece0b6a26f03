"""Service restoration for power distribution networks.

>>> import restorer
>>> plans = restorer.plan("tutorial", faults=["A2"])
>>> plans.plans[0].unserved_kw
0.0
"""

import importlib
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from restorer.api.orders import verify
    from restorer.api.pictures import draw
    from restorer.api.planning import plan
    from restorer.api.studies import study
    from restorer.errors import InputError, RestorerError
    from restorer.formats.load import load_network
    from restorer.formats.pandapower.switching import apply
    from restorer.planning.planner import Planner
    from restorer.plans import Options, Plan, PlanSet, Situation, Step

__all__ = [
    "InputError",
    "Options",
    "Plan",
    "PlanSet",
    "Planner",
    "RestorerError",
    "Situation",
    "Step",
    "__version__",
    "apply",
    "draw",
    "load_network",
    "plan",
    "study",
    "verify",
]

# Each is imported when it is first used, since numba and pandas take a second each.
_HOMES = {
    "api.orders": ("verify",),
    "api.pictures": ("draw",),
    "api.planning": ("plan",),
    "api.studies": ("study",),
    "errors": ("InputError", "RestorerError"),
    "formats.load": ("load_network",),
    "formats.pandapower.switching": ("apply",),
    "planning.planner": ("Planner",),
    "plans": ("Options", "Plan", "PlanSet", "Situation", "Step"),
}

if not TYPE_CHECKING:  # a type checker would take any misspelt name for one of these

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__} - {"TYPE_CHECKING", "importlib"})
