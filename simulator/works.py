"""Planned work. It starts on time: a crew that finds its section still live cuts it off, with all that lies beyond."""

import numpy as np

from restorer.wire import topics as t
from simulator.equipment import Equipment
from simulator.judge.instructions import Instructions
from simulator.people import Operator
from simulator.scenario import Work


class Works:
    def __init__(self, equipment: Equipment, instructions: Instructions, operator: Operator) -> None:
        self._equipment, self._instructions, self._operator = equipment, instructions, operator
        self._plant, self._clock, self._sections = equipment.plant, equipment.clock, equipment.plant.sections
        self.sections: dict[int, float] = {}  # those asked for or worked on, and when the work ends

    def ask_for(self, work: Work) -> None:
        section, end_s = self._sections.locate(work.location), self._clock.now_s + work.starts_after_s + work.for_s
        self.sections[section] = max(end_s, self.sections.get(section, 0.0))
        self._log(f"a crew asks for {work.location}, to start work in {work.starts_after_s / 60:g} minutes")
        self._operator.ask(t.SET_WORK, location=work.location, active=True, reason=work.reason)
        self._clock.after(work.starts_after_s, self._start, work, section, end_s)

    def call_off(self) -> None:
        for section in list(self.sections):
            self._leave(section)

    def _start(self, work: Work, section: int, end_s: float) -> None:
        if section not in self.sections:
            return
        plant = self._plant
        around = np.flatnonzero((self._sections.switch_ends == section).any(axis=1) & plant.closed).tolist()
        opened = around if plant.live[section] else []
        for switch in opened:
            self._log(f"the crew finds {work.location} live, and opens {self._sections.network.switches[switch].id}")
            self._equipment.operate(switch, False, "operator")
        self._log(f"work starts at {work.location}")
        self._instructions.work_sites.add(section)
        self._clock.after(work.for_s, self._finish, work, section, end_s, opened)

    def _finish(self, work: Work, section: int, end_s: float, opened: list[int]) -> None:
        if self.sections.get(section) != end_s:  # called off, or another crew stays longer
            return
        self._log(f"work at {work.location} is done, and the crew is clear")
        for switch in opened:
            if not self._plant.live[self._sections.switch_ends[switch]].all():
                self._log(f"the crew closes {self._sections.network.switches[switch].id}")
                self._equipment.operate(switch, True, "operator")
        self._leave(section)

    def _leave(self, section: int) -> None:
        del self.sections[section]
        self._instructions.work_sites.discard(section)
        self._operator.ask(t.SET_WORK, location=self._sections.location(section), active=False)

    def _log(self, text: str) -> None:
        self._equipment.history.log("people", text)
