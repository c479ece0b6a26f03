"""What the planner is asked and what it answers. Plain data, so the field side can read plans without the planner."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_serializer

from restorer.errors import InputError
from restorer.network.model import Frozen, NonNegative, Positive, Time

Position = Literal["open", "closed", "unknown"]
DEFAULT_HOLD_HOURS = 4.0
LONGEST_HOLD_HOURS = 24 * 31
HoldHours = Annotated[float, Field(ge=0, le=LONGEST_HOLD_HOURS)]


class Forecast(Frozen):
    """The load of some sections together, before any generation. While it lasts, their profiles are scaled to it."""

    sections: tuple[str, ...]
    start: Time
    step_minutes: Annotated[float, Field(ge=1)]
    p_kw: Annotated[tuple[NonNegative, ...], Field(min_length=1)]


class Situation(Frozen):
    """What is known of the network now. A location is a bus, a line or a transformer.

    >>> import restorer
    >>> situation = restorer.Situation(faults=["A2"], switches={"CB-A": "open"}, locked={"T4"})
    >>> restorer.Planner(restorer.load_network("tutorial")).plan(situation).plans[0].operations
    4
    """

    faults: tuple[str, ...] = ()  # locations; an uncertain fault gives one for each section that may hold it
    work: tuple[str, ...] = ()  # locations to take out for planned work, with no trip
    suspected: frozenset[str] = frozenset()  # those of `faults` that only may hold it, and need no parting
    switches: dict[str, Position] = {}  # positions that differ from the network's own
    locked: frozenset[str] = frozenset()  # switches never to operate
    before: dict[str, Position] | None = None  # `switches` as they stood before the fault; worked out if not given
    lost_sources: frozenset[str] = frozenset()  # those that give no supply
    keep_dark: tuple[str, ...] = ()  # locations never to energise: work sites, and other incidents' faults
    energise: tuple[str, ...] = ()  # locations that are dark in the normal state, and that plans may feed
    territory: frozenset[str] | None = None  # the only switches that this incident may use
    load_scale: dict[str, NonNegative] = {}  # by section: measured load over the model's
    dark_minutes: dict[str, NonNegative] = {}  # by section that is or lately was dark: cold load, generators tripped
    setpoints: dict[str, float] = {}  # by device, as in `SetPoint`: settings that differ from the network's own
    at: Time | None = None  # when the steps are taken; with none, loads are as written
    hold_hours: HoldHours | None = None  # how long the end state must hold, with `at`; 4 if not given
    forecasts: tuple[Forecast, ...] = ()  # of the load of some sections

    @field_serializer("suspected", "locked", "lost_sources", "territory", when_used="json")
    def _in_order(self, names: frozenset[str] | None) -> list[str] | None:
        """A set's own order differs from one process to the next."""
        return None if names is None else sorted(names)


class Options(Frozen):
    """How to plan.

    >>> import restorer
    >>> restorer.plan("tutorial", faults=["A2"], options=restorer.Options(max_operations=0)).plans[0].restored_kw
    0.0
    """

    budget_ms: Positive = 250.0  # from the faults being known to the checked, ordered plans
    seed: Annotated[int, Field(ge=0)] = 0  # of the search
    max_iterations: Annotated[int, Field(ge=0)] | None = None  # replaces the clock, so that a run is repeatable
    max_operations: Annotated[int, Field(ge=0)] | None = None  # beyond those that isolate
    # the second gives the one plan of least weighted sum, then isolation alone
    mode: Literal["pareto", "weighted"] = "pareto"
    # beside operations and dark load; balance sums (reserve - mean reserve)² over feeders
    objectives: Literal["load", "balance", "losses"] = "load"
    # in weighted mode: per operation, per MW dark, per MW of losses or MVA² of imbalance
    weights: tuple[NonNegative, NonNegative, NonNegative] = (1.0, 1.0, 150.0)
    priority_weight: Annotated[float, Field(ge=1)] = 20.0  # how many times a priority load counts
    reaction: bool = True  # off, the tabu tenure is fixed; for measuring the search
    enumeration: bool = True  # off, there is no exact search; likewise
    remote_only: bool = False  # manual switches count as locked
    # manual switches only within this many sections of the faulted zone
    manual_radius: Annotated[int, Field(ge=0)] | None = None
    remote_minutes: NonNegative = 0.5  # that a remote step takes
    manual_minutes: NonNegative = 30.0  # that a crew's step takes
    emergency_ratings: bool = False  # use `emergency_a` and `emergency_kva` where given
    allowance_pu: NonNegative = 0.005  # how much worse a plan may leave a voltage that was beyond its limit already
    allowance_share: NonNegative = 0.02  # the same for an overload, as a share of the rating
    close_before_open: bool = False  # transfer load through a closed loop, where that is within limits
    shed_for_priority: bool = False  # live load with no priority may be shed to restore priority load
    least_margin: Annotated[float, Field(ge=1)] | None = None  # the least `loading_margin` of a plan that restores
    islands: bool = False  # let grid-forming units carry what no tie can
    voltage_support: bool = False  # also set taps, capacitors and generators' reactive power


