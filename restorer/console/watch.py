"""Keeps the picture and the alarms in step with the agent, and handles what operators do with alarms."""

import asyncio
import contextlib
import time
from typing import Annotated, Any, Literal

from pydantic import Field

from restorer.console import conditions
from restorer.console.alarms import LONGEST_SHELF_MINUTES, Alarms, Condition
from restorer.console.analysis import Analysis
from restorer.console.feed import Feed
from restorer.console.mirror import Mirror
from restorer.errors import InputError
from restorer.logs import get_logger
from restorer.network.model import Frozen

_log = get_logger(__name__)
_BEAT_S = 0.5
_LOADS_CHANGE_S = 60.0  # they follow their profiles, whether the agent has news or not
_LONGEST_NOTE = 2000


class AlarmAction(Frozen):
    action: Literal["acknowledge", "shelve", "unshelve"]
    numbers: tuple[int, ...]
    minutes: Annotated[int, Field(ge=1, le=LONGEST_SHELF_MINUTES)] = 60
    reason: Annotated[str, Field(max_length=500)] = ""


class Watch:
    def __init__(self, analysis: Analysis, mirror: Mirror, feed: Feed, normal_picture: dict[str, Any]) -> None:
        self._analysis, self._mirror, self._feed, self._normal = analysis, mirror, feed, normal_picture
        self._alarms, self._ever_live = Alarms(), False
        self._of_network: list[Condition] = []  # while the agent is lost, these stand as last known
        feed.put("picture", normal_picture)

    async def beat(self) -> None:
        while True:
            self._mirror.tell_health()
            self._tell_alarms()
            await asyncio.sleep(_BEAT_S)

    async def follow(self) -> None:
        """A picture that cannot be made must not leave the last one standing as if it were live."""
        mirror, heard = self._mirror, time.monotonic()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LOADS_CHANGE_S):  # wait_for may swallow a cancellation
                    await mirror.snapshot_changed.wait()
            if mirror.snapshot_changed.is_set():
                heard = time.monotonic()
            mirror.snapshot_changed.clear()
            snapshot = mirror.snapshot
            try:
                picture = await asyncio.to_thread(self._analysis.live_picture, snapshot, time.monotonic() - heard)
                self._feed.put("picture", picture)
                mirror.distrust(None)
                if snapshot:
                    self._of_network = [*conditions.of_agent(snapshot), *conditions.of_limits(picture, self._normal)]
                    self._tell_alarms()
            except InputError as error:
                mirror.distrust(f"The agent runs on another network file than the console: {error}.")
            except Exception:
                _log.exception("cannot draw the agent's state")
                mirror.distrust("The console cannot draw the agent's state; see its log.")

    def handle(self, asked: AlarmAction, by: str) -> None:
        """It works with no agent too, since the loss of the agent is an alarm. The log has it either way."""
        now = time.time()
        if asked.action == "acknowledge":
            changed, what = self._alarms.acknowledge(asked.numbers, by), "acknowledged"
        elif asked.action == "unshelve":
            changed, what = self._alarms.unshelve(asked.numbers, now), "taken off the shelf"
        elif asked.reason.strip():
            changed = self._alarms.shelve(asked.numbers, by, asked.reason, now + 60 * asked.minutes)
            what = f"shelved for {asked.minutes} min ({asked.reason})"
        else:
            raise InputError("Give a reason for shelving it.")
        self._tell_alarms()
        if changed:
            text = f"alarm {what}: {'; '.join(condition.text for condition in changed)}"[:_LONGEST_NOTE]
            _log.info("alarms handled", user=by, text=text)
            with contextlib.suppress(InputError):
                self._mirror.send("note", {"text": text}, by)

    def _tell_alarms(self) -> None:
        health = self._mirror.health()
        self._ever_live |= not health.lost
        self._alarms.update([*conditions.of_links(health, ever_live=self._ever_live), *self._of_network], time.time())
        self._feed.put("alarms", self._alarms.summary())
