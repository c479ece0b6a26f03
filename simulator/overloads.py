"""Limits that stay broken. A lasting overload trips the protection above it; a lasting bad voltage is only noted."""

import contextlib
import math

import numpy as np

from restorer.errors import DivergedError
from restorer.input_limits import MAX_SCENARIO_S
from restorer.plans import Options, Reading
from simulator.equipment import Equipment
from simulator.judge.harm import Inspector

LOOK_EVERY_S = 60.0
DEFAULT_OVERLOAD_S = 600.0


class Overloads:
    """A limit that the normal state would break at this load too is inherited, and counts only beyond the allowance."""

    def __init__(self, equipment: Equipment, options: Options) -> None:
        self._equipment, self._plant, self._clock = equipment, equipment.plant, equipment.clock
        self._sections, self._history = equipment.plant.sections, equipment.history
        self._inspector = Inspector(self._sections, equipment.model, options)
        by_default_s = DEFAULT_OVERLOAD_S if self._sections.network.profiles else MAX_SCENARIO_S
        self._lasts_s = by_default_s if equipment.behaviour.overload_s is None else equipment.behaviour.overload_s
        self.next_look_s = LOOK_EVERY_S if self._lasts_s < MAX_SCENARIO_S else math.inf
        self.lapses: list[str] = []  # each time that the network as switched did not hold
        self._since_s: dict[int, float] = {}  # by gauge
        self._noted: set[int] = set()  # gauges whose present spell is among the lapses
        self._solved_for: object = None
        self._broken: dict[int, Reading] = {}

    def look(self) -> None:
        """Call at `next_look_s`."""
        self.next_look_s += LOOK_EVERY_S
        now_s, gauges, broken = self._clock.now_s, self._equipment.model.gauges, self._read()
        self._since_s = {gauge: self._since_s.get(gauge, now_s) for gauge in broken}
        self._noted.intersection_update(broken)
        lasting = [each for each in broken if now_s - self._since_s[each] >= self._lasts_s and each not in self._noted]
        if not lasting:
            return
        excess = {gauge: abs(broken[gauge].value / broken[gauge].limit - 1) for gauge in lasting}
        gauge = max(lasting, key=lambda each: (not gauges.is_voltage[each], excess[each]))
        text = f"{broken[gauge]}, for {(now_s - self._since_s[gauge]) / 60:.0f} minutes"
        self._history.log("violation", text)
        if not gauges.is_voltage[gauge] and (device := self._equipment.trip_on_overload(self._section_of(gauge))):
            self.lapses.append(f"{device} tripped, with {text}")
        else:
            self._noted.update(broken)
            self.lapses.append(text)

    def _section_of(self, gauge: int) -> int:
        """For a switch, the section on its load side, so that a breaker answers its own overload."""
        gauges = self._equipment.model.gauges
        if gauges.kind[gauge] != "switch":
            return int(gauges.section[gauge])
        ends: list[int] = self._sections.switch_ends[self._sections.switch(gauges.element[gauge])].tolist()
        return max(ends, key=lambda end: len(self._plant.feed(end)[0]))

    def _read(self) -> dict[int, Reading]:
        sections, state = self._sections, self._plant.state()
        now = state.conditions
        if not self._history.operated or (state.closed == sections.closed_now).all():
            return {}
        parts = (state.closed, now.load_scale.round(3), now.generating, now.sources_on)
        key = *(np.asarray(part).tobytes() for part in parts), now.setpoints, now.factors
        if key != self._solved_for:
            earlier = [self._plant.normal_state(), *self._history.earlier]
            self._solved_for = key
            with contextlib.suppress(DivergedError):  # what was broken on the way to a collapse stays so
                self._broken = self._inspector.broken(state, range(len(sections)), earlier)
        return self._broken
