"""pandapower as the judge of networks that came from it."""

import warnings
from copy import deepcopy
from functools import cache

from restorer.formats.load import finish_network
from restorer.formats.pandapower.net import from_object
from restorer.formats.pandapower.reader import read_pandapower
from restorer.network.sections import Sections
from restorer.studies.normal_state import normal_flow


@cache
def _made(name, *arguments):
    import pandapower.networks
    import simbench

    return simbench.get_simbench_net(name) if "-" in name else getattr(pandapower.networks, name)(*arguments)


def library_net(name, *arguments):
    """A function of pandapower.networks or a SimBench code. Each takes seconds, so it is made once."""
    return deepcopy(_made(name, *arguments))


def imported(net, **options):
    records = from_object(net, "test")
    network = finish_network(read_pandapower(records, "test", "test"), "test", **options)
    return network.model_copy(update={"indices": records.indices()})


def runpp(net):
    import pandapower

    with warnings.catch_warnings(action="ignore"):
        pandapower.runpp(net, numba=False, tolerance_mva=1e-8, max_iteration=30)


def disagreement(net, network):
    """(the share by which losses differ, the largest difference in voltage), with the same buses live in both."""
    runpp(net)
    ours = normal_flow(Sections(network))
    tables = ("line", "trafo", "trafo3w", "impedance")
    losses_kw = 1e3 * sum(net[f"res_{table}"].pl_mw.sum() for table in tables)
    # The reader keeps the buses in their order, and adds its own after them.
    theirs = dict(zip((bus.id for bus in network.buses), net.res_bus.vm_pu[net.bus.in_service], strict=False))
    live = {bus: v_pu for bus, v_pu in theirs.items() if v_pu > 0}
    assert set(live) == set(theirs) & set(ours.v_pu_by_bus)
    return abs(ours.losses_kw / losses_kw - 1), max(abs(ours.v_pu_by_bus[bus] - v_pu) for bus, v_pu in live.items())