class Step(Frozen):
    """Open or close one switch.

    >>> import restorer
    >>> restorer.verify("tutorial", [restorer.Step(switch="T1", action="close")], faults=["A2"]).safe
    False
    """

    switch: str
    action: Literal["open", "close"]
    purpose: Literal["isolate", "sectionalise", "restore", "transfer", "shed"] | None = None
    remote: bool = True  # false if it needs a crew
    mrid: str | None = None  # the switch's, where the network gives one


class SetPoint(Frozen):
    """Set `transformer:ID` to a tap, `shunt:ID` to a number of steps, or `generator:ID` to a reactive power in kvar."""

    device: str
    action: Literal["set"] = "set"
    value: float
    remote: bool = True


class UnitStep(Frozen):
    """Start a grid-forming unit on a dead island, or stop it."""

    unit: str
    action: Literal["start", "stop"]


class Island(Frozen):
    """Dark sections that one grid-forming unit carries for the hold time."""

    unit: str
    sections: tuple[str, ...]
    load_kw: float
    peak_kva: float  # on the unit
    energy_kwh: float  # from the unit
    steps: tuple[Step | SetPoint | UnitStep, ...]  # but for the start, these are among the plan's steps too
    return_steps: tuple[Step | UnitStep, ...]  # they leave the sections dark, and as they were


class Reading(Frozen):
    """A quantity beside its limit."""

    kind: Literal["bus", "line", "transformer", "switch", "source"]
    element: str
    value: float
    limit: float
    unit: Literal["pu", "A", "kVA"]
    phase: str | None = None

    def __str__(self) -> str:
        phase, digits = f" phase {self.phase}" if self.phase else "", 4 if self.unit == "pu" else 0
        name = self.element if self.element.lower().startswith(self.kind) else f"{self.kind} {self.element}"
        return f"{name}{phase} at {self.value:.{digits}f} {self.unit}, limit {self.limit:g}"


class DarkArea(Frozen):
    """Healthy sections that a plan leaves dark together, and why."""

    sections: tuple[str, ...]
    kw: float
    cause: Literal["faulted zone", "kept dark", "no tie", "locked", "phases", "limit", "more operations"]
    tie: str | None = None  # the switch that comes nearest to serving it
    limit: Reading | None = None  # what closing that switch would break, by the full model
    reason: str | None = None  # in words, where the cause and `limit` do not say it all


@dataclass(frozen=True)
class Start:
    """The state that a plan's steps begin from. It has no part in comparing plans, since JSON does not hold it."""

    situation: Situation | None = field(default=None, compare=False)
    tripped: tuple[str, ...] = field(default=(), compare=False)
    lost_sources: tuple[str, ...] = field(default=(), compare=False)


class Plan(Frozen):
    """Steps in order, and the state that they lead to. `to_frame()` gives a row for each step.

    >>> import restorer
    >>> best = restorer.plan("tutorial", faults=["A2"], lock=["T4"]).plans[0]
    >>> best.to_frame().switch.tolist()
    ['S-A2', 'S-A3', 'CB-A', 'T1']
    """

    id: str  # the same for the same steps
    rank: int  # 1 leaves the least weighted load dark; ties go to fewer operations
    operations: int  # all steps after the trip
    unserved_kw: float  # left dark outside the faulted sections; a negative load counts as none
    weighted_unserved_kw: float  # the same, with priority loads weighted
    losses_kw: float  # the whole network's, after the last step
    v_min_pu: float  # likewise
    steps: tuple[Step | SetPoint, ...]  # in order
    restored_kw: float = 0.0  # load that gets its supply back
    restored: tuple[str, ...] = ()  # its sections
    dark: tuple[DarkArea, ...] = ()  # each a `DarkArea`
    interrupted: tuple[str, ...] = ()  # sections that have supply now and lose it for a while
    unserved_customers: int = 0  # a load that gives no number counts as one
    # the reading nearest its limit on the sources touched; 10 % of a rating ranks with 0.01 pu
    tightest: Reading | None = None
    uses_allowance: Reading | None = None  # the inherited violation that a step worsens most; `limit` is its old value
    # the multiple of their load at which those reach a limit; an estimate, none above 16
    loading_margin: float | None = None
    imbalance_mva2: float | None = None  # with the `balance` objective
    all_remote: bool = True  # no step needs a crew
    minutes: float = 0.0  # for the steps, one after another
    customer_minutes: float = 0.0  # lost from the first step to the last
    holds_hours: float | None = None  # after `PlanSet.at`, until the end state breaks a limit; none: not within a day
    holds_until: datetime | None = None  # the same, by the network's local clock
    ended_by: Reading | None = None  # the limit that it breaks then; none if the power flow diverges
    follow_up: tuple[Step | SetPoint, ...] = ()  # of a part-time plan: steps to complete before `holds_until`
    islands: tuple[Island, ...] = ()  # each carried by one grid-forming unit
    tags: tuple[str, ...] = ()  # for planned work: the switches round it, to tag open
    return_steps: tuple[Step | SetPoint, ...] = ()  # for planned work: the way back
    _start: Start = PrivateAttr(default_factory=Start)

    def to_frame(self) -> Any:
        """A pandas table with a row for each step: the columns of `restorer plan --csv`."""
        from restorer.reports.plan_tables import steps_frame

        return steps_frame(self)

    def _repr_html_(self) -> str:
        from restorer.reports.plan_tables import steps_html

        return steps_html(self)

    def end_state(self) -> Situation:
        """The situation that this plan was made for, as it stands after the trip and the last step."""
        if (asked := self._start.situation) is None:
            raise InputError("the state that this plan starts from is not known; a plan read from JSON lacks it")
        switches: dict[str, Position] = asked.switches | dict.fromkeys(self._start.tripped, "open")
        setpoints = dict(asked.setpoints)
        for step in self.steps:
            if isinstance(step, Step):
                switches.pop(step.switch, None)  # so that it comes after any other spelling of the id
                switches[step.switch] = "closed" if step.action == "close" else "open"
            else:
                setpoints[step.device] = step.value
        lost = asked.lost_sources.union(self._start.lost_sources)
        return asked.model_copy(update={"switches": switches, "setpoints": setpoints, "lost_sources": lost})


