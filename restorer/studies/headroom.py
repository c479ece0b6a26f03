"""How much more generation fits, at each bus alone and at all together (Alves, 2014)."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from restorer.arrays import Floats, Ints
from restorer.errors import InputError
from restorer.flow.grid import BASE_KVA
from restorer.network.model import Frozen
from restorer.studies.intake import Intake
from restorer.studies.meter import Limit
from restorer.studies.search.effort import Effort
from restorer.studies.search.evolution import Method, Packing, evolve
from restorer.studies.search.secant import UNLIMITED
from restorer.studies.state import State

_MOST_GENES = 32  # the joint search of an island shares generation among so many buses
_WORTH_ADDING = 0.01  # of what the bus takes alone


@dataclass(frozen=True)
class Rules:
    buses: Collection[str] | None = None  # where generation may connect; None for anywhere
    outages: bool = False  # these two as in `Intake`
    displace: bool = False


@dataclass(frozen=True)
class JointSearch:
    method: Method = "dem"
    population: int = 40
    generations: int = 100
    greedy_start: bool = True


class BusHeadroom(Frozen):
    kw_by_bus: dict[str, float]  # each bus alone; 0 where it is dark
    binding_by_bus: dict[str, Limit]  # lacks the buses where the power flow ceases to have a solution first
    unlimited: tuple[str, ...]  # at a source with no stated capacity; not in `kw_by_bus`, nor in the joint figure
    inherited: tuple[Limit, ...]  # the worst of the limits that are broken already, and may get no worse
    notes: tuple[str, ...]


class Headroom(BusHeadroom):
    joint_kw: float
    joint_kw_by_bus: dict[str, float]
    joint_binding: tuple[Limit, ...]  # the tightest limit of each island
    joint_added_losses_kw: float
    cut_short: bool


@dataclass(frozen=True)
class _Island:
    intake: Intake
    sites: Ints  # places in its circuit, by falling headroom
    most: Floats


def bus_headroom(state: State, rules: Rules | None = None, effort: Effort | None = None) -> BusHeadroom:
    """Each bus alone. The time it takes follows the number of buses asked for."""
    return _each_alone(state, rules or Rules(), effort or Effort())[0]


def headroom(state: State, rules: Rules, search: JointSearch, effort: Effort) -> Headroom:
    """Each bus alone, and then, within the budget, all together."""
    alone, islands = _each_alone(state, rules, effort)
    placed: dict[str, float] = {}
    binding, added_losses = [], 0.0
    for done, island in enumerate(islands):
        effort.take_turn(len(islands) - done)
        intake, (sites, added) = island.intake, _together(island, search, effort)
        trial = intake.attempt(sites, added[None])
        binding.append(intake.limit(trial, 0, intake.tightest(trial)))
        added_losses += trial.solutions[0].losses[0] - intake.present.losses[0]
        placed |= {bus: kw for bus, kw in zip(_names(intake, sites), _kw(added), strict=True) if kw}
    return Headroom(
        **dict(alone),
        joint_kw=round(sum(placed.values()), 2),
        joint_kw_by_bus=placed,
        joint_binding=tuple(binding),
        joint_added_losses_kw=round(BASE_KVA * added_losses, 2),
        cut_short=effort.cut_short,
    )


def _each_alone(state: State, rules: Rules, effort: Effort) -> tuple[BusHeadroom, list[_Island]]:
    network = state.grid.network
    kw_by_bus = dict.fromkeys(network.bus_index if rules.buses is None else rules.buses, 0.0)
    if unknown := kw_by_bus.keys() - network.bus_index.keys():
        raise InputError(f"{network.name} has no bus {min(unknown)!r}")
    wanted = np.array([network.bus_index[bus] for bus in kw_by_bus], np.int64)
    binding: dict[str, Limit] = {}
    inherited: list[Limit] = []
    islands, unlimited, notes, done = [], [], [*state.notes()], 0
    for circuit in state.islands():
        sites = circuit.place[wanted][circuit.place[wanted] >= 0]
        if not len(sites):
            continue
        intake, most = Intake(circuit, outages=rules.outages, displace=rules.displace), np.zeros(len(sites))
        for batch, (amounts, limits) in intake.in_batches(sites):
            most[batch] = amounts
            binding |= {bus: limit for bus, limit in zip(_names(intake, sites[batch]), limits, strict=True) if limit}
            done += len(batch)
            effort.progress("each bus", done / len(wanted))
        kw_by_bus |= zip(_names(intake, sites), _kw(most), strict=True)
        unlimited += _names(intake, sites[most >= UNLIMITED])
        inherited += intake.meter.broken(intake.present.values[0])
        notes += [f"with {name} out, the power flow has no solution; left out" for name in intake.unsolvable]
        order = np.argsort(-most, kind="stable")
        if len(order := order[(most[order] < UNLIMITED) & (most[order] > 0)]):
            islands.append(_Island(intake, sites[order], most[order]))
    effort.progress("each bus", 1.0)
    for bus in unlimited:
        del kw_by_bus[bus]
    alone = BusHeadroom(
        kw_by_bus=kw_by_bus,
        binding_by_bus=binding,
        unlimited=tuple(unlimited),
        inherited=tuple(inherited),
        notes=tuple(notes),
    )
    return alone, islands


def _together(island: _Island, search: JointSearch, effort: Effort) -> tuple[Ints, Floats]:
    """(sites, what each takes)."""
    greedy = _greedy(island, effort) if search.greedy_start else {}
    chosen = np.argsort(~np.isin(island.sites, list(greedy)), kind="stable")[:_MOST_GENES]
    sites = island.sites[chosen]
    packing = Packing(island.most[chosen], lambda added: island.intake.attempt(sites, added).fits)
    start = np.array([greedy.get(site, 0.0) for site in sites.tolist()]) if greedy else None
    return sites, evolve(packing, search.method, search.population, search.generations, effort, start)


def _greedy(island: _Island, effort: Effort) -> dict[int, float]:
    """Fill the bus that takes most, then the next that still takes any, and so on."""
    intake, placed = island.intake, {int(island.sites[0]): float(island.most[0])}
    waiting = np.arange(1, len(island.sites))
    while len(waiting) and len(placed) < _MOST_GENES and not effort.spent():
        batch, waiting = waiting[: intake.batch], waiting[intake.batch :]
        trial = intake.beside(placed, island.sites[batch], _WORTH_ADDING * island.most[batch])
        if len(batch := batch[trial.fits]):
            site = island.sites[batch[:1]]
            placed[int(site[0])] = min(float(intake.most(site, placed)[0][0]), float(island.most[batch[0]]))
            waiting = np.r_[batch[1:], waiting]
    return placed


def _names(intake: Intake, sites: Ints) -> list[str]:
    return [intake.circuit.grid.network.buses[bus].id for bus in intake.circuit.buses[sites].tolist()]


def _kw(amounts: Floats) -> list[float]:
    """Rounded down, so that what is reported fits."""
    return [round(kw, 2) for kw in (np.floor(100 * BASE_KVA * amounts) / 100).tolist()]
