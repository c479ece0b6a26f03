"""A control room on one thread: the real agent, simulator and console, on a real broker."""

import asyncio
import contextlib
import functools
import json
import math
import threading
import urllib.request

from restorer.agent.runtime.service import serve
from restorer.agent.settings import AgentSettings
from restorer.agent.storage import history
from restorer.agent.storage.journal import reading
from restorer.agent.switching.jobs import warm_up
from restorer.cli.common import open_network
from restorer.cli.scenarios import Rig
from restorer.console.server import running_console
from restorer.console.settings import ConsoleSettings
from restorer.planning.planner import Planner
from restorer.plans import Options
from simulator.scenario import Behaviour, Scenario
from tests.support.processes import PATIENCE_S, wait_until

# Crews take so long that the operator records their steps.
QUIET_DAY = Scenario(
    format="restorer-scenario/1", name="quiet", events=(), field=Behaviour(switch_s=0.05, recloses=0, crew_s=3600)
)


@functools.cache
def planner_of(name):
    return Planner(open_network(name))


class Room:
    def __init__(self, broker, folder, planner, *, mode="confirm", demo=True, scenario=QUIET_DAY, agent=(), **console):
        self.broker, self.planner, self._state_dir = broker, planner, folder / "state"
        self._settings = AgentSettings(
            mode=mode, state_dir=self._state_dir, settle_s=0.05, planning=Options(max_iterations=200), **dict(agent)
        )
        self._console, self._demo, self._scenario = ConsoleSettings(port=0, **console), demo, scenario
        self.field_log = []  # what truly happened
        self.url = None

    def __enter__(self):
        warm_up(self.planner, self._settings.planning)  # compiling the kernels may outlast any wait on the page
        self._thread = threading.Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._thread.start()
        wait_until(lambda: self.url or not self._thread.is_alive(), "the console")
        assert self.url
        return self

    def __exit__(self, *_):
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(PATIENCE_S)

    async def _run(self):
        self._loop, self._closing, planner = asyncio.get_running_loop(), asyncio.Event(), self.planner
        async with contextlib.AsyncExitStack() as stack:
            field = Rig().connect(planner.sections, planner.model, self._scenario, self.broker, self.field_log.append)
            runner = self._runner = await stack.enter_async_context(field)
            tasks = [
                asyncio.create_task(job) for job in (runner.run(math.inf), serve(planner, self.broker, self._settings))
            ]
            console = running_console(planner.network, self.broker, self._console, planner=planner, demo=self._demo)
            self.url = await stack.enter_async_context(console)
            await self._closing.wait()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)

    def inject(self, location, active=True):
        body = json.dumps({"location": location, "active": active}).encode()
        urllib.request.urlopen(
            urllib.request.Request(f"{self.url}api/simulate", body, {"Content-Type": "application/json"})
        ).close()

    def play(self, event):
        self._loop.call_soon_threadsafe(self._runner.act, lambda: self._runner.field.play(event))

    def by_hand(self, switch, position):
        """A crew moves a switch, and tells only the operator."""
        plant, index = self._runner.field.plant, self.planner.network.switch_index[switch]
        self._loop.call_soon_threadsafe(self._runner.act, lambda: plant.set_switch(index, position == "closed"))

    def operators_journal(self):
        with reading(self._state_dir) as journal:
            return [(event.by, event.text) for event in history.events(journal, None) if event.kind == "operator"]
