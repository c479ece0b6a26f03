"""Which of the agents on one network is in charge. It rests on the broker's delivery alone, not on clocks or storage.

Each agent publishes claims and hears them all. An agent may command only for `VALID_S` after sending a claim that has
come back to it, and only once its claims have been coming back for the longer `ACQUIRE_S` with no stronger claim heard.
So a newcomer either hears the holder, or outwaits it.
"""

from datetime import datetime
from typing import Literal

from restorer.wire.messages import Claim

CLAIM_EVERY_S = 0.5
VALID_S = 1.5
ACQUIRE_S = 2.0


class Lease:
    """`now` is by a monotonic clock."""

    def __init__(self, agent: str, started: datetime, command_timeout_s: float) -> None:
        self._claim = Claim(agent=agent, number=0, started=started, commands=False, holding=False)
        self._command_timeout_s = command_timeout_s
        self._sent: dict[int, float] = {}
        self._unbroken_since = self._valid_until = float("-inf")
        self._rivals: dict[str, tuple[Claim, float]] = {}  # the last claim of each, and when it stops counting

    def claim(self, now: float, *, commands: bool) -> Claim:
        """The next claim to publish. An agent whose mode lets it command comes before one that only advises."""
        number, holding = self._claim.number + 1, self.role(now) == "holder"
        self._claim = self._claim.model_copy(update={"number": number, "commands": commands, "holding": holding})
        self._sent = {n: sent for n, sent in self._sent.items() if sent > now - VALID_S} | {number: now}
        self._rivals = {agent: rival for agent, rival in self._rivals.items() if rival[1] > now}
        return self._claim

    def hear(self, claim: Claim, now: float) -> bool:
        """True if it is from an agent not heard before, which should be answered at once."""
        if claim.agent != self._claim.agent:
            new = claim.agent not in self._rivals
            self._rivals[claim.agent] = (claim, now + self._patience_s(claim))
            return new
        if claim.number in self._sent:
            if now >= self._valid_until:
                self._unbroken_since = now
            self._valid_until = max(self._valid_until, self._sent[claim.number] + VALID_S)
        return False

    def start_over(self, now: float) -> None:
        """The link has come or gone. Silence in the meantime says nothing of the others."""
        self._valid_until, self._sent = float("-inf"), {}
        self._rivals = {agent: (claim, now + self._patience_s(claim)) for agent, (claim, _) in self._rivals.items()}

    def role(self, now: float) -> Literal["holder", "candidate", "standby"]:
        acquired = self._unbroken_since + ACQUIRE_S <= now < self._valid_until
        mine = _strength(self._claim.model_copy(update={"holding": self._claim.holding and acquired}))
        if any(until > now and _strength(claim) > mine for claim, until in self._rivals.values()):
            return "standby"
        return "holder" if acquired else "candidate"

    def _patience_s(self, rival: Claim) -> float:
        """The last command of a holder that has gone silent may still be on its way."""
        return ACQUIRE_S + self._command_timeout_s * (rival.commands and rival.holding)


def _strength(claim: Claim) -> tuple[bool, bool, float, str]:
    return claim.commands, claim.holding, -claim.started.timestamp(), claim.agent
