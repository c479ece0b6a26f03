"""The record of each time that a protective device has opened, or may have."""

from collections.abc import Callable
from dataclasses import replace

from restorer.agent.evidence.points import LATE_S, LIT_TOO_LONG_S
from restorer.agent.evidence.records import How, Opening
from restorer.agent.evidence.store import Evidence
from restorer.agent.settings import AgentSettings
from restorer.network.model import Switch
from restorer.network.sections import Sections
from restorer.plans import Position
from restorer.wire import messages as m

Planned = Callable[[str, Position], bool | None]  # None if no plan moves this switch so, else whether it carries supply


class Openings:
    def __init__(self, evidence: Evidence, sections: Sections, settings: AgentSettings, planned: Planned) -> None:
        self._evidence, self._sections, self._settings, self._planned = evidence, sections, settings, planned

    def add(self, opening: Opening) -> None:
        self._evidence.openings[f"trip:{opening.switch}#{self._evidence.next_number()}"] = opening
        self._evidence.changed = True

    def hear(
        self, switch: Switch, known: str | None, held: float, report: m.SwitchStatus, at: float, now: float
    ) -> None:
        """A report that it is open. `known` is what it was before, and `held` when it last surely was."""
        evidence, id = self._evidence, switch.id
        openings, first = evidence.openings, known is None
        key, last = next(evidence.openings_of(id), ("", None))
        was_closed = known == "closed" or (first and switch.closed)
        if not ((was_closed and switch.protective) or (report.lockout and known != "lockout")):
            if last and report.cause and not was_closed and last.cause != report.cause:
                openings.change(key, cause=report.cause)
                evidence.changed = True
            return
        evidence.changed = True
        live = self._planned(id, "open") if was_closed or id in evidence.commands else None
        recent = last is not None and now < last.heard + self._settings.reclose_s + LATE_S
        command = evidence.commands.get(id)
        if command and command.step.action == "close":
            held, last = max(held, command.first_sent), None
        reclosing = last is not None and last.how == "by itself" and not (last.lockout or last.sighting)
        reclosing &= not (was_closed and report.cause in m.NOT_A_FAULT)  # or that would undo the trip before it
        if last and reclosing and live is None and (recent or not was_closed):  # its next shot, or its lockout
            openings.change(key, heard=now, lockout=report.lockout, cause=report.cause, proved=frozenset())
        elif last and recent and not was_closed:
            openings.change(key, lockout=True, cause=report.cause or last.cause)
        else:
            how: How = "found" if first and not was_closed else "by itself"
            how = how if live is None else "command" if command else "by hand"
            # With no supply it cannot have tripped, and a plan's step is no switching off for good.
            dead = live is False and (command is not None or not report.lockout or self._was_dark(switch, held))
            cause = "command" if dead or (live is not None and report.cause == "operator") else report.cause
            self.add(Opening(id, held, now, at, report.lockout, how, cause, report.scan is not None))

    def add_unheard_trips(self, now: float) -> None:
        """With its source lost, a device recloses onto its fault and stays closed. Only its indicator tells."""
        evidence, network = self._evidence, self._sections.network
        for id, point in evidence.indicator.rows.items():
            if point.value != "fault" or now > (lit := point.spells[-1].first) + LIT_TOO_LONG_S:
                continue
            switch, status = network.switches[network.switch_index[id]], evidence.point("status", id)
            has_opening = any(evidence.openings_of(id))
            if switch.protective and status.value == "closed" and not has_opening and self._was_dark(switch, now):
                self.add(Opening(id, lit - LATE_S, now, lit, False, "unheard"))

    def withdraw_proofs(self, switch: str) -> None:
        """People may have opened it before the sections beyond it seemed to have supply."""
        evidence = self._evidence
        for table in (evidence.openings, evidence.disproved):
            for key, opening in table.items():
                if switch in opening.assumed:
                    del table[key]
                    evidence.openings[key] = replace(opening, proved=frozenset(), assumed=frozenset())

    def _was_dark(self, switch: Switch, time: float) -> bool:
        ends = self._sections.switch_ends[self._sections.network.switch_index[switch.id]].tolist()
        spells = (self._evidence.dark.get(self._sections.names[end]) for end in ends)
        return all(spell is not None and spell.since <= time for spell in spells)
