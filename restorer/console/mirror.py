"""The console's side of MQTT: what the agent last said, whether it still speaks, and requests to it."""

import asyncio
import secrets
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from restorer.console.feed import Feed
from restorer.errors import InputError
from restorer.formats.text import validate
from restorer.logs import get_logger
from restorer.settings import BrokerSettings
from restorer.wire import topics as t
from restorer.wire.history import History, HistoryFilter, HistoryQuery
from restorer.wire.link import Link
from restorer.wire.messages import HEARTBEAT_S, AgentStatus, Answer, InjectFault, Request, Snapshot

_log = get_logger(__name__)
_SILENCE_S = 3 * HEARTBEAT_S
_ANSWER_S = 10.0
_REQUESTS = {topic.pattern.removeprefix("operator/"): topic for topic in t.ALL if issubclass(topic.model, Request)}


@dataclass(frozen=True)
class Health:
    lost: str | None  # why nothing on the page can be trusted
    stale: str | None = None  # why the agent's own picture may be old
    problem: str | None = None  # why the agent cannot command
    field_age_s: float | None = None
    test_system: bool = False


class Mirror:
    def __init__(self, network_name: str, broker: BrokerSettings, feed: Feed, stale_after_s: float) -> None:
        self.snapshot: Snapshot | None = None
        self.snapshot_changed = asyncio.Event()
        self._topics, self._feed, self._stale_after_s = t.Topics(network_name), feed, stale_after_s
        self._status: AgentStatus | None = None
        self._heard = 0.0
        self._first_ready: AgentStatus | None = None  # of the agent in charge
        self._incidents_with_plans: set[str] = set()
        self._waiting: dict[str, asyncio.Future[Any]] = {}
        self._foreign: str | None = None
        self.link = Link(
            broker,
            "console",
            subscribe=self._topics.filters(t.STATE, t.PLANS, t.AGENT_STATUS, t.ANSWER, t.HISTORY),
            on_message=self._receive,
            on_connect=self._forget,
            on_disconnect=self.tell_health,
        )

    def health(self) -> Health:
        status, lost = self._status, self._why_lost()
        if status is None or lost:
            return Health(lost)
        # Both times are the agent's, so our own clock may be wrong.
        age_s = (status.time - status.field_heard).total_seconds() if status.field_heard else None
        # A restarted agent that has heard nothing shows the positions in its journal, which grow old all the same.
        silence_s = (status.time - (self._first_ready or status).time).total_seconds() if age_s is None else age_s
        silent = silence_s > self._stale_after_s
        stale = f"The agent has heard nothing from the field for {silence_s:.0f} s." if silent else None
        return Health(None, stale, status.problem, age_s, status.test_system)

    def tell_health(self) -> None:
        """Each of these differs from the last, so it also shows the page that this server lives."""
        self._feed.put("health", {**vars(self.health()), "beat": time.monotonic()})

    def distrust(self, reason: str | None) -> None:
        """Say why the agent's state cannot be shown, or with None, that it can."""
        self._foreign = reason
        self.tell_health()

    async def ask(self, action: str, fields: Mapping[str, Any], by: str) -> Answer:
        """Send an operator's request, and wait for the agent's answer. The agent journals it, with `by`."""
        silence = "The agent did not answer. Look at the events before you try again."
        answer: Answer = await self._answer_to(self.send(action, fields, by), silence)
        return answer

    async def history(self, wanted: HistoryFilter, most: int, before: int | None = None) -> History:
        if lost := self._why_lost():
            raise InputError(f"The agent keeps the history. {lost}")
        query = HistoryQuery(**dict(wanted), id=secrets.token_hex(8), most=most, before=before)
        self._send(self._topics.encode(t.ASK_HISTORY, query))
        history: History = await self._answer_to(query.id, "The agent did not answer. Try fewer days.")
        return history

    async def _answer_to(self, id: str, silence: str) -> Any:
        self._waiting[id] = asyncio.get_running_loop().create_future()
        try:
            async with asyncio.timeout(_ANSWER_S):
                return await self._waiting[id]
        except TimeoutError:
            raise InputError(silence) from None
        finally:
            del self._waiting[id]

    def send(self, action: str, fields: Mapping[str, Any], by: str) -> str:
        """Gives the request's id."""
        if action not in _REQUESTS:
            raise InputError(f"There is no action {action!r}.")
        topic, health = _REQUESTS[action], self.health()
        if health.lost or self._status is None:
            raise InputError(f"Not sent. {health.lost}")
        if health.stale and _leads_to_switching(topic, fields):
            raise InputError(f"Not sent. {health.stale}")
        id = secrets.token_hex(8)
        expires = self._status.time + timedelta(seconds=time.monotonic() - self._heard + _ANSWER_S)
        request = validate({**fields, "id": id, "by": by, "expires": expires}, topic.model, action)
        self._send(self._topics.encode(topic, request))
        return id

    def inject(self, fault: InjectFault) -> None:
        self._send(self._topics.encode(t.INJECT_FAULT, fault))

    def _send(self, message: t.Message) -> None:
        if not self.link.publish(*message):
            raise InputError("Not sent. The console has no link to the broker.")

    def _why_lost(self) -> str | None:
        status, silence_s = self._status, time.monotonic() - self._heard
        if not self.link.connected:
            return "The console has no link to the broker."
        if status is None:
            return "No agent has been heard on this network."
        if status.state != "ready":
            return f"The agent is {status.state}."
        if silence_s > _SILENCE_S:
            return f"The agent has been silent for {silence_s:.0f} s."
        if self.snapshot is None or self.snapshot.agent != status.agent:
            return "The agent has not sent its state yet."
        return self._foreign

    def _forget(self) -> None:
        """Plans may have been withdrawn while we were away. Those that stand come again."""
        self._status = None
        while self._incidents_with_plans:
            self._feed.put("plans", None, self._incidents_with_plans.pop())

    def _receive(self, message: t.Message) -> None:
        try:
            topic, id, body = self._topics.decode(message)
        except InputError as error:
            _log.warning("cannot read a message", topic=message.topic, reason=str(error))
            return
        if topic is t.PLANS:
            (self._incidents_with_plans.add if body else self._incidents_with_plans.discard)(id)
            self._feed.put("plans", body, id)
        elif topic is t.STATE:
            self.snapshot = body
            self.snapshot_changed.set()
            self._feed.put("snapshot", body)
            self.tell_health()
        elif topic is t.AGENT_STATUS and body and self._is_news(body, message.retain):
            self._status, self._heard = body, time.monotonic()
            if body.state == "ready" and (self._first_ready is None or self._first_ready.agent != body.agent):
                self._first_ready = body
            self.tell_health()
        elif topic in (t.ANSWER, t.HISTORY) and body.id in self._waiting and not self._waiting[body.id].done():
            self._waiting[body.id].set_result(body)

    def _is_news(self, status: AgentStatus, retained: bool) -> bool:
        """A retained `ready` may be a dead agent's. Another agent's coming and going says nothing of ours."""
        if status.state == "ready":
            return not (retained or status.standby)
        return self._status is None or status.agent in ("", self._status.agent) or self._why_lost() is not None


def _leads_to_switching(topic: t.Topic[Any], fields: Mapping[str, Any]) -> bool:
    """With the field silent, an operator can still stop things, and tell the agent what a crew has seen."""
    if topic in (t.SET_MODE, t.SET_FEEDER_MODE):
        return fields.get("mode") != "advisory"
    return topic in (t.APPROVE, t.RELEASE) or (topic is t.SET_BLOCK and fields.get("active") is not True)
