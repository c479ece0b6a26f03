"""What the console works out by itself, on its own planner. Nothing here can publish, and all may run on any thread."""

import hashlib
import statistics
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field
from pydantic_core import to_json

from restorer.agent.storage.fitting import layout_digest
from restorer.arrays import Bools
from restorer.console.drawing import drawing
from restorer.console.pictures import Painter, State
from restorer.errors import InputError
from restorer.flow.full_model import Conditions
from restorer.network.model import Frozen
from restorer.planning.planner import Planner
from restorer.plans import Options, Position, SetPoint, Situation, Step
from restorer.studies.headroom import Rules, bus_headroom
from restorer.studies.state import State as StudiedState
from restorer.studies.voltage_support import plan_with_support
from restorer.wire.messages import Snapshot


class Preview(Frozen):
    """The state after the first `done` of a plan's steps."""

    situation: Situation
    steps: tuple[Step | SetPoint, ...]
    done: Annotated[int, Field(ge=0)]


class Study(Frozen):
    faults: Annotated[tuple[str, ...], Field(min_length=1, max_length=20)]


class Desk:
    def __init__(self, planner: Planner) -> None:
        self._planner, self._sections, self._network = planner, planner.sections, planner.network
        self._painter = Painter(planner.sections, planner.model)
        self._layout = layout_digest(planner.sections)
        self.drawing = to_json(drawing(planner.sections))
        self.drawing_id = hashlib.sha256(self.drawing).hexdigest()

    def live_picture(self, snapshot: Snapshot | None) -> dict[str, Any]:
        """Raises InputError if the snapshot is of another network."""
        sections, conditions = self._sections, Conditions.normal(self._sections)
        if snapshot is None:
            return self._painter.picture(State(self._positions(sections.closed_now, {}), conditions))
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
        conditions = Conditions(conditions.load_scale, conditions.generating, sources_on, snapshot.setpoints)
        return self._painter.picture(State(self._positions(sections.closed_now, _switches(snapshot)), conditions))

    def preview(self, asked: Preview) -> dict[str, Any]:
        closed, conditions = self._after(asked)
        unknown = {id: position for id, position in asked.situation.switches.items() if position == "unknown"}
        return self._painter.picture(State(self._positions(closed, unknown), conditions), self._touched(asked))

    def study(self, asked: Study, snapshot: Snapshot | None) -> dict[str, Any]:
        """Plans for faults laid over the network as the agent knows it, or else as its file gives it."""
        situation = self._situation(snapshot, asked.faults) if snapshot else Situation(faults=asked.faults)
        plan_set = plan_with_support(self._planner, situation, snapshot.options if snapshot else Options())
        start = "the agent's last state before you chose the fault" if snapshot else "the network file's own state"
        return {**plan_set.model_dump(), "situation": situation, "notes": [f"Studied from {start}.", *plan_set.notes]}

    def headroom(self, asked: Preview) -> dict[str, Any]:
        """How much generation fits, at each bus alone, on the feeders that the plan touches."""
        picture, buses = self.preview(asked), self._network.buses
        feeder_of_bus = np.array(picture["feeder_of"])[self._sections.of_bus]
        state, rows = StudiedState(self._planner.grid, *self._after(asked)), []
        for feeder in picture["touched"]:
            found = bus_headroom(state, Rules([buses[bus].id for bus in np.flatnonzero(feeder_of_bus == feeder)]))
            if room := found.kw_by_bus:
                weakest = min(room, key=room.__getitem__)
                figures = {"least_kw": room[weakest], "median_kw": statistics.median_low(room.values())}
                where = {"bus": weakest, "limit": found.binding_by_bus.get(weakest)}
                rows.append({"feeder": picture["feeders"][feeder]["name"], **figures, **where})
        return {"feeders": rows, "notes": state.notes()}

    def _situation(self, snapshot: Snapshot, faults: tuple[str, ...]) -> Situation:
        """Real faults and work sites stay dark, so a study never leans on them."""
        causes = [cause for incident in snapshot.incidents for cause in incident.causes if cause.state != "released"]
        names = [*snapshot.work_sites, *(name for cause in causes for name in cause.sections)]
        supply = self.live_picture(snapshot)["supply"]
        dark = [section for section in _look_up(self._sections.index, "section", names) if supply[section] < 0]
        return Situation(
            faults=faults,
            switches=_switches(snapshot),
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
