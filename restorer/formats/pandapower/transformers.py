"""pandapower's transformers as an ideal ratio and a pi section."""

import cmath
import math
from dataclasses import replace

from restorer.formats.draft import Row
from restorer.formats.pandapower.net import Record, Refused

SIDES = ("hv", "mv", "lv")


def ratings(unit: Record, full: float | None, fields: tuple[str, str]) -> Row:
    """The normal and emergency ratings, given what pandapower calls 100 %."""
    if not full:
        return {}
    allowed = unit.optional("max_loading_percent", full / 100) or full
    return {fields[0]: min(allowed, full), fields[1]: allowed if allowed > full * (1 + 1e-9) else None}


def two_windings(unit: Record, hv_kv: float, lv_kv: float, *, t_model: bool) -> Row:
    """The fields of a transformer between buses of these nominal voltages."""
    if unit.flag("tap_dependency_table") or unit.flag("tap_dependent_impedance"):
        raise Refused("tap_dependency_table", "an impedance that depends on the tap cannot be modelled")
    position = unit.optional("tap_pos") or 0.0
    rated_hv, rated_lv, shift = _tapped(unit, position)
    parallel, sn_mva = unit.positive("parallel", 1), unit.positive("sn_mva")
    base_ohm = rated_lv**2 / sn_mva / parallel
    z = _impedance(unit.number("vk_percent"), unit.number("vkr_percent")) / 100 * base_ohm
    iron, magnetising = unit.number("pfe_kw", 0) / 1e3 / sn_mva, unit.number("i0_percent", 0) / 100
    y = complex(iron, -math.sqrt(max(magnetising**2 - iron**2, 0))) / base_ohm
    if t_model and y:
        for field in ("leakage_resistance_ratio_hv", "leakage_reactance_ratio_hv"):
            if unit.optional(field) not in (None, 0.5):
                raise Refused(field, "leakage that is not split evenly cannot be modelled")
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
    # pandapower rates each end's current at the winding's voltage. We rate the larger of the two in per unit, where
    # that at the low side is `ratio` times that at the high side. This scale makes the two reach 100 % together.
    ratio = rated_hv / rated_lv * lv_kv / hv_kv
    to_nominal = max(1, ratio) * min(hv_kv / unit.positive("vn_hv_kv"), lv_kv / unit.positive("vn_lv_kv") / ratio)
    full_kva = sn_mva * 1e3 * parallel * unit.positive("df", 1) * to_nominal
    return {
        "r_ohm": z.real,
        "x_ohm": z.imag,
        "g_us": y.real * 1e6,
        "b_us": y.imag * 1e6,
        "shift_deg": shift,
        **ratings(unit, full_kva, ("rating_kva", "emergency_kva")),
        **_ratio_and_taps(unit, position, ratio),
    }


def _impedance(magnitude: float, resistance: float) -> complex:
    if abs(resistance) > abs(magnitude):
        raise Refused("vkr_percent", "should not be above vk_percent")
    return complex(resistance, math.copysign(math.sqrt(magnitude**2 - resistance**2), magnitude))


def changer_type(unit: Record, tap: str = "tap") -> str:
    """pandapower 3 takes no notice of a tap changer with no type. Version 2 had a flag instead."""
    if f"{tap}_changer_type" in unit.fields:
        return unit.text(f"{tap}_changer_type")
    return "Ideal" if unit.flag(f"{tap}_phase_shifter") else "Ratio"


def _tapped(unit: Record, position: float) -> tuple[float, float, float]:
    """The rated voltages of both windings, and the phase shift, with the first tap changer at this position."""
    kv, shift = {side: unit.positive(f"vn_{side}_kv") for side in ("hv", "lv")}, unit.number("shift_degree", 0)
    for tap in ("tap", "tap2"):
        side, given, neutral = unit.text(f"{tap}_side"), unit.optional(f"{tap}_pos"), unit.optional(f"{tap}_neutral")
        if side not in kv or given is None or neutral is None:
            continue
        steps, direction = (position if tap == "tap" else given) - neutral, 1 if side == "hv" else -1
        change, angle = steps * (unit.optional(f"{tap}_step_percent") or 0) / 100, unit.optional(f"{tap}_step_degree")
        if changer_type(unit, tap) == "Ideal":
            shift += direction * (steps * angle if angle else 2 * math.degrees(math.asin(change / 2)))
        elif changer_type(unit, tap) in ("Ratio", "Symmetrical"):
            factor = 1 + cmath.rect(change, math.radians(angle or 0))
            kv[side] *= abs(factor)
            shift += direction * math.degrees(cmath.phase(factor))
    return kv["hv"], kv["lv"], shift


def _ratio_and_taps(unit: Record, position: float, ratio: float) -> Row:
    """Our taps raise the voltage in equal steps. The fit is exact at the present tap, and keeps the user's numbers."""
    below, here, above = (lv / hv for hv, lv, _ in (_tapped(unit, position + move) for move in (-0.5, 0, 0.5)))
    slope = (above - below) / here
    at_zero = 1 - slope * position
    if not slope or not position.is_integer() or at_zero <= 0:
        return {"ratio": ratio}
    ends = [round(end) for end in (unit.optional("tap_min"), position, unit.optional("tap_max")) if end is not None]
    taps = {"tap": int(position), "tap_min": min(ends), "tap_max": max(ends), "tap_step_pu": slope / at_zero}
    return {"ratio": ratio / at_zero, **taps}


def star_of(unit: Record, iron_side: str) -> dict[str, Record]:
    """A three-winding transformer as a two-winding one for each side, joined at a bus of the high voltage."""
    if unit.flag("tap_at_star_point") and unit.optional("tap_pos") not in (None, unit.optional("tap_neutral")):
        raise Refused("tap_at_star_point", "a tap at the star point, off its neutral position, cannot be modelled")
    iron_side = unit.text("loss_side") or iron_side
    if iron_side not in SIDES:
        raise Refused("loss_side", f"iron losses at {iron_side!r} cannot be modelled")
    mva = {side: unit.positive(f"sn_{side}_mva") for side in SIDES}
    # Each side names the short-circuit test between itself and the next.
    tests = {
        side: _impedance(unit.number(f"vk_{side}_percent"), unit.number(f"vkr_{side}_percent"))
        / min(mva[side], mva[SIDES[(number + 1) % 3]])
        for number, side in enumerate(SIDES)
    }
    legs = {}
    for number, side in enumerate(SIDES):
        z = (sum(tests.values()) / 2 - tests[SIDES[(number + 1) % 3]]) * mva[side]
        tapped = unit.text("tap_side") == side and not unit.flag("tap_at_star_point")
        fields = {
            "sn_mva": mva[side],
            "vn_lv_kv": unit.positive(f"vn_{side}_kv"),
            "vk_percent": math.copysign(abs(z), z.imag),
            "vkr_percent": z.real,
            "shift_degree": unit.number(f"shift_{side}_degree", 0),
            "tap_side": ("hv" if side == "hv" else "lv") if tapped else None,
            **({} if side == iron_side else {"pfe_kw": 0, "i0_percent": 0}),
        }
        legs[side] = replace(unit, id=f"{unit.id} {side}", fields=unit.fields | fields)
    return legs
