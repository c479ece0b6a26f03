"""Banks of single-phase transformers, as a balanced power flow must see them."""

from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

from restorer.network.model import Transformer


def find_banks(units: Sequence[Transformer]) -> list[list[int]]:
    """For each unit, the positions of all that share its buses and none of its phases, itself included."""
    between: dict[tuple[str, str], list[int]] = defaultdict(list)
    for index, unit in enumerate(units):
        between[unit.from_bus, unit.to_bus].append(index)
    banks = []
    for index, unit in enumerate(units):
        group = between[unit.from_bus, unit.to_bus]
        phases = "".join(units[member].phases for member in group)
        banks.append(group if len(set(phases)) == len(phases) else [index])
    return banks


def ganged(unit: Transformer, bank: Sequence[Transformer]) -> Transformer:
    """The unit with its bank's mean ratio and setting. At different taps they would drive current round each other."""
    if len(bank) == 1:
        return unit
    first = bank[0]
    tap = min(max(round(fmean(member.tap for member in bank)), first.tap_min), first.tap_max)
    v_set_pu = [member.v_set_pu for member in bank if member.v_set_pu]
    shared = {field: getattr(first, field) for field in ("tap_min", "tap_max", "tap_step_pu", "band_pu", "shift_deg")}
    return unit.model_copy(
        update={
            **shared,
            "tap": tap,
            "ratio": fmean(member.ratio_at(member.tap) for member in bank) * (1 + tap * first.tap_step_pu),
            "v_set_pu": fmean(v_set_pu) if v_set_pu else None,
        }
    )
