"""The parts of the equivalent, and the three ways in which they combine: lateral, series and parallel.

All is per unit, and holds for one lane: one phase, with the generators either off or on.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

# A missing phase is a conductor that carries nothing: any load behind it then shows as a collapse of voltage.
NO_CONDUCTOR = 1e4 + 0j
# Stands for the direction of a typical current, when the tighter of two ratings is chosen.
_TYPICAL = complex(0.95, -0.31)


@dataclass(slots=True)
class Point:
    """A bus, with all that has been folded into it. At voltage v it draws load + shunt * v^2 + inner_loss / v^2."""

    load: complex
    shunt: complex
    # The voltages between which this bus, and all that is folded into it, is within limits.
    floor: float
    ceiling: float
    floor_gauge: int  # the element that sets the floor
    ceiling_gauge: int
    dip: float = 0.0  # the part of the floor that grows with load
    inner_loss: complex = 0j

    def power(self, v_pu: float) -> complex:
        return self.load + self.shunt * v_pu**2 + self.inner_loss / v_pu**2


class Rating(NamedTuple):
    """The tightest conductor of a corridor: it carries what is sent into the corridor, plus `offset`."""

    limit: float = math.inf
    offset: complex = 0j
    gauge: int = -1

    @property
    def spare(self) -> float:
        return self.limit - (self.offset * _TYPICAL).real


class Regulation(NamedTuple):
    v_set: float
    half_band: float
    least_gain: float
    most_gain: float


class Corridor(NamedTuple):
    """Seen from one end: V_far = gain * V_near - z * I_far."""

    z: complex
    gain: float = 1.0
    outward: Rating = Rating()
    inward: Rating = Rating()
    regulation: Regulation | None = None  # acts only when power is sent from the near end
    inward_regulation: Regulation | None = None

    @property
    def regulated(self) -> bool:
        return bool(self.regulation or self.inward_regulation)

    @property
    def missing(self) -> bool:
        return self.z.real >= NO_CONDUCTOR.real / 10

    def reversed(self) -> "Corridor":
        if self.gain == 1 and self.outward is self.inward and not self.regulated:
            return self  # most are, and a large network has no memory to spare for copies
        z, gain = self.z / self.gain**2, 1 / self.gain
        return Corridor(z, gain, self.inward, self.outward, self.inward_regulation, self.regulation)


def fold_lateral(near: Point, corridor: Corridor, leaf: Point, v_near: float, v_leaf: float) -> None:
    """Make a dead end a load on its neighbour, and its limits a band for the neighbour's voltage."""
    if corridor.missing:  # nothing can ever reach that leg
        return
    power = leaf.power(v_leaf)
    drop = (corridor.z * power.conjugate()).real
    dip = drop / max(leaf.floor, 0.5)
    if (floor := (leaf.floor + dip) / corridor.gain) > near.floor:
        near.floor, near.dip, near.floor_gauge = floor, (leaf.dip + dip) / corridor.gain, leaf.floor_gauge
    loss = corridor.z * abs(power / v_leaf) ** 2
    # At constant power, a lateral's current reaches its rating when the voltage has fallen far enough.
    rating = corridor.outward
    if (floor := abs(power + loss + rating.offset) / rating.limit) > near.floor:
        near.floor, near.dip, near.floor_gauge = floor, floor, rating.gauge
    if (ceiling := (leaf.ceiling + drop / leaf.ceiling) / corridor.gain) < near.ceiling:
        near.ceiling, near.ceiling_gauge = ceiling, leaf.ceiling_gauge
    near.load += leaf.load
    near.shunt += leaf.shunt * (v_leaf / v_near) ** 2
    near.inner_loss += (leaf.inner_loss / v_leaf**2 + loss) * v_near**2


def binds_between(a: Point, to_a: Corridor, middle: Point, to_b: Corridor, b: Point, tolerance_pu: float) -> bool:
    """Whether the middle bus could break a voltage limit while both of its neighbours keep theirs."""
    rise = max(0.0, -(_side_by_side(to_a.z, to_b.z) * middle.power(1).conjugate()).real)
    too_low = middle.floor > min(a.floor, b.floor) + tolerance_pu
    return too_low or middle.ceiling - rise < max(a.ceiling, b.ceiling) - tolerance_pu


def join_in_series(
    a: Point, to_a: Corridor, middle: Point, to_b: Corridor, b: Point, normal: tuple[complex, complex, complex]
) -> Corridor:
    """Remove the middle bus, and give the corridor from a to b. `normal` holds the three normal-state voltages.

    Sharing a current between the ends by electrical distance is exact in both directions of flow.
    """
    v_a, v_middle, v_b = normal
    if to_a.missing and to_b.missing:
        return to_a
    z = to_a.z + to_b.z
    nearness_b = (to_a.z / z).conjugate() if z else 0.5 + 0j
    share_b = nearness_b * v_b / v_middle
    power, own_loss = middle.power(abs(v_middle)), middle.inner_loss / abs(v_middle) ** 2
    loss = _side_by_side(to_a.z, to_b.z) * abs(power / v_middle) ** 2
    loss += 2j * nearness_b.imag * (v_b - v_a) * power / v_middle  # where X/R differs along the corridor
    for end, v, share, extra in ((a, v_a, 1 - share_b, loss), (b, v_b, share_b, 0j)):
        end.load += share * middle.load
        end.shunt += share * middle.shunt * abs(v_middle / v) ** 2
        end.inner_loss += (share * own_loss + extra) * abs(v) ** 2
    at_a, at_b = (1 - share_b) * power + loss, share_b * power
    outward = _tighter(_shifted(to_a.inward, at_a), _shifted(to_b.outward, -at_b))
    inward = _tighter(_shifted(to_b.inward, at_b), _shifted(to_a.outward, -at_a))
    return Corridor(z, 1.0, outward, inward)


def end_to_end(first: Corridor, second: Corridor) -> Corridor:
    """Two corridors with nothing between them."""
    ratings = _tighter(first.outward, second.outward), _tighter(second.inward, first.inward)
    return Corridor(first.z + second.z, 1.0, *ratings)


def join_in_parallel(one: Corridor, other: Corridor) -> Corridor:
    strong, weak = sorted((one, other), key=lambda corridor: abs(corridor.z))
    share = abs(weak.z / (strong.z + weak.z)) if strong.z + weak.z else 0.5
    weak_share = abs(strong.z / (strong.z + weak.z)) if strong.z + weak.z else 0.5
    return strong._replace(
        z=_side_by_side(one.z, other.z),
        gain=strong.gain + (weak.gain - strong.gain) * weak_share,
        outward=_tighter(_carrying(strong.outward, share), _carrying(weak.outward, weak_share)),
        inward=_tighter(_carrying(strong.inward, share), _carrying(weak.inward, weak_share)),
    )


def merge(into: Point, other: Point) -> None:
    """Join two buses that have no impedance worth keeping between them."""
    fold_lateral(into, Corridor(0j), other, 1.0, 1.0)


def _side_by_side(one: complex, other: complex) -> complex:
    return one * other / (one + other) if one + other else 0j


def _shifted(rating: Rating, by: complex) -> Rating:
    return Rating(rating.limit, rating.offset + by, rating.gauge)


def _carrying(rating: Rating, share: float) -> Rating:
    return Rating(rating.limit / share, rating.offset / share, rating.gauge) if share > 1e-9 else Rating()


def _tighter(one: Rating, other: Rating) -> Rating:
    return one if one.spare <= other.spare else other
