"""What each fault indicator says of one trip.

An indicator stays lit until it is reset: by healthy load, by a timer, or by the repair. So a lit one may show another
fault, and a clear one may have been lit. Each counts only where the readings rule that out.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from restorer.agent.assessment.layout import Layout
from restorer.agent.evidence.points import LATE_S, LIT_TOO_LONG_S, Point, Read, Spell
from restorer.agent.evidence.records import Opening, Sighting, Verdict
from restorer.agent.evidence.store import Evidence, Kind
from restorer.agent.settings import AgentSettings

Wants = dict[tuple[Kind, str], float]  # the points to be read, each by a scan from this time or later


def fault_lasts_s(settings: AgentSettings) -> float:
    """The longest between an indicator's lighting and its device's opening."""
    return settings.reclose_s / 3


@dataclass
class Survey:
    evidence: Evidence
    layout: Layout
    settings: AgentSettings
    opening: Opening
    rivals: Mapping[str, float]  # the switches that another trip may have lit, and when that trip was heard of
    wants: Wants = field(default_factory=dict)

    def verdicts(self, sighting: Sighting) -> dict[str, Verdict]:
        """For an opening that has no sighting of its own yet."""
        evidence, opening, switches = self.evidence, self.opening, self._switches(sighting)
        lit = {switch: found for switch in switches if (found := self._lit(switch))}
        shown: dict[str, Verdict] = {switch: verdict for switch, (verdict, _) in lit.items()}
        witnesses = {switch: spell for switch, (verdict, spell) in lit.items() if verdict == "lit"}
        witnessed_to = max((self._lit_until(switch, spell) for switch, spell in witnesses.items()), default=0.0)
        own = evidence.point("indicator", opening.switch)
        for switch in switches:
            point = evidence.point("indicator", switch)
            read = self.first_read(switch, point)
            if read is None and point.value != "unread" and evidence.is_scanned("indicator", switch):
                self.wants["indicator", switch] = opening.heard
            if switch in shown:
                continue
            if point.value == "failed" or read is None:
                shown[switch] = "failed" if point.value == "failed" else "unread"
            elif "failed" in point.since(opening.earliest):
                shown[switch] = "unproved"
            elif read.arrived <= witnessed_to or (not witnesses and self._is_prompt(read, point, own)):
                shown[switch] = "clear"
            else:
                none_lit = own.value == "clear" and evidence.echoes(opening.switch)
                shown[switch] = "reset" if none_lit else "unproved"
                self._ask_witness(witnesses, read.arrived)
        return shown

    def revised(self, sighting: Sighting) -> dict[str, Verdict]:
        """Once switching has begun, no indicator can be shown to have stayed clear. One may yet turn out lit."""
        shown = dict(sighting.shown)
        for switch in self._switches(sighting):
            old = shown.get(switch, "unread")
            if old in ("lit", "stale"):
                continue
            if found := self._lit(switch):
                shown[switch] = found[0] if old in ("failed", "unread") or found[0] == "reset" else "stale"
            elif old in ("failed", "unread") and self.evidence.indicator[switch].value == "clear":
                shown[switch] = "unproved"
        return shown

    def first_read(self, switch: str, point: Point) -> Read | None:
        """The first reading of its present value that is known to come after the trip."""
        if point.value in (None, "unread"):
            return None
        slack_s = 0.0 if self.evidence.echoes(switch) else self.settings.settle_s
        reads = self.evidence.reads(switch, point.spells[-1])
        return next((read for read in reads if read.asked >= self.opening.heard - slack_s), None)

    def _switches(self, sighting: Sighting) -> list[str]:
        """Of switches in parallel, one phase's indicator says nothing of the others."""
        rows, around = self.evidence.indicator.rows, self.layout.around
        return [
            switch
            for tree in sighting.trees
            for section, switch, parent in tree
            if switch in rows and sum(other == parent for _, other in around[section]) < 2
        ]

    def _lit(self, switch: str) -> tuple[Verdict, Spell] | None:
        """None unless it may have been lit at the trip, or has been since."""
        opening, settings, point = self.opening, self.settings, self.evidence.point("indicator", switch)
        lit = [(spell, end) for spell, end in point.timeline() if spell.value == "fault"]
        if not lit:
            return None
        spell, end = lit[0]
        clear = [each for each in point.spells if each.value == "clear" and not each.overtaken]
        # The first shot may have been heard of late, and `heard` is of the last.
        lit_before = spell.first < opening.at - LATE_S - fault_lasts_s(settings)
        if lit_before and any(spell.first < each.first < opening.heard - settings.settle_s for each in clear):
            return None  # it had reset before
        if end <= opening.earliest:
            return None
        last_clear = max((each for each in clear if each.first < spell.first), key=lambda s: s.first, default=None)
        began = min(each.first for each, _ in lit if last_clear is None or each.first > last_clear.first)
        cleared_at = max(last_clear.first, last_clear.held) if last_clear else 0.0
        from_before = began < max(opening.earliest - fault_lasts_s(settings), opening.heard - LIT_TOO_LONG_S)
        shared = self.rivals.get(switch, -1.0) > cleared_at
        if point.value == "fault" and not spell.overtaken:
            seen_after = True  # the scan before any command will show it, or else this verdict goes
        elif self.evidence.echoes(switch):
            seen_after = spell.held >= opening.heard
        else:
            seen_after = (
                not spell.overtaken and spell.last >= opening.heard - settings.reclose_s and end > opening.heard
            )
        if not seen_after and point.value == "clear":
            return "reset", spell  # it may have been clear all through this trip
        return "lit" if seen_after and not (from_before or shared) else "stale", spell

    def _lit_until(self, switch: str, spell: Spell) -> float:
        if self.evidence.echoes(switch):
            return spell.held
        end = next(end for each, end in self.evidence.indicator[switch].timeline() if each is spell)
        return end - self.settings.settle_s

    def _is_prompt(self, read: Read, point: Point, own: Point) -> bool:
        """A device with no indicator has no witness for a fault in its first section, so time has to do."""
        opening = self.opening
        in_time = not opening.missed and read.arrived <= opening.heard + 2 * self.settings.reclose_s
        return in_time and not own.spells and "fault" not in point.since(opening.earliest)

    def _ask_witness(self, witnesses: Mapping[str, Spell], since: float) -> None:
        """One that is still lit after the others were read clear shows that there was no reset in between."""
        lit = (switch for switch in witnesses if self.evidence.point("indicator", switch).value == "fault")
        if (switch := next(lit, None)) is not None:
            self.wants["indicator", switch] = max(since, self.wants.get(("indicator", switch), 0.0))
