"""A network as people write it: their own ids and real units. Powers are three-phase, voltages line to line."""

import math
from collections.abc import Iterable
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

Id = Annotated[str, Field(min_length=1)]
Text = Annotated[str, Field(min_length=0)]  # given a constraint, pydantic refuses text that UTF-8 cannot hold
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=0, le=10**9)]
Tap = Annotated[int, Field(ge=-(10**4), le=10**4)]
Phases = Literal["abc", "ab", "ac", "bc", "a", "b", "c"]
NoteKind = Literal["warning", "assumed", "ignored"]
_EXAMPLES = 8


def _parse_time(value: object) -> datetime:
    """Left to itself, pydantic would take 14 or "20270115" for seconds since 1970."""
    if isinstance(value, datetime):
        return value
    try:
        return datetime.fromisoformat(str(value).strip().upper() if isinstance(value, str) else "")
    except ValueError:
        raise ValueError("should be a date and time, such as 2027-01-15T14:00 or 2027-01-15T13:00Z") from None


def _in_range(time: datetime) -> datetime:
    if not 1900 <= time.year <= 2200:
        raise ValueError("should be between the years 1900 and 2200")
    return time


# With no offset, it is local time in the network's time zone.
Time = Annotated[datetime, BeforeValidator(_parse_time), AfterValidator(_in_range)]


class Frozen(BaseModel):
    """A misspelt field is an error: ignoring it could lose a rating."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


_given_fields: dict[frozenset[str], set[str]] = {}


class Element(Frozen):
    id: Id

    def model_post_init(self, _context: object, /) -> None:
        """Elements that give the same fields share one record of that. It would be half of a network's memory."""
        given = self.__pydantic_fields_set__
        object.__setattr__(self, "__pydantic_fields_set__", _given_fields.setdefault(frozenset(given), given))


class AtBus(Element):
    bus: Id
    phases: Phases = "abc"


class BetweenBuses(Element):
    from_bus: Id
    to_bus: Id
    phases: Phases = "abc"


class Limits(Frozen):
    v_min_pu: NonNegative
    v_max_pu: Positive


class ColdLoad(Frozen):
    """After t minutes dark, load returns at 1 + (max_factor - 1) * (1 - exp(-t / time_constant_min)) times its size."""

    max_factor: Annotated[float, Field(ge=1)]
    time_constant_min: Positive

    def share(self, dark_min: float, live_min: float = 0.0) -> float:
        """Of its greatest, after so long dark and then so long live. It fades as fast as it builds."""
        return -math.expm1(-dark_min / self.time_constant_min) * math.exp(-live_min / self.time_constant_min)

    def spell_left_min(self, dark_min: float, live_min: float) -> float:
        """The time dark that would build as much as is then left."""
        share = self.share(dark_min, live_min)
        return -self.time_constant_min * math.log1p(-share) if share < 1 else dark_min


class Profile(Element):
    """Each factor multiplies a power for one step. With no `start`, it begins at each local midnight."""

    step_minutes: Annotated[float, Field(ge=1 / 60, le=366 * 24 * 60)]
    factors: Annotated[tuple[float, ...], Field(min_length=1)]
    q_factors: tuple[float, ...] | None = None  # for reactive power, where that does not follow `factors`
    start: Time | None = None


class Bus(Element):
    kv: Positive
    x: float | None = None
    y: float | None = None
    v_min_pu: NonNegative | None = None  # in place of the network's limits
    v_max_pu: Positive | None = None
    area: Text | None = None


class Unit(AtBus):
    """What sources and generators share: a range of output and a cost."""

    p_min_kw: float | None = None
    p_max_kw: float | None = None
    q_min_kvar: float | None = None
    q_max_kvar: float | None = None
    # A unit with a cost can be dispatched.
    cost_per_h: float | None = None
    cost_per_mwh: float | None = None
    cost_per_mw2h: float | None = None


class Source(Unit):
    v_pu: Positive = 1.0
    angle_deg: float = 0.0
    capacity_kva: Positive | None = None
    emergency_kva: Positive | None = None
    short_circuit_mva: Positive | None = None  # for the protection check alone


class Generator(Unit):
    """Output is positive, so storage that charges has a negative `p_kw`."""

    p_kw: float
    q_kvar: float = 0.0
    kind: Literal["generator", "storage"] = "generator"
    v_pu: Positive | None = None  # holds this voltage, in place of `q_kvar`
    profile: Id | None = None
    grid_forming: bool = False  # can hold up an island by itself
    rating_kva: Positive | None = None
    energy_kwh: NonNegative | None = None  # stored now; none: no limit


class Branch(BetweenBuses):
    """A pi section. `g_us` and `b_us` are totals, half at each end."""

    r_ohm: float
    x_ohm: float
    g_us: float = 0.0
    b_us: float = 0.0


class Line(Branch):
    r_ohm: NonNegative
    max_a: Positive | None = None
    emergency_a: Positive | None = None


