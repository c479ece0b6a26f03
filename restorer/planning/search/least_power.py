"""The least power that parts of the network can draw in any plan: generation and charging at their most helpful."""

from restorer.arrays import Records, record
from restorer.flow.equivalent.bound_flow import HIGHEST_V2, backward_part, least_demand
from restorer.jit import inner_kernel
from restorer.planning.search.forest import Forest

# By arc, in the phase that is being bounded. `attached`: whatever may be fed through it, once it has been closed.
# What cannot be parted from it counts in full.
# `beyond`: all the nodes beyond it, if it is a bridge.
LEAST = record(c16="attached beyond", b1="beyond_known")
_MOST_PASSES = 200
_NEVER = 1e4 + 1e4j  # no tree can take in a source


@inner_kernel
def least_at(forest: Forest, node: int) -> complex:
    """A node that need not have supply counts only where it helps."""
    power = _least_when_fed(forest, node, not forest.demands[forest.net.nodes[node].section].tripped)
    return power if forest.members[node].must else backward_part(power)


@inner_kernel
def least_beyond(forest: Forest, least: Records, bridge: int) -> complex:
    row, reach = least[bridge], forest.structure[bridge]
    if not row.beyond_known:
        row.beyond_known = True
        for node in forest.depth_first[reach.first_beyond : reach.end_beyond]:
            row.beyond += least_at(forest, node)
    beyond: complex = row.beyond
    return beyond


@inner_kernel
def find_least_attached(forest: Forest, least: Records) -> None:
    """Over every tree that starts with each arc. Load that is moved loses supply, so its generators are off."""
    nodes, arcs, members = forest.net.nodes, forest.net.arcs, forest.members
    everything = 0j
    for node in range(len(nodes)):
        everything += backward_part(_least_when_fed(forest, node, False))
    for turn in range(_MOST_PASSES):
        settled = True
        for i in range(len(nodes)):
            node = i if turn % 2 else len(nodes) - 1 - i
            total = _least_when_fed(forest, node, False) if members[node].source < 0 else _NEVER
            for arc in range(nodes[node].first_arc, nodes[node].end_arc):
                total += least[arc].attached
            for arc in range(nodes[node].first_arc, nodes[node].end_arc):
                inward, switch = arcs[arc].back, arcs[arc].switch
                power = total - least[arc].attached
                if switch >= 0 and not (forest.structure[inward].bridge and members[node].must):
                    state = forest.switches[switch]
                    power = backward_part(power) if not state.locked else power if state.was_closed else 0j
                power = complex(max(power.real, everything.real), max(power.imag, everything.imag))
                settled &= abs(power - least[inward].attached) < 1e-7
                least[inward].attached = power
        if settled:
            return
    for arc in range(len(arcs)):
        least[arc].attached = everything


@inner_kernel
def _least_when_fed(forest: Forest, node: int, may_generate: bool) -> complex:
    net = forest.net
    scale, off = forest.demands[net.nodes[node].section].peak, net.node_lanes[node, 0]
    on = net.node_lanes[node, -net.phases if may_generate else 0]
    load = off.load * scale + backward_part(on.load - off.load)
    high_v2 = min(max(off.ceiling, on.ceiling) ** 2 + 2 * forest.tally[0].tolerance, HIGHEST_V2)
    return least_demand(load, off.shunt, 0j, 0.0, high_v2)
