"""The demo: a scenario played over real MQTT, told as it happens."""

import math
import shlex
from pathlib import Path

from restorer.cli.bench import agent_settings
from restorer.cli.common import open_network
from restorer.cli.drills import meet_agent
from restorer.cli.local_system import local_system
from restorer.cli.order_text import plain
from restorer.cli.scenarios import Rig, bundled
from restorer.cli.tables import print_plan_set, ready_planner
from restorer.planning.planner import Planner
from simulator.clock import clock_time
from simulator.field import Field
from simulator.generated import demo_scenario, pick_cases
from simulator.history import Entry
from simulator.scenario import read_scenario
from simulator.score import assess

_QUICK_CREW_S = 5.0  # once time is no longer skipped


async def run_demo(source: str | None = None, overlay: Path | None = None, *, keep_running: bool) -> None:
    """With no network named, the bundled scenario on its own."""
    scenario = read_scenario(bundled("scenarios")["demo"])
    network = open_network(source or str(scenario.network), overlay)
    remote = sum(switch.remote for switch in network.switches)
    switches = f"{len(network.switches):,} switch{'es' * (len(network.switches) != 1)}"
    size = f"{len(network.buses):,} buses and {switches}, {remote:,} of them remote"
    _say(f"{network.name} {'has' if source else 'is a synthetic network of'} {size}.")
    planner = ready_planner(network)
    if source:
        scenario = demo_scenario(pick_cases(planner.model, planner.sections, planner))
    if scenario.control.approves_after_s is not None:
        _say("Its plans need crews, so a simulated operator approves them. An overlay can mark switches as remote.")
    async with (
        local_system(planner, agent_settings(scenario), demo=True) as system,
        Rig().connect(planner.sections, planner.model, scenario, system.broker, _tell, plays_operator=True) as runner,
    ):
        await meet_agent(runner, 1)
        _say(f"A simulator plays the field, and the agent answers in auto mode, over {system.broker.url}.")
        _say(f"Watch it in the console: {system.console_url}\n")
        runner.on_message = _PlanPrinter(runner.field).print_new
        runner.skip_idle = True
        await runner.run(scenario.end_s)
        _sum_up(runner.field, planner)
        if not keep_running:
            given = [*([source] if source else []), *(["--overlay", str(overlay)] if overlay else [])]
            _say(f"To put in faults of your own: {shlex.join(['restorer', 'demo', *given, '--keep-running'])}")
            return
        _say(f"You are the operator now. Click a section at {system.console_url} to fault it. Ctrl-C stops.\n")
        runner.skip_idle = runner.field.plays_operator = False
        runner.field.crews.travel_s = _QUICK_CREW_S
        await runner.run(math.inf)


class _PlanPrinter:
    """The agent plans again after every change. Only its first final answer to each set of faults is shown."""

    def __init__(self, field: Field) -> None:
        self._watch = field.watch
        self._shown: dict[str, tuple[str, ...]] = {}

    def print_new(self) -> None:
        for incident, plans in self._watch.plans.items():
            if plans.final and plans.purpose == "restore" and self._shown.get(incident) != plans.faults:
                self._shown[incident] = plans.faults
                _say("")
                print_plan_set(plans)
                _say("")


def _sum_up(field: Field, planner: Planner) -> None:
    score = assess(field, planner).score
    lost, unaided = score.losses.customer_minutes, score.without_restoration.customer_minutes
    _say(f"\n{lost:,.0f} customer-minutes were lost, against {unaided:,.0f} with no restoration.")
    if score.with_best_plans and score.with_best_plans.customer_minutes < unaided:
        _say(f"The agent saved {score.share_of_best:.0%} of what the best plans would have saved.")
    _say(f"The simulator judged {score.operations} operations, and found {len(score.violations)} unsafe.")


def _tell(entry: Entry) -> None:
    _say(f"{clock_time(entry.at_s)}  {entry.text}")


def _say(text: str) -> None:
    print(plain(text), flush=True)
