"""What the console works out by itself, on its own planner. Nothing here can publish, and all may run on any thread."""

import hashlib
import statistics
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from typing import Annotated, Any

import numpy as np
from pydantic import AwareDatetime, Field
from pydantic_core import to_json

from restorer.agent.storage.fitting import layout_digest
from restorer.arrays import Bools
from restorer.console.layout.drawing import drawing
from restorer.console.layout.normal import NormalTrees
from restorer.console.layout.oneline import OneLines
from restorer.console.patrol import Patrol
from restorer.console.pictures import Painter, Switching
from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.network.clock import HOUR_S
from restorer.network.model import Frozen
from restorer.planning.planner import Planner
from restorer.plans import HoldHours, Options, Plan, Position, SetPoint, Situation, Step
from restorer.studies.headroom import Rules, bus_headroom
from restorer.studies.state import State
from restorer.wire.messages import Snapshot


class Preview(Frozen):
    """The state after the first `done` of a plan's steps."""

    situation: Situation
    steps: tuple[Step | SetPoint, ...]
    done: Annotated[int, Field(ge=0)]


class Study(Frozen):
    faults: Annotated[tuple[str, ...], Field(min_length=1, max_length=20)]
    work: bool = False  # the places are taken out for planned work, with no trip
    at: AwareDatetime | None = None
    hold_hours: HoldHours | None = None


class OwnOrder(Frozen):
    situation: Situation | None = None  # with none, the network as the agent knows it
    steps: Annotated[tuple[Step | SetPoint, ...], Field(max_length=200)]


