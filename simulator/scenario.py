"""The scenario file: what happens in the field and when, and what a drill expects of the agent."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.text import parse_json, read_text, validate
from restorer.input_limits import MAX_EVENTS, MAX_SCENARIO_S
from restorer.network.model import Frozen, Id, NonNegative, Time
from restorer.network.sections import Sections
from restorer.plans import Options

FORMAT: Literal["restorer-scenario/1"] = "restorer-scenario/1"

Seconds = Annotated[float, Field(ge=0, le=MAX_SCENARIO_S)]
Count = Annotated[int, Field(ge=0)]
Chance = Annotated[float, Field(ge=0, lt=1)]


class Timed(Frozen):
    at_s: Seconds = 0.0
    after_commands: Count = 0  # `at_s` then counts from the arrival of that many commands


class Fault(Timed):
    do: Literal["fault"] = "fault"
    location: Id
    transient: bool = False  # gone once it has been de-energised
    located_after_s: Seconds | None = 0.0  # from the lockout to the report of its location; None for never


class Repair(Timed):
    do: Literal["repair"] = "repair"
    location: Id


class Estimate(Timed):
    """The crew says when it expects to have repaired this fault."""

    do: Literal["estimate"] = "estimate"
    location: Id
    repair_in_s: Seconds


class Work(Timed):
    """A crew asks for a section to be taken out."""

    do: Literal["work"] = "work"
    location: Id
    starts_after_s: Seconds = 600.0
    for_s: Seconds = 3600.0
    reason: Annotated[str, Field(max_length=2000)] = "planned work"


class Move(Timed):
    """Someone in the field operates a switch."""

    do: Literal["open", "close"]
    switch: Id


class UnderFrequency(Timed):
    """A relay opens this switch to shed load. After `for_s`, someone closes it again."""

    do: Literal["under_frequency"] = "under_frequency"
    switch: Id
    for_s: Seconds = MAX_SCENARIO_S


class Tag(Timed):
    do: Literal["tag", "untag"]
    switch: Id
    reason: Annotated[str, Field(max_length=2000)] = "work in progress"


class Failure(Timed):
    """A switch ignores commands, its link is lost, or it refuses commands while in local control."""

    do: Literal["stick", "lose_device", "local_control"]
    switch: Id
    for_s: Seconds = MAX_SCENARIO_S


class IndicatorFailure(Timed):
    do: Literal["fail_indicator"] = "fail_indicator"
    switch: Id
    shows: Literal["failed", "clear", "fault"] = "failed"  # whatever passes it
    for_s: Seconds = MAX_SCENARIO_S


class WrongClock(Timed):
    do: Literal["wrong_clock"] = "wrong_clock"
    switch: Id
    ahead_s: Annotated[float, Field(ge=-1e9, le=1e9)]


class LinkLoss(Timed):
    do: Literal["lose_link"] = "lose_link"
    for_s: Seconds
    will_after_s: Seconds | None = None  # until the broker says so on `link/lost`; None for never


class Supply(Timed):
    do: Literal["lose_source", "restore_source"]
    source: Id


class LoadLevel(Timed):
    do: Literal["load"] = "load"
    factor: Annotated[float, Field(ge=0, le=10)]  # of every load in the model


Event = (
    Fault | Repair | Move | UnderFrequency | Tag | Failure | IndicatorFailure | WrongClock | LinkLoss | Supply
    | LoadLevel | Estimate | Work
)  # fmt: skip


class Behaviour(Frozen):
    """How devices, crews and the link behave."""

    seed: Count = 0
    switch_s: Seconds = 3.0
    crew_s: Seconds = 1800.0
    reclose_s: Seconds = 2.0
    recloses: Annotated[int, Field(ge=0, le=4)] = 1
    lockout_on_open: bool = True  # breakers and reclosers report `lockout` after any opening
    overload_s: Seconds | None = None  # until an overload trips; None: ten minutes with profiles, and else never
    scan_s: Annotated[float, Field(ge=1, le=MAX_SCENARIO_S)] = 60.0
    drop: Chance = 0.0
    repeat: Chance = 0.0
    delay: Chance = 0.0
    max_delay_s: Seconds = 20.0


class ControlRoom(Frozen):
    """How a drill sets up its agent, and plays the operator."""

    mode: Literal["advisory", "confirm", "auto"] = "auto"
    options: Options = Options()
    approves_after_s: Seconds | None = None  # the recommended plan of each incident that waits; None for never
    releases_after_s: Seconds | None = 60.0  # a repaired section, then approves the return to normal


class Expectations(Frozen):
    """Each is checked if it is given. No drill passes with a safety violation."""

    isolated_within_s: Seconds | None = None
    restored_within_s: Seconds | None = None
    max_unserved_kw: NonNegative | None = None
    max_customer_minutes: NonNegative | None = None
    min_share_of_best: Annotated[float, Field(ge=0, le=1)] | None = None
    max_operations: Count | None = None
    served: tuple[Id, ...] = ()
    untouched: tuple[Id, ...] = ()
    normal_at_end: bool = False


class Scenario(Frozen):
    format: Literal["restorer-scenario/1"]
    name: Id
    description: str = ""
    network: Id | None = None  # for drills: as on the command line, with paths starting from this file's folder
    overlay: Id | None = None
    start: Time | None = None  # by the network's clock, which its profiles follow
    duration_s: Seconds | None = None
    field: Behaviour = Behaviour()
    control: ControlRoom = ControlRoom()
    events: Annotated[tuple[Annotated[Event, Field(discriminator="do")], ...], Field(max_length=MAX_EVENTS)]
    expect: Expectations = Expectations()

    @property
    def end_s(self) -> float:
        """Without a duration, a minute after the last event."""
        last_s = max((event.at_s for event in self.events), default=0.0)
        return last_s + 60 if self.duration_s is None else self.duration_s


def read_scenario(path: Path) -> Scenario:
    return build_scenario(parse_json(read_text(path), str(path)), str(path))


def build_scenario(data: Any, origin: str) -> Scenario:
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f'{origin}: not a scenario that this version reads: it needs "format": "{FORMAT}"')
    scenario = validate(data, Scenario, origin)
    late = [number for number, event in enumerate(scenario.events, 1) if event.at_s > scenario.end_s]
    if late:
        raise FindingsError(origin, [Finding(f"events[{number}]", "at_s", "is after duration_s") for number in late])
    return scenario


def scenario_text(scenario: Scenario) -> str:
    """The file, without what is at its default."""
    data = scenario.model_dump(mode="json", exclude_defaults=True)
    data["events"] = [{"do": event.do, **row} for event, row in zip(scenario.events, data["events"], strict=True)]
    return json.dumps(data, indent=1) + "\n"


def check_names(scenario: Scenario, sections: Sections) -> None:
    """Refuse a scenario that names what the network lacks, or repairs what it never breaks."""
    if findings := [*_name_findings(scenario, sections)] or [*_repair_findings(scenario, sections)]:
        raise FindingsError(f"scenario {scenario.name!r}", findings)


def _name_findings(scenario: Scenario, sections: Sections) -> Iterator[Finding]:
    network = sections.network
    known = {"switch": network.switch_index, "source": {source.id for source in network.sources}}
    names = [("expect", "served", "location", name) for name in scenario.expect.served]
    names += [("expect", "untouched", "switch", name) for name in scenario.expect.untouched]
    for number, event in enumerate(scenario.events, 1):
        names += [(f"events[{number}]", key, key, name) for key, name in event if key in ("location", *known)]
    for element, field, kind, name in names:
        if kind == "location":
            try:
                sections.locate(name)
            except InputError as error:
                yield Finding(element, field, str(error))
        elif name not in known[kind]:
            yield Finding(element, field, f"{network.name} has no {kind} {name!r}")


def _repair_findings(scenario: Scenario, sections: Sections) -> Iterator[Finding]:
    faulted = {sections.locate(event.location) for event in scenario.events if isinstance(event, Fault)}
    for number, event in enumerate(scenario.events, 1):
        if isinstance(event, Repair | Estimate) and sections.locate(event.location) not in faulted:
            yield Finding(
                f"events[{number}]", "location", f"no event puts a fault in the section of {event.location!r}"
            )