class Transformer(Branch):
    """An ideal ratio at `from_bus`, then a pi section referred to the nominal voltage of `to_bus`.

    With no load, the per-unit voltage at `to_bus` is that at `from_bus` over `ratio_at(tap)`, and lags by `shift_deg`.
    A regulator is a transformer with `v_set_pu`: it moves its tap to hold that voltage at `to_bus`.
    """

    ratio: Positive = 1.0  # at tap 0
    shift_deg: float = 0.0
    rating_kva: Positive | None = None  # limits the current at either end, as kVA at nominal voltage
    emergency_kva: Positive | None = None
    tap: Tap = 0
    tap_min: Tap = 0
    tap_max: Tap = 0
    tap_step_pu: float = 0.0  # how much each tap raises the voltage at `to_bus`; may be negative
    v_set_pu: Positive | None = None
    band_pu: Positive = 0.0167  # the whole width; 2 V on a 120 V base

    def ratio_at(self, tap: float) -> float:
        return self.ratio / (1 + tap * self.tap_step_pu)


class Switch(BetweenBuses):
    normally_closed: bool
    kind: Literal["switch", "breaker", "recloser", "fuse"] = "switch"
    remote: bool = True
    operable: bool = True
    closed_now: bool | None = None  # where the model gives a present position beside the normal one
    load_break: bool = True
    max_a: Positive | None = None
    pickup_a: Positive | None = None
    mrid: Id | None = None  # its master resource identifier in the utility's CIM model

    @model_validator(mode="before")
    @classmethod
    def _fuses_are_manual(cls, data: Any) -> Any:
        return {**data, "remote": False} if isinstance(data, dict) and data.get("kind") == "fuse" else data

    @property
    def closed(self) -> bool:
        return self.normally_closed if self.closed_now is None else self.closed_now

    @property
    def protective(self) -> bool:
        return self.kind != "switch"


class Load(AtBus):
    p_kw: float
    q_kvar: float
    priority: bool = False
    customers: Count | None = None
    profile: Id | None = None


class Shunt(AtBus):
    """A fixed admittance in equal steps. At 1 pu each step supplies `q_kvar` (negative: a reactor), and uses `p_kw`."""

    q_kvar: float
    p_kw: float = 0.0
    step: Count = 1
    max_step: Count = 1


class Note(Frozen):
    """Something that a reader wants the user to know."""

    kind: NoteKind
    text: str
    count: int | None = None  # of the elements that it is about; the text names the first few
    affects_plans: bool = False  # a plan may be wrong for it, so each plan set repeats it

    @classmethod
    def about(cls, kind: NoteKind, text: str, names: Iterable[str] = (), *, affects_plans: bool = False) -> "Note":
        """One note for any number of elements, with their count and the first few."""
        distinct = list(dict.fromkeys(names))
        if len(distinct) > 1:
            text += f" ({len(distinct):,})"
        if distinct:
            text += f": {', '.join(distinct[:_EXAMPLES])}" + ", ..." * (len(distinct) > _EXAMPLES)
        return cls(kind=kind, text=text, count=len(distinct) or None, affects_plans=affects_plans)


class Network(Frozen):
    """Make one with `restorer.network.checks.build_network`, which checks what spans elements."""

    format: Literal["restorer-network/1"]
    name: Id
    description: Text | None = None
    limits: Limits
    cold_load: ColdLoad | None = None
    buses: tuple[Bus, ...]
    sources: tuple[Source, ...]
    lines: tuple[Line, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    switches: tuple[Switch, ...] = ()
    loads: tuple[Load, ...] = ()
    generators: tuple[Generator, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    time_zone: Id = "UTC"  # a name such as Europe/Berlin
    profiles: tuple[Profile, ...] = ()

    # Readers set these. They are no part of the file.
    notes: tuple[Note, ...] = Field(default=(), exclude=True)
    opendss_master: Path | None = Field(default=None, exclude=True)
    opendss_edits: tuple[str, ...] = Field(default=(), exclude=True)  # an overlay's commands, run after the master
    indices: tuple[tuple[str, int, str], ...] = Field(default=(), exclude=True)  # pandapower's: (kind, index, id)

    @cached_property
    def bus_index(self) -> dict[str, int]:
        return {bus.id: index for index, bus in enumerate(self.buses)}

    @cached_property
    def switch_index(self) -> dict[str, int]:
        return {switch.id: index for index, switch in enumerate(self.switches)}

    @cached_property
    def source_index(self) -> dict[str, int]:
        return {source.id: index for index, source in enumerate(self.sources)}

    @property
    def branches(self) -> tuple[Line | Transformer, ...]:
        return self.lines + self.transformers

    def __repr__(self) -> str:
        counts = (f"{len(rows):,} {table}" for table in TABLES if (rows := getattr(self, table)))
        return f"<Network {self.name}: {', '.join(counts)}>"

    __str__ = __repr__


# The tables of a network, with the model of one row.
TABLES: dict[str, type[Element]] = {
    "buses": Bus,
    "sources": Source,
    "lines": Line,
    "transformers": Transformer,
    "switches": Switch,
    "loads": Load,
    "generators": Generator,
    "shunts": Shunt,
}
