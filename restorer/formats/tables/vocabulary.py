"""The usual names of tables, the usual headers with their units, and the usual words in cells."""

import math
import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

from restorer.formats.tables.columns import Column
from restorer.formats.tables.sheet import plain

Units = dict[str, float]


def key(text: object) -> str:
    """As `plain`, with signs spelt out."""
    spelt = unicodedata.normalize("NFKC", str(text)).casefold()
    for sign, word in (("%", "percent"), ("ω", "ohm"), ("μ", "u"), ("#", "number"), ("φ", "phi")):
        spelt = spelt.replace(sign, word)
    return plain(spelt)


def _each(text: str, value: float = 1.0) -> Units:
    return dict.fromkeys(text.split(), value)


_KM = _each("km kilometres kilometers") | _each("m metres meters metre meter", 1e-3)
_KM |= _each("mi mile miles", 1.609344) | _each("ft feet foot", 0.0003048) | _each("kft 1000ft", 0.3048)


def _per_km(units: Units) -> Units:
    return {
        f"{unit}{per}{length}": scale / km
        for unit, scale in units.items()
        for length, km in _KM.items()
        for per in ("", "per")
    }


_OHM = _each("ohm ohms") | _each("mohm milliohm", 1e-3)
_US, _NF = {"us": 1.0, "ms": 1e3, "s": 1e6}, {"nf": 1.0, "uf": 1e3}
_AMPS = _each("a amp amps ampere amperes") | {"ka": 1e3}
_KV = {"kv": 1.0} | _each("v volt volts", 1e-3)
_KW, _KVAR, _KVA = ({f"k{unit}": 1.0, f"m{unit}": 1e3, unit: 1e-3} for unit in ("w", "var", "va"))
_PU = _each("pu perunit")
_PERCENT = _each("percent pct")
_NONE = {"": 1.0}
UNITS = {*_KM, *_OHM, *_per_km(_OHM | _US | _NF), *_US, *_NF, *_AMPS, *_KV, *_KW, *_KVAR, *_KVA, *_PU, *_PERCENT}


class _Usual(NamedTuple):
    field: str
    names: str  # the surest first; `_` lets a unit of two letters or more stand alone, and `!` inverts a yes or no
    units: Units = _NONE
    assumed: str = ""  # the unit of a header that gives none; without one, such a header is not known


def _id(kinds: str) -> _Usual:
    forms = [f"{kind}{ending}" for ending in ("id", "", "no", "number") for kind in kinds.split()]
    names = ["name", *(f"{kind}name" for kind in kinds.split())]
    return _Usual("id", " ".join([*forms, "code", "tag", "label", *names, "no", "nr", "number"]))


_NODES = ("", "bus", "node", "end", "busid", "nodeid", "station")


def _end(field: str, sides: str, others: str) -> _Usual:
    names = [f"{side}{node}" for side in sides.split() for node in _NODES]
    return _Usual(field, " ".join([*names, *others.split()]))


_R, _X = "r r1 resistance", "x x1 reactance"
_RATING = "rating rated ratedcurrent currentrating ampacity capacity limit max maxcurrent imax maxi inom thermalrating"
_RATING += " thermallimit currentlimit normalrating normal norm continuous continuousrating"
_EMERGENCY = "emergency emergencyrating emerg"
_SIZE = "_ s sn size rating rated ratedpower capacity firmcapacity limit max"
_VOLTAGE = "_ v u vn un vnom voltage nominal nominalvoltage base basevoltage ratedvoltage voltagelevel"
_P = "_ p pd pl load demand peak peakload peakdemand maxdemand power activepower realpower activeload pload"
_Q = "_ q qd ql load demand peak reactive reactivepower reactiveload qload"
_ENDS = [
    _end("from_bus", "from start sending send upstream", "bus1 node1 busa nodea stationa busfrom nodefrom fbus"),
    _end("to_bus", "to end receiving receive downstream", "bus2 node2 busb nodeb stationb busto nodeto tbus"),
]
_AT_BUS = _Usual("bus", "busid node nodeid busname nodename busno busnumber atbus atnode atstation busbar connectedto")
_PHASES = _Usual("phases", "phase phasing")
_SERVICE = _Usual("in_service", "status state service active enabled !outofservice")
_BRANCH_SERVICE = _Usual("in_service", f"{_SERVICE.names} normalstate normalstatus position !normallyopen !tie")
_PF = [_Usual("power_factor", "pf powerfactor cosphi"), _Usual("power_factor", "pf powerfactor", {"percent": 0.01})]
_IMPEDANCE = [
    *(_Usual("r_ohm", _R, _OHM, "ohm"), _Usual("x_ohm", _X, _OHM, "ohm")),
    *(_Usual("r_pu", _R, _PU), _Usual("x_pu", _X, _PU), _Usual("b_pu", "b b1 susceptance", _PU)),
]

