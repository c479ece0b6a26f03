"""OpenDSS scripts to test on, and a judge of switching steps that shares no code with the product."""

import numpy as np
from opendssdirect import dss as library

from restorer.formats.load import load_network

PUBLIC_MODELS = {
    "ieee13": "networks/ieee13/IEEE13Nodeckt.dss",
    "ieee123": "networks/ieee123/IEEE123Switches.dss",
    "epri_ckt5": "networks/epri_ckt5/Master_ckt5.dss",
    "ieee8500": "networks/ieee8500/Master.dss",
    "ieee9500": "networks/ieee9500/Master-unbal-initial-config.dss",
}

# head -B1- a0 == a -S1- b0 == b, and head -B2- c0 == c. A tie from c to b is for each test to add.
TWO_FEEDERS = """
Clear
New Circuit.Two basekv=12.47 pu=1.02 bus1=head r1=0 x1=0.001 r0=0 x0=0.001
New Linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.8 x0=1.9 c1=0 c0=0 units=km normamps=200 emergamps=300
New Line.B1 bus1=head bus2=a0 switch=yes
New Line.LA bus1=a0 bus2=a linecode=wire length=2 units=km
New Line.S1 bus1=a bus2=b0 switch=yes
New Line.LB bus1=b0 bus2=b linecode=wire length=1 units=km
New Line.B2 bus1=head bus2=c0 switch=yes
New Line.LC bus1=c0 bus2=c linecode=wire length=2 units=km
New Load.A bus1=a kv=12.47 kw=600 kvar=200
New Load.B bus1=b kv=12.47 kw=900 kvar=300
New Load.C bus1=c kv=12.47 kw=300 kvar=100
"""
TIE = "New Line.T bus1=c bus2=b switch=yes\n"
OPEN_TIE = TIE + "Open Line.T 1\n"
BASES = "\nSet voltagebases=[12.47 4.16 0.48 0.208]\nCalcvoltagebases\n"


def write_model(folder, more="", *, start=TWO_FEEDERS, end=BASES):
    master = folder / "master.dss"
    master.write_text(start + more + end, encoding="utf-8")
    return master


def read_model(folder, more="", **parts):
    return load_network(write_model(folder, more, **parts))


class Judge:
    """OpenDSS as a user would drive it: compile, open and close, solve. Taps carry over from step to step."""

    def __init__(self, master, *commands):
        library.Basic.AllowChangeDir(False)
        self.dss = library.NewContext()
        self.run(f'redirect "{master}"', "set maxiterations=300 maxcontroliter=300", *commands)

    def __del__(self):
        self.dss.Basic.ClearAll()

    def run(self, *commands):
        for command in commands:
            self.dss.Text.Command(command)
        self.dss.Solution.Solve()
        assert self.dss.Solution.Converged()

    def operate(self, **actions):
        """Switch ids, each with `open` or `close`."""
        self.run(*(f"{action} line.{name} {end}" for name, action in actions.items() for end in (1, 2)))

    @property
    def losses_kw(self):
        return self.dss.Circuit.Losses()[0] / 1000

    def voltages(self):
        """Per unit, by `bus.node`."""
        return dict(zip(self.dss.Circuit.AllNodeNames(), self.dss.Circuit.AllBusMagPu(), strict=True))

    def loadings(self):
        """The share of its normal rating that each branch carries."""
        names = [name.lower() for name in self.dss.PDElements.AllNames()]
        shares = np.array(self.dss.PDElements.AllPctNorm(False)) / 100
        return {name: share for name, share in zip(names, shares, strict=True) if not name.startswith("capacitor.")}