class Analysis:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._sections, self._network = planner, planner.sections, planner.network
        self._painter = Painter(planner.sections, planner.model)
        self._layout = layout_digest(planner.sections)
        normal = NormalTrees(planner.sections)
        self.one_lines, self._patrol = OneLines(planner.sections, normal), Patrol(planner.sections)
        self.drawing = to_json(drawing(planner.sections, normal))
        self.drawing_id = hashlib.sha256(self.drawing).hexdigest()

    def live_picture(self, snapshot: Snapshot | None, later_s: float = 0.0) -> dict[str, Any]:
        """With the loads of `later_s` after the snapshot. Raises InputError if that is of another network."""
        sections, conditions = self._sections, Conditions.normal(self._sections)
        if snapshot is None:
            return self._painter.picture(Switching(self._positions(sections.closed_now, {}), conditions))
        if snapshot.layout not in ("", self._layout):
            raise InputError("the sections, switches or given positions differ")
        causes = [cause for incident in snapshot.incidents for cause in incident.causes]
        _look_up(sections.index, "section", [*snapshot.work_sites, *(name for c in causes for name in c.sections)])
        _look_up(self._network.switch_index, "switch", [*snapshot.tags, *snapshot.lockouts, *snapshot.indicators])
        _look_up(self._network.source_index, "source", snapshot.lost_sources)
        conditions.load_scale[_look_up(sections.index, "section", snapshot.load_scale)] = [
            *snapshot.load_scale.values()
        ]
        sources_on = np.array([source.id not in snapshot.lost_sources for source in self._network.sources])
        factors = sections.profiles.at(snapshot.time.timestamp() + later_s) if self._network.profiles else None
        conditions = replace(conditions, sources_on=sources_on, setpoints=snapshot.setpoints, factors=factors)
        positions = self._positions(sections.closed_now, _switches(snapshot))
        picture = self._painter.picture(Switching(positions, conditions))
        return {**picture, "patrols": self._patrols(snapshot, positions)}

    def preview(self, asked: Preview) -> dict[str, Any]:
        closed, conditions = self._after(asked)
        unknown = {id: position for id, position in asked.situation.switches.items() if position == "unknown"}
        picture = self._painter.picture(Switching(self._positions(closed, unknown), conditions), self._touched(asked))
        return {**picture, "load_ahead": self._load_ahead(asked.situation, picture)}

    def without_locks(self, situation: Situation, snapshot: Snapshot | None) -> Plan:
        """The best plan if no switch were tagged or locked. It tells what the tags cost, and is never offered."""
        territory = situation.territory and situation.territory | situation.locked
        free = situation.model_copy(update={"locked": frozenset(), "territory": territory})
        return self._planner.plan(free, snapshot.options if snapshot else Options()).plans[0]

    def study(self, asked: Study, snapshot: Snapshot | None) -> dict[str, Any]:
        """Plans for faults laid over the network as the agent knows it, or else as its file gives it."""
        what = {"work" if asked.work else "faults": asked.faults, "at": asked.at, "hold_hours": asked.hold_hours}
        situation = self._situation(snapshot).model_copy(update=what)
        plan_set = self._planner.plan(situation, snapshot.options if snapshot else Options())
        start = "the agent's last state before you chose the place" if snapshot else "the network file's own state"
        return {**plan_set.model_dump(), "situation": situation, "notes": [f"Studied from {start}.", *plan_set.notes]}

    def verify(self, asked: OwnOrder, snapshot: Snapshot | None) -> dict[str, Any]:
        """The verdict on an operator's own steps, and the picture after the last that is safe."""
        situation, options = asked.situation or self._situation(snapshot), snapshot.options if snapshot else Options()
        verdict = self._planner.verify(situation, asked.steps, options)
        done = len(asked.steps) if verdict.safe else (verdict.step or 1) - 1
        picture = self.preview(Preview(situation=situation, steps=asked.steps, done=done))
        return {"verdict": verdict, "done": done, "picture": picture, "situation": situation}

    def headroom(self, asked: Preview) -> dict[str, Any]:
        """How much generation fits, at each bus alone, on the feeders that the plan touches."""
        picture, buses = self.preview(asked), self._network.buses
        feeder_of_bus = np.array(picture["feeder_of"])[self._sections.of_bus]
        state, rows = State(self._planner.grid, *self._after(asked)), []
        for feeder in picture["touched"]:
            found = bus_headroom(state, Rules([buses[bus].id for bus in np.flatnonzero(feeder_of_bus == feeder)]))
            if room := found.kw_by_bus:
                weakest = min(room, key=room.__getitem__)
                figures = {"least_kw": room[weakest], "median_kw": statistics.median_low(room.values())}
                where = {"bus": weakest, "limit": found.binding_by_bus.get(weakest)}
                rows.append({"feeder": picture["feeders"][feeder]["name"], **figures, **where})
        return {"feeders": rows, "notes": state.notes()}

    def _load_ahead(self, situation: Situation, picture: dict[str, Any]) -> dict[str, Any] | None:
        """The load, less generation, of each feeder that the plan touches, for a day or the hold time."""
        timeline = situation.at and self._planner.outage(situation).timeline
        if not timeline or len(timeline) < 2:
            return None
        on_feeder = (np.array(picture["feeder_of"]) == feeder for feeder in picture["touched"])
        curves = (timeline.total_kw(mask.astype(np.float64), len(timeline)).round(1).tolist() for mask in on_feeder)
        rows = (picture["feeders"][feeder] for feeder in picture["touched"])
        return {
            "hours": (timeline.after_s / HOUR_S).tolist(),
            "feeders": [{"name": r["name"], "head": r["head"], "kw": kw} for r, kw in zip(rows, curves, strict=True)],
        }

    def _patrols(self, snapshot: Snapshot, positions: list[Position]) -> list[dict[str, Any]]:
        """The first check for each trip whose fault may lie in several sections."""
        sections, found = self._sections, []
        closed = sections.normally_closed | (np.array(positions) == "closed")
        for incident in snapshot.incidents:
            for cause in incident.causes:
                tripped = self._network.switch_index.get(cause.id)
                if cause.kind == "trip" and cause.state == "active" and tripped is not None:
                    zone = [sections.index[name] for name in cause.sections]
                    passable = closed.copy()
                    passable[tripped] = False
                    ends = sections.switch_ends[tripped].tolist()
                    if check := self._patrol.first_check(zone, passable, ends):
                        found.append({**check, "incident": incident.id})
        return found

    def _situation(self, snapshot: Snapshot | None) -> Situation:
        """Real faults and work sites stay dark, so a study never leans on them."""
        if snapshot is None:
            return Situation()
        causes = [cause for incident in snapshot.incidents for cause in incident.causes if cause.state != "released"]
        names = [*snapshot.work_sites, *(name for cause in causes for name in cause.sections)]
        supply = self.live_picture(snapshot)["supply"]
        dark = [section for section in _look_up(self._sections.index, "section", names) if supply[section] < 0]
        return Situation(
            switches=_switches(snapshot),
            at=datetime.now(UTC) if self._network.profiles else None,
            locked=frozenset(id for id in [*snapshot.tags, *snapshot.locks] if id in self._network.switch_index),
            lost_sources=frozenset(snapshot.lost_sources),
            keep_dark=tuple(map(self._sections.location, dark)),
            load_scale=snapshot.load_scale,
            setpoints=snapshot.setpoints,
        )

    def _after(self, asked: Preview) -> tuple[Bools, Conditions]:
        return self._planner.after(asked.situation, asked.steps[: asked.done])

    def _touched(self, asked: Preview) -> list[int]:
        """The sections on either side of the plan's switches; with no steps left, of those that are out of place."""
        ids = [step.switch for step in asked.steps if isinstance(step, Step)] or [*asked.situation.switches]
        return [int(end) for id in ids for end in self._sections.switch_ends[self._sections.switch(id)]]

    def _positions(self, closed: Bools, changes: Mapping[str, Position]) -> list[Position]:
        positions: list[Position] = ["closed" if each else "open" for each in closed.tolist()]
        for switch, position in zip(
            _look_up(self._network.switch_index, "switch", changes), changes.values(), strict=True
        ):
            positions[switch] = position
        return positions


def _switches(snapshot: Snapshot) -> dict[str, Position]:
    return {**snapshot.switches, **dict.fromkeys(snapshot.inferred, "open")}


def _look_up(index: Mapping[str, int], kind: str, ids: Iterable[str]) -> list[int]:
    try:
        return [index[id] for id in ids]
    except KeyError as error:
        raise InputError(f"the console's network has no {kind} {error}") from None
