from typing import Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.scenarios import (
    Dnp3Option,
    Iec104Option,
    PointsOption,
    RealOption,
    Rig,
    SpeedOption,
    find_scenario,
)
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped


def simulate(
    network: NetworkArgument,
    scenario: Annotated[str, typer.Argument(metavar="SCENARIO", help="A file, or a bundled scenario's name.")],
    broker: BrokerOption = None,
    speed: SpeedOption = 1.0,
    keep_running: Annotated[
        bool, typer.Option("--keep-running", help="Go on after the scenario, until stopped.")
    ] = False,
    dnp3: Dnp3Option = None,
    iec104: Iec104Option = None,
    points: PointsOption = None,
    real: RealOption = None,
    overlay: OverlayOption = None,
    config: ConfigOption = None,
) -> None:
    """Play the field: replay a scenario, report like SCADA and obey commands."""
    import math

    from restorer.flow.models import full_model
    from restorer.logs import configure_logs, get_logger
    from restorer.network.sections import Sections
    from restorer.settings import Settings, load_settings
    from simulator.clock import clock_time
    from simulator.history import Entry
    from simulator.scenario import read_scenario

    rig = Rig(speed, dnp3, points, frozenset(real or ()), iec104)
    settings = load_settings(Settings, config, broker={"url": broker})
    configure_logs(settings.log)
    script = read_scenario(find_scenario(scenario))
    sections = Sections(open_network(network, overlay))

    def tell(entry: Entry) -> None:
        log = get_logger(__name__)
        (log.error if entry.kind == "violation" else log.info)(entry.text, at=clock_time(entry.at_s), kind=entry.kind)

    async def play() -> None:
        async with rig.connect(sections, full_model(sections), script, settings.broker, tell) as runner:
            await runner.run(math.inf if keep_running else script.end_s)

    run_until_stopped(play())
