"""Ask the field for the readings that are lacking, and again until they come."""

import math
from collections import Counter, deque

from restorer.agent.assessment.indicators import Wants
from restorer.agent.evidence.points import LATE_S
from restorer.agent.evidence.store import Kind, asked_at, scan_id
from restorer.agent.switching import cold_load, readings
from restorer.agent.switching.state import AgentState
from restorer.plans import Step
from restorer.wire import messages as m
from restorer.wire import topics as t

_GATHER_S = 0.05  # between two scans, so that one event's reports lead to one
_RETRY_S = (0.3, 4.0)  # the least and the most; between them it follows the field's pace
_FOLLOW_S = 1.0  # how often a switch that may be moving is read
_SLOW_S = 30.0  # how often one that cannot be read is tried
_MISSES = 6  # a point cannot be read once it has stayed out of this many scans that others answered
_PATIENCE = 30  # scans with no answer, after which it slows down, or with no incident, waits for the field to speak
_Point = tuple[Kind, str]


class Scanner:
    def __init__(self, state: AgentState) -> None:
        self._state = state
        self.due = math.inf
        self._asked_at = self._all_asked_at = self._tried_silent_at = 0.0
        self._asked_for: list[_Point] = []
        self._fruitless = 0  # scans in turn that brought nothing that was lacking
        self._answering: str | None = None  # the switch that last answered
        self._answered_at = 0.0
        self._round_trips_s: deque[float] = deque(maxlen=8)
        self._misses: Counter[_Point] = Counter()
        self._missed_since: dict[_Point, float] = {}
        self._supply_asked_at = 0.0
        self._supply_points: list[_Point] = []  # that have yet to answer

    def hear(self, switch: str, scan: str | None) -> None:
        """A position has been reported."""
        now, asked = self._state.now, asked_at(scan, self._state.now)
        if asked is not None and self._answered_at < asked:
            self._round_trips_s.append(now - asked)
        if asked is not None or not self._state.evidence.echoes(switch):
            self._answering, self._answered_at = switch, now
        if self._fruitless >= _PATIENCE:
            self._fruitless = _PATIENCE - 1

    def ask(self, needs: Wants) -> None:
        """`needs`: what the steps that are due still lack. This sets `due`."""
        state, evidence, now = self._state, self._state.evidence, self._state.now
        self.due = math.inf
        if not state.standing.connected or state.standing.role == "standby":
            return
        everything = evidence.doubted_at > self._all_asked_at
        if everything:
            evidence.doubts |= {("status", switch) for switch in state.layout.remote}
        lacking = self._lacking(needs)
        silent = self._silent_switches()
        if not (lacking or everything or silent):
            self._fruitless, self._asked_for, state.unanswered = 0, [], False
            return
        news = everything or any(evidence.asked.get(switch, 0.0) < since for (_, switch), since in lacking.items())
        progress = any(evidence.point(*point).read_at >= self._asked_at for point in self._asked_for)
        due = self._asked_at + self._pause_s(news=news and not state.unanswered, progress=progress)
        if not (lacking or everything):
            due = self._tried_silent_at + _SLOW_S
        if now >= due:
            self._fruitless = 0 if progress or not self._asked_for else self._fruitless + 1
            state.unanswered = self._fruitless > 3
            self._count_misses(lacking)
            self._send(lacking, silent if now >= self._tried_silent_at + _SLOW_S else [], everything=everything)
            due = now + (self._pause_s(news=False, progress=False) if lacking else _SLOW_S)
        self.due = min(self.due, due)

    def _lacking(self, needs: Wants) -> Wants:
        state, evidence = self._state, self._state.evidence
        evidence.doubts -= {p for p in evidence.doubts if evidence.is_read(*p, 0.0) or self._misses[p] >= _MISSES}
        lacking: Wants = {}
        doubts = {p: max(evidence.point(*p).doubted_at, evidence.doubted_at) for p in sorted(evidence.doubts)}
        for wants in (doubts, state.picture.wants, self._moving(), self._supply(), needs):
            for point, since in wants.items():
                if since > state.now:
                    self.due = min(self.due, since)
                elif not evidence.is_read(*point, since) and (
                    readings.can_be_read(state, *point) or (wants is doubts and point[0] == "status")
                ):
                    lacking[point] = max(since, lacking.get(point, 0.0))
        return lacking

    def _moving(self) -> Wants:
        """The report of a lockout, or of a command's outcome, may be lost."""
        state, settings, wants = self._state, self._state.settings, Wants()
        began = {switch: state.evidence.status[switch].spells[-1].first for switch in state.picture.reclosing}
        for switch, command in state.evidence.commands.rows.items():
            if not isinstance(command.step, Step):
                continue
            give_up_at = command.sent + settings.command_timeout_s
            if state.is_closed(switch) == (command.step.action == "close"):
                wants["status", switch] = command.first_sent
            elif state.now >= give_up_at:
                wants["status", switch] = give_up_at
            else:
                began[switch] = command.sent
        for switch, time in began.items():
            if state.evidence.echoes(switch):  # any other field may answer each scan with all that it has
                turns = math.floor((state.now - time) / _FOLLOW_S)
                self.due = min(self.due, time + (turns + 1) * _FOLLOW_S)
                wants["status", switch] = time + turns * _FOLLOW_S if turns else 0.0
        return wants

    def _supply(self) -> Wants:
        state = self._state
        if not cold_load.is_followed(state):
            return {}
        if state.now >= self._supply_asked_at + cold_load.SUPPLY_SCAN_S:
            self._supply_asked_at, self._supply_points = state.now, cold_load.supply_points(state)
        since = self._supply_asked_at
        self._supply_points = [point for point in self._supply_points if not state.evidence.is_read(*point, since)]
        self.due = min(self.due, since + cold_load.SUPPLY_SCAN_S)
        return dict.fromkeys(self._supply_points, since)

    def _silent_switches(self) -> list[str]:
        """Those with a point that cannot be read, near an incident. The report of their return may be lost."""
        state, incidents = self._state, self._state.memory.incidents.rows.values()
        silent = (state.unknown() | state.picture.unread) & state.layout.remote if incidents else ()
        return [id for id in silent if any(incident.covers(id) for incident in incidents)]

    def _pause_s(self, *, news: bool, progress: bool) -> float:
        state, least_s, most_s = self._state, *_RETRY_S
        if news:
            return _GATHER_S
        if self._fruitless >= _PATIENCE and not progress:
            return _SLOW_S if state.picture.causes or state.memory.incidents else math.inf
        pace_s = 2 * min(self._round_trips_s) if self._round_trips_s else state.settings.settle_s
        return min(max(least_s, pace_s) * 2.0 ** (0 if progress else max(0, self._fruitless - 2)), most_s)

    def _count_misses(self, lacking: Wants) -> None:
        state, evidence = self._state, self._state.evidence
        for point in list(self._missed_since):
            if evidence.point(*point).read_at >= self._missed_since[point]:
                del self._misses[point], self._missed_since[point]
        for point in self._asked_for if self._answered_at > self._asked_at else ():
            if point in lacking and evidence.point(*point).read_at < self._asked_at:
                self._misses[point] += 1
                since = self._missed_since.setdefault(point, self._asked_at)
                given_up = self._misses[point] >= _MISSES and state.now > since + LATE_S
                if given_up and state.commanding and (evidence.point(*point).spells or point[0] == "source"):
                    state.intake.lose(*point, state.now)
                    self.due = state.now

    def _send(self, lacking: Wants, silent: list[str], *, everything: bool) -> None:
        state, now = self._state, self._state.now
        switches = {id for kind, id in lacking if kind != "source"} | set(silent)
        # A source that has never answered is not waited for, but its answer may only have been lost.
        every_source = state.layout.home if self._supply_points else ()
        sources = tuple(sorted({id for kind, id in lacking if kind == "source"}.union(every_source)))
        if (self._fruitless > 1 or not switches) and self._answering:
            switches.add(self._answering)  # its answer tells a silent device from a link that is down
        if everything or self._answered_at < self._all_asked_at:
            switches, self._all_asked_at, everything = set(state.layout.remote), now, True
        if silent:
            self._tried_silent_at = now
        self._asked_at, self._asked_for = now, sorted(lacking)
        state.evidence.asked |= dict.fromkeys((*switches, *sources), now)
        listed = None if everything else tuple(sorted(switches))
        state.send(t.RESYNC, m.Resync(time=m.moment(now), id=scan_id(now), switches=listed, sources=sources or None))
