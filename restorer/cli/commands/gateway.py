from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.service import BrokerOption, ConfigOption, run_until_stopped
from restorer.errors import import_extra


def gateway(
    network: NetworkArgument,
    points: Annotated[Path, typer.Argument(metavar="POINTS", help="The point list, a CSV file.")],
    broker: BrokerOption = None,
    config: ConfigOption = None,
    overlay: OverlayOption = None,
) -> None:
    """Link DNP3 outstations to the broker: reports one way, commands the other."""
    import_extra("dnp3", "dnp3")
    from restorer.logs import configure_logs
    from restorer.settings import load_settings
    from restorer.wire.dnp3.gateway import Gateway, GatewayProgramSettings
    from restorer.wire.dnp3.points import read_points

    settings = load_settings(GatewayProgramSettings, config, broker={"url": broker})
    configure_logs(settings.log)
    model = open_network(network, overlay)
    run_until_stopped(Gateway(model.name, read_points(points, model), settings.broker, settings.gateway).run())
