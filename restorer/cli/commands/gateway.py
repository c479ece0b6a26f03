from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.cli.service import BrokerOption, ConfigOption, PointsArgument, run_until_stopped


def gateway(
    network: NetworkArgument,
    points: PointsArgument,
    broker: BrokerOption = None,
    config: ConfigOption = None,
    overlay: OverlayOption = None,
) -> None:
    """Link DNP3 and IEC 60870-5-104 devices to the broker: reports one way, commands the other."""
    from restorer.logs import configure_logs
    from restorer.settings import load_settings
    from restorer.wire.gateway.points import read_points
    from restorer.wire.gateway.service import Gateway
    from restorer.wire.gateway.settings import GatewayProgramSettings

    settings = load_settings(GatewayProgramSettings, config, broker={"url": broker})
    configure_logs(settings.log)
    model = open_network(network, overlay)
    run_until_stopped(Gateway(model.name, read_points(points, model), settings.broker, settings.gateway).run())