# Beside the fields of the network file, these name figures from which those are worked out.
_HEADERS = {
    "buses": [
        _id("bus node busbar station"),
        _Usual("kv", _VOLTAGE, _KV, "kV"),
        _Usual("v_min_pu", "vmin minv minvoltage minvm", _PU | _NONE),
        _Usual("v_max_pu", "vmax maxv maxvoltage maxvm", _PU | _NONE),
        _Usual("x", "easting longitude lon lng xcoord xcoordinate"),
        _Usual("y", "northing latitude lat ycoord ycoordinate"),
        _Usual("area", "zone region"),
        _SERVICE,
    ],
    "sources": [
        *(_id("source substation"), _AT_BUS, _PHASES, _SERVICE),
        _Usual("v_pu", "_ v u vm voltage setpoint", _PU),
        _Usual("kv", _VOLTAGE, _KV),
        _Usual("kv_or_pu", "v voltage"),
        _Usual("bus", "sourcebus sourcenode"),
        _Usual("capacity_kva", _SIZE, _KVA),
        _Usual("max_a", _RATING, _AMPS),
        _Usual("emergency_kva", _EMERGENCY, _KVA),
        _Usual("short_circuit_mva", "shortcircuit faultlevel sc ssc", {"mva": 1.0}),
    ],
    "lines": [
        *(_id("line branch cable section segment"), *_ENDS, _PHASES, _BRANCH_SERVICE, *_IMPEDANCE),
        *(_Usual("r_ohm_per_km", _R, _per_km(_OHM)), _Usual("x_ohm_per_km", _X, _per_km(_OHM))),
        *(_Usual("b_us", "b b1 susceptance", _US), _Usual("b_us_per_km", "b b1 susceptance", _per_km(_US))),
        *(_Usual("c_nf", "c c1 capacitance", _NF), _Usual("c_nf_per_km", "c c1 capacitance", _per_km(_NF))),
        _Usual("length_km", "_ length len l distance linelength", _KM, "km"),
        _Usual("max_a", f"_ {_RATING}", _AMPS, "A"),
        _Usual("max_kva", f"smax {_RATING}", _KVA),
        _Usual("emergency_a", _EMERGENCY, _AMPS, "A"),
        _Usual("kv", _VOLTAGE, _KV),
    ],
    "transformers": [
        *(_id("transformer trafo"), *_ENDS, _PHASES, _BRANCH_SERVICE),
        *(_Usual("from_bus", "hvbus hvnode primarybus"), _Usual("to_bus", "lvbus lvnode secondarybus")),
        *(_Usual("r_ohm", _R, _OHM), _Usual("x_ohm", _X, _OHM)),
        *(_Usual("r_percent", "r vkr ur resistance", _PERCENT), _Usual("x_percent", "x reactance", _PERCENT)),
        *(_Usual("z_percent", "z vk uk impedance", _PERCENT), _Usual("x_over_r", "xr xrratio")),
        _Usual("rating_kva", _SIZE, _KVA),
        _Usual("emergency_kva", _EMERGENCY, _KVA),
        _Usual("from_kv", "from hv primary vnhv primaryvoltage", _KV),
        _Usual("to_kv", "to lv secondary vnlv secondaryvoltage", _KV),
    ],
    "switches": [
        *(_id("switch device breaker recloser fuse"), *_ENDS, _PHASES),
        *(_Usual("line", "line lineid cable cableid branch section sectionid"), _AT_BUS._replace(field="at_bus")),
        _Usual("normally_closed", "normal normalstate normalstatus normalposition state status position closed nonc"),
        _Usual("normally_closed", "ncno openclosed isclosed !normallyopen !normalopen !open !isopen !tie"),
        _Usual("closed_now", "currentstate currentstatus presentstate presentposition"),
        _Usual("kind", "type switchtype devicetype"),
        _Usual("remote", "scada control remotecontrol remotecontrolled telecontrol automated motorised !manual"),
        _Usual("max_a", f"_ {_RATING}", _AMPS, "A"),
        _Usual("pickup_a", "pickup trip tripcurrent", _AMPS, "A"),
    ],
    "loads": [
        *(_id("load"), _AT_BUS, _PHASES, _SERVICE, *_PF),
        *(_Usual("p_kw", _P, _KW, "kW"), _Usual("q_kvar", _Q, _KVAR, "kvar")),
        _Usual("s_kva", "_ s load demand peak peakload peakdemand maxdemand apparentpower", _KVA),
        _Usual("priority", "critical essential"),
        _Usual("customers", "customercount numberofcustomers noofcustomers numcustomers numbercustomers consumers"),
    ],
    "generators": [
        *(_id("generator gen unit"), _AT_BUS, _PHASES, _SERVICE, *_PF),
        _Usual("p_kw", "_ p pg output power generation activepower", _KW, "kW"),
        _Usual("q_kvar", "_ q qg reactivepower", _KVAR, "kvar"),
    ],
    "shunts": [
        *(_id("shunt capacitor"), _AT_BUS, _PHASES, _SERVICE),
        _Usual("q_kvar", "_ q size rating rated", _KVAR),
    ],
}