class WorkWindow(Frozen):
    """Planned work that starts between these times leaves nobody outside it dark."""

    earliest_start: datetime
    latest_start: datetime
    plan: Plan  # as at the earliest start


class Verdict(Frozen):
    """What `verify` says of a person's own order."""

    safe: bool  # every step passes
    step: int | None = None  # the first unsafe one, from 1
    reason: str | None = None  # what it would do
    isolates: bool | None = None  # whether it leaves every switch round the fault or the work open
    plan: Plan | None = None  # what a safe order does
    best: Plan | None = None  # rank 1
    more_unserved_kw: float | None = None  # than rank 1
    more_operations: int | None = None  # likewise
    notes: tuple[str, ...] = ()


class Outlook(Frozen):
    """When a network that has been left switched will break a limit."""

    holds_until: datetime
    ended_by: Reading | None = None  # none if the power flow diverges
    follow_up: Plan | None = None  # if that is within the hold time: to a state that holds; its rank is 0


class PlanSet(Frozen):
    """The best plan for each number of operations that gains anything. `to_frame()` gives a row for each plan.

    >>> import restorer
    >>> restorer.plan("tutorial", faults=["A2"]).to_frame().operations.tolist()
    [4, 3, 2]
    """

    case: str | None = None  # its id, in a study
    faults: tuple[str, ...]  # as given
    work: tuple[str, ...] = ()  # as given
    compute_ms: float  # an OpenDSS model's check may run past the budget, and `notes` then says so
    status: Literal["proven", "converged", "budget"]  # no plan is better; the search stopped gaining; it was cut off
    proven_up_to: int | None = None  # no better plan has this many operations or fewer
    gap_kw: float | None = None  # no plan restores more weighted load than rank 1 by more than this
    plans: tuple[Plan, ...]  # by rank
    faulted_zone: tuple[str, ...] = ()  # its sections
    tripped: tuple[str, ...] = ()  # switches taken to have tripped, though not reported open
    lost_sources: tuple[str, ...] = ()  # likewise
    windows: tuple[WorkWindow, ...] | None = None  # for planned work, if they were asked for
    inherited: tuple[Reading, ...] = ()  # limits that were broken before the fault, or just after the trip
    at: datetime | None = None
    hold_hours: float | None = None  # with `at`, figures of load are means over this time
    part_time: tuple[Plan, ...] = ()  # fuller than rank 1, but they end within the hold time; their rank is 0
    outlook: Outlook | None = None  # where switching has begun, and the present state breaks a limit within a day
    checks: tuple[str, ...] = ()  # those that ran
    notes: tuple[str, ...] = ()

    @property
    def offered(self) -> tuple[Plan, ...]:
        """The ranked plans, then those of rank 0."""
        follow_up = self.outlook.follow_up if self.outlook else None
        return (*self.plans, *self.part_time, *filter(None, [follow_up]))

    def to_frame(self) -> Any:
        """A pandas table with a row for each plan."""
        from restorer.reports.plan_tables import plans_frame

        return plans_frame(self)

    def _repr_html_(self) -> str:
        from restorer.reports.plan_tables import plans_html

        return plans_html(self)

    def __str__(self) -> str:
        from restorer.reports.plan_text import plans_text

        return plans_text(self)

    def made_for(self, situation: Situation) -> Self:
        """Tell each plan where it starts from, for `Plan.end_state`."""
        start = Start(situation, self.tripped, self.lost_sources)
        for plan in self.offered:
            plan._start = start
        return self
