"""Putting a forest into a state. Sources that stand as in the first state ever labelled take their labels from it."""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from restorer.arrays import Bools, Records, zeroed
from restorer.flow.equivalent.build import Equivalent
from restorer.planning.search import kernels
from restorer.planning.search.forest import LABEL, Forest


class _Labelled(NamedTuple):
    closed: Bools
    sources_on: Bools
    labels: Records


_first: WeakKeyDictionary[Equivalent, _Labelled] = WeakKeyDictionary()


def put_in_state(forest: Forest, equivalent: Equivalent, closed: Bools, sources_on: Bools) -> None:
    forest.switches["closed"] = forest.switches["was_closed"] = closed
    forest.members["source"] = -1
    forest.members["source"][forest.net.sources["node"][sources_on]] = np.flatnonzero(sources_on)
    if first := _first.get(equivalent):
        kernels.start(forest, first.labels, _changed_sources(equivalent, first, closed, sources_on))
        return
    labels = zeroed(len(forest.members), LABEL)
    kernels.start(forest, labels, np.ones(len(sources_on) + 1, np.bool_))
    labels["root"], labels["via"] = forest.members["root"], forest.members["via"]
    labels["source"], labels["hash"] = (forest.trees[field][labels["root"]] for field in ("source", "hash"))
    _first[equivalent] = _Labelled(closed.copy(), sources_on.copy(), labels)


def _changed_sources(equivalent: Equivalent, first: _Labelled, closed: Bools, sources_on: Bools) -> Bools:
    """With one more place at the end, for the nodes that were dark."""
    net, changed = equivalent.arrays, np.append(sources_on != first.sources_on, True)
    moved = equivalent.arc_of_switch[closed != first.closed]
    arcs = net.arcs[moved[moved >= 0]]
    changed[first.labels["source"][np.concatenate([arcs["tail"], arcs["head"], net.sources["node"][changed[:-1]]])]] = (
        True
    )
    return changed