_TABLES = {
    "buses": "node nodes busbar busbars stations",
    "sources": "substation substations grid supply supplies slack infeed infeeds",
    "lines": "branch branches cable cables section sections segment segments overheadlines",
    "transformers": "trafo trafos",
    "switches": "switchgear devices breakers circuitbreakers reclosers fuses",
    "loads": "demand demands customers consumers",
    "generators": "generation gens dg der pv",
    "shunts": "capacitor capacitors capacitorbanks",
}
TABLE_BY_TITLE = {title: table for table, titles in _TABLES.items() for title in titles.split()}
KIND_BY_TITLE = {"breakers": "breaker", "circuitbreakers": "breaker", "reclosers": "recloser", "fuses": "fuse"}


def _words(**meanings: str) -> dict[str, object]:
    values = {"yes": True, "no": False}
    return {word: values.get(meaning, meaning) for meaning, words in meanings.items() for word in words.split()}


_POSITIONS = _words(yes="closed close c nc normallyclosed on", no="open opened o no normallyopen off")
OPEN = "open"  # a line that is said to be so is a tie, unlike one that is out of service
_SURELY_OPEN = ("open", "opened", "normallyopen")
SWITCH_TITLES = ("switch", "switchid", "switchno", "switchnumber", "switchname")  # as a header among those of lines
TEXT_FIGURES = ("line", "at_bus")
WORDS = {
    "normally_closed": _POSITIONS,
    "closed_now": _POSITIONS,
    "in_service": _POSITIONS
    | _words(yes="inservice in active energised energized connected", no="outofservice out inactive disconnected"),
    "remote": _words(yes="remote scada auto automatic automated motorised motorized", no="manual local hand"),
    "priority": _words(yes="critical high priority essential", no="normal low standard"),
    "kind": _words(
        breaker="cb circuitbreaker feederbreaker",
        recloser="rec acr autorecloser",
        fuse="fu cutout",
        switch="sw lbs loadbreak loadbreakswitch loadswitch sectionaliser sectionalizer tie tieswitch rmu abs absd",
        disconnector="ds disconnector disconnect isolator",
    ),
    "phases": _words(abc="3 3ph threephase abcn rst l1l2l3", ab="ba abn", ac="ca acn", bc="cb bcn")
    | _words(a="an l1", b="bn l2", c="cn l3"),
}
SUSCEPTANCE_US_PER_NF_HZ = 2 * math.pi / 1e3


def says_open(header: str, cell: object) -> bool:
    """NO may be a plain no, except below a header that asks for a position."""
    word = plain(cell)
    return word in _SURELY_OPEN or (word == "no" and (key(header).startswith("normal") or not str(cell).isalpha()))


def has_other_unit(table: str, header: str, column: Column) -> bool:
    """Whether the header ends with a unit, in brackets, that is not the one in which its column is read."""
    unit = key(found[1]) if (found := re.search(r"[(\[]([^()\[\]]+)[)\]]$", header)) else ""
    units = [usual.units for usual in _HEADERS.get(table, ()) if usual.field == column.field and usual.units != _NONE]
    return unit in UNITS and bool(units) and not any(math.isclose(each.get(unit, 0), column.scale) for each in units)


@cache
def usual_columns(table: str) -> dict[str, Column]:
    """By the key of each header. Where two fields share one, the earlier has it."""
    columns: dict[str, Column] = {}
    for usual in _HEADERS.get(table, ()):
        for header, column in _headers(usual):
            columns.setdefault(header, column)
    return columns


def _headers(usual: _Usual) -> Iterator[tuple[str, Column]]:
    for rank, marked in enumerate(usual.names.split(), 1):
        name, inverted = marked.strip("!_"), marked.startswith("!")
        for unit, scale in usual.units.items():
            if name or len(unit) > 1:
                column = Column(usual.field, rank, scale, inverted)
                yield from ((form, column) for form in {name + unit, unit + name, f"{name}in{unit}" if unit else name})
        if name and usual.assumed:
            yield name, Column(usual.field, rank, assumed_unit=usual.assumed)
