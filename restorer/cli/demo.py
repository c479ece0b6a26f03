"""The demo: a scenario played over real MQTT, told as it happens."""

import math

from restorer.cli.bench import agent_settings
from restorer.cli.drills import load_drill, meet_agent
from restorer.cli.local_system import local_system
from restorer.cli.scenarios import Rig, bundled, clock_time
from restorer.cli.tables import print_plan_set, ready_planner
from simulator.field import Field
from simulator.history import Entry
from simulator.score import assess


async def run_demo(*, keep_running: bool) -> None:
    drill = load_drill(str(bundled("scenarios")["demo"]))
    network, scenario = drill.network, drill.scenario
    _say(f"{network.name} is a synthetic network of {len(network.buses):,} buses and {len(network.switches)} switches.")
    planner = ready_planner(network)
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
        _sum_up(runner.field)
        if not keep_running:
            _say("To put in faults of your own: restorer demo --keep-running")
            return
        _say(f"You are the operator now. Click a section at {system.console_url} to fault it. Ctrl-C stops.\n")
        runner.skip_idle = runner.field.plays_operator = False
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


def _sum_up(field: Field) -> None:
    score = assess(field).score
    lost, unaided = score.losses.customer_minutes, score.without_restoration.customer_minutes
    _say(f"\n{lost:,.0f} customer-minutes were lost, against {unaided:,.0f} with no restoration.")
    _say(f"The simulator judged {score.operations} operations, and found {len(score.violations)} unsafe.")


def _tell(entry: Entry) -> None:
    _say(f"{clock_time(entry.at_s)}  {entry.text}")


def _say(text: str) -> None:
    print(text, flush=True)
