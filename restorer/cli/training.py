"""A drill in real time, with a person at the console."""

import asyncio
import contextlib
import sys
import time
from threading import Thread

import numpy as np

from restorer.agent.settings import AgentSettings
from restorer.cli.bench import BestPlans, agent_settings
from restorer.cli.drills import Drill, meet_agent
from restorer.cli.local_system import local_system
from restorer.cli.scenarios import Rig
from restorer.cli.tables import ready_planner
from restorer.network.clock import DAY_S
from restorer.network.model import Network, Profile
from restorer.network.profiles import Profiles
from restorer.wire.messages import moment
from simulator.scenario import Scenario
from simulator.score import Outcome, assess

_LEAD_IN_S = 20.0  # to open the console, before a drill that is set at a time of day


async def train(drill: Drill, rig: Rig) -> Outcome:
    """Ctrl-C ends the drill, and the rest of its time passes with nobody acting."""
    scenario = drill.scenario
    planner = for_the_agent = ready_planner(drill.network)
    begin_s = None
    if scenario.start:  # the agent keeps the real clock, so its profiles are moved to the moment of the start
        await _wait_for_enter()
        begin_s = time.time() + _LEAD_IN_S * sys.stdin.isatty()
        start_s = planner.sections.profiles.instant(scenario.start)
        for_the_agent = ready_planner(with_profiles_moved(drill.network, start_s, begin_s, rig.speed))
    settings = training_settings(scenario, rig.speed)
    async with (
        local_system(for_the_agent, settings, demo=False) as system,
        rig.connect(planner.sections, planner.model, scenario, system.broker, lambda _: None) as runner,
    ):
        await meet_agent(runner, 1)
        _say(f"Open the console: {system.console_url}\nCtrl-C ends the drill and scores it.")
        if begin_s is None:
            await _wait_for_enter()
        else:
            _say(f"The drill starts by itself, at {scenario.start:%H:%M} of its own day.")
            await asyncio.sleep(begin_s - time.time())
        _say("The drill has started.")
        with contextlib.suppress(asyncio.CancelledError):
            await runner.run(scenario.end_s)
    runner.field.advance(scenario.end_s)
    return assess(runner.field, BestPlans(planner))


def training_settings(scenario: Scenario, speed: float = 1.0) -> AgentSettings:
    settings = agent_settings(scenario)
    ahead = {"hold_hours": settings.hold_hours / speed, "warning_minutes": settings.warning_minutes / speed}
    return settings.model_copy(update={"mode": "confirm", "lock_mode": True, **(ahead if scenario.start else {})})


def with_profiles_moved(network: Network, from_s: float, to_s: float, speed: float) -> Network:
    """What the profiles give at `from_s` comes at `to_s`, and the days round it pass `speed` times as fast."""
    curves = Profiles(network).curves

    def moved(profile: Profile) -> Profile:
        timing = curves.timings[profile.id]
        begins_s, steps = timing.steps(from_s - timing.step_s, from_s + max(8 * DAY_S, timing.step_s), curves.zone)
        return profile.model_copy(
            update={
                "start": moment(to_s + (begins_s[1] - timing.step_s - from_s) / speed),
                "step_minutes": profile.step_minutes / speed,
                "factors": tuple(np.take(profile.factors, steps).tolist()),
                "q_factors": profile.q_factors and tuple(np.take(profile.q_factors, steps).tolist()),
            }
        )

    profiles = tuple(moved(profile) for profile in network.profiles if profile.id in curves.timings)
    return network.model_copy(update={"profiles": profiles})


async def _wait_for_enter() -> None:
    if sys.stdin.isatty():
        _say("Press Enter to start.")
        loop, pressed = asyncio.get_running_loop(), asyncio.Event()
        # A daemon thread, since one of the loop's own would keep Ctrl-C waiting for a key.
        Thread(target=lambda: (sys.stdin.readline(), loop.call_soon_threadsafe(pressed.set)), daemon=True).start()
        await pressed.wait()


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
