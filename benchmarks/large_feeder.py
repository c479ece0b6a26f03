"""Writes synthetic models of any size. That for OpenDSS has services, fuses and solar, as a utility's export does."""

import random
from pathlib import Path

_HEAD = """Clear
New Circuit.large basekv=115 pu=1.02 bus1=grid mvasc3=4000 mvasc1=4000
New LineCode.trunk nphases=3 r1=0.12 x1=0.35 r0=0.4 x0=1.2 c1=10 c0=5 units=km normamps=530
New LineCode.lateral nphases=1 r1=0.9 x1=0.5 r0=0.9 x0=0.5 c1=6 c0=6 units=km
New LineCode.triplex nphases=2 rmatrix=(1.3|0.4 1.3) xmatrix=(0.5|0.4 0.5) cmatrix=(0|0 0) units=km normamps=160
"""
_TRUNK_BUSES, _HOUSES = 100, 6  # for each feeder, and on the lateral at each trunk bus
_BUSES_A_FEEDER = _TRUNK_BUSES * (2 + 3 * _HOUSES)


def write_model(folder: Path, buses: int) -> Path:
    """The master file."""
    draw, parts, places = random.Random(0), {"lines": [], "transformers": [], "loads": [], "devices": []}, []
    lines, transformers, loads, devices = parts.values()
    feeders = max(2, round(buses / _BUSES_A_FEEDER))
    for feeder in range(feeders):
        last = f"f{feeder}"
        transformers.append(
            f"New Transformer.{last} buses=[grid {last}] conns=[delta wye] kvs=[115 12.47] kvas=[10000 10000] xhl=8"
        )
        devices.append(f"New RegControl.{last} transformer={last} winding=2 vreg=124 band=2 ptratio=60")
        devices.append(f"New Relay.{last} monitoredobj=line.f{feeder}_0 phasetrip=800 groundtrip=800")
        for pole in range(_TRUNK_BUSES):
            bus, phase = f"f{feeder}_{pole}", 1 + pole % 3
            kind = "switch=yes" if pole % 20 == 0 else f"linecode=trunk length={draw.uniform(0.04, 0.1):.4f} units=km"
            lines.append(f"New Line.{bus} bus1={last} bus2={bus} {kind}")
            last, tap = bus, f"{bus}_t"
            lines.append(f"New Line.{tap} phases=1 bus1={bus}.{phase} bus2={tap}.{phase} switch=yes")
            devices.append(f"New Fuse.{tap} monitoredobj=line.{tap} ratedcurrent=65")
            places.append(f"{bus}, {pole}, {10 * feeder}")
            for house in range(_HOUSES):
                at = f"{bus}_{house}"
                lines += [
                    f"New Line.{at} phases=1 bus1={tap}.{phase} bus2={at}.{phase} linecode=lateral "
                    f"length={draw.uniform(0.03, 0.08):.4f} units=km",
                    f"New Line.{at}s phases=2 bus1={at}x.1.2 bus2={at}h.1.2 linecode=triplex length=0.02 units=km",
                ]
                transformers.append(
                    f"New Transformer.{at} phases=1 windings=3 buses=[{at}.{phase} {at}x.1.0 {at}x.0.2] "
                    "kvs=[7.2 0.12 0.12] kvas=[25 25 25] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %noloadloss=0.2"
                )
                loads.append(f"New Load.{at} phases=2 bus1={at}h.1.2 kv=0.208 kw={draw.uniform(2, 8):.2f} pf=0.97")
                if draw.random() < 0.1:
                    loads.append(f"New PVSystem.{at} phases=2 bus1={at}h.1.2 kv=0.208 kva=5 pmpp=4")
                places += [f"{at}{end}, {pole}, {10 * feeder + house + 1}" for end in ("", "x", "h")]
                tap = at
    for feeder in range(1, feeders):
        ends = (f"f{each}_{_TRUNK_BUSES - 1}" for each in (feeder - 1, feeder))
        lines.append("New Line.tie{} bus1={} bus2={} switch=yes enabled=no".format(feeder, *ends))
    for name, part in {**parts, "places": places}.items():
        (folder / f"{name}.dss").write_text("\n".join(part) + "\n")
    ending = "Set voltagebases=[115 12.47 0.208]\nCalcVoltageBases\nBusCoords places.dss\n"
    (folder / "master.dss").write_text(_HEAD + "".join(f"Redirect {name}.dss\n" for name in parts) + ending)
    return folder / "master.dss"


def write_pandapower(path: Path, buses: int) -> Path:
    """Feeders of 200 buses from one busbar, with a switch on every tenth line, and ties between their ends."""
    import pandapower as pp

    net, cable = pp.create_empty_network(), "NA2XS2Y 1x95 RM/25 12/20 kV"
    pp.create_buses(net, buses + 1, 20.0, name=[f"b{bus}" for bus in range(buses + 1)])
    pp.create_ext_grid(net, 0)
    above = [0 if bus % 200 == 1 else bus - 1 for bus in range(1, buses + 1)]
    pp.create_lines(net, above, range(1, buses + 1), 0.05, cable)
    pp.create_switches(net, above[::10], range(0, buses, 10), "l", type=["LBS" if bus else "CB" for bus in above[::10]])
    for end in range(200, buses - 199, 400):
        pp.create_switch(net, end, pp.create_line(net, end, end + 200, 0.5, cable), "l", closed=False)
    pp.create_loads(net, range(1, buses + 1), 0.015, 0.004)
    pp.to_json(net, str(path))
    return path
