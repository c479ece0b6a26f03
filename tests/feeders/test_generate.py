import json

import networkx as nx
import pytest

from feeders.generate import NETWORKS, as_text, bundled, region
from restorer.network.checks import build_network
from restorer.network.sections import Sections

FEEDERS = bundled()


def test_the_files_are_what_the_generator_makes():
    files = {path.stem: json.loads(path.read_text(encoding="utf-8")) for path in NETWORKS.glob("*.json")}
    assert files == {name: json.loads(as_text(network)) for name, network in FEEDERS.items()}


@pytest.mark.parametrize(
    ("name", "buses", "sources", "feeders", "switches", "ties"),
    [("tutorial", 30, 2, 3, 16, 4), ("town", 1036, 4, 8, 76, 11), ("county", 3312, 2, 8, 150, 25)],
)
def test_sizes(name, buses, sources, feeders, switches, ties):
    network = build_network(FEEDERS[name], name)
    assert (len(network.buses), len(network.sources), len(network.switches)) == (buses, sources, switches)
    assert sum(switch.kind == "breaker" for switch in network.switches) == feeders
    assert sum(not switch.normally_closed for switch in network.switches) == ties
    assert {switch.remote for switch in network.switches} == {True, False}
    assert any(load.priority for load in network.loads)
    assert network.description.startswith("Synthetic")
    assert not network.notes


@pytest.mark.parametrize("buses", [200, 777, 1036, 2071, 5000])
def test_a_region_has_the_size_asked_for_and_ties_join_all_of_it(buses):
    network = build_network(region(buses, seed=buses), "region")
    sections = Sections(network)
    assert len(network.buses) == buses
    assert not network.notes
    assert nx.is_connected(nx.Graph(sections.switch_ends.tolist()))


def test_a_large_region_starts_with_the_town():
    large = region(3000)
    for table in ("buses", "sources", "lines", "switches", "loads"):
        assert large[table][: len(FEEDERS["town"][table])] == FEEDERS["town"][table]
