from typing import TYPE_CHECKING

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.service import ConfigOption, PointsArgument, run_until_stopped

if TYPE_CHECKING:
    from restorer.wire.gateway.commissioning import Commissioning, PointCheck


def commission(
    network: NetworkArgument,
    points: PointsArgument,
    config: ConfigOption = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """Check a point list against the live devices, without operating anything. Exits with 1 if it finds a problem."""
    from restorer.logs import configure_logs
    from restorer.settings import load_settings
    from restorer.wire.gateway import commissioning
    from restorer.wire.gateway.points import read_points
    from restorer.wire.gateway.settings import GatewayProgramSettings

    settings = load_settings(GatewayProgramSettings, config)
    configure_logs(settings.log)
    model = open_network(network, overlay)
    result = run_until_stopped(commissioning.commission(model, read_points(points, model), settings.gateway))
    if result:
        print(result.model_dump_json()) if as_json else _print(result)
    if not (result and result.passed):
        raise typer.Exit(1)


def _print(result: "Commissioning") -> None:
    from restorer.cli.order_text import plain
    from restorer.cli.tables import print_table

    problems = []
    for device in result.devices:
        header = ["Id", "Signal", "Type", "Index", "Value", "Quality", "Age, s"]
        print_table(f"{device.device} ({device.protocol})", header, map(_row, device.points))
        print()
        problems += [f"{device.device}: {device.problem}"] if device.problem else []
        problems += [f"{device.device}: {p.id} {p.signal}: {p.problem}" for p in device.points if p.problem]
    if result.unlisted:
        more = f" and {len(result.unlisted) - 10} more" * (len(result.unlisted) > 10)
        print(plain(f"Remote switches with no position in this list: {', '.join(result.unlisted[:10])}{more}"))
    print(plain("\n  ".join([f"{len(problems) or 'No'} problem{'s' * (len(problems) != 1)}", *problems])))


def _row(point: "PointCheck") -> list[str]:
    value = f"{point.value:g}" if isinstance(point.value, float) else point.value or ""
    age = "" if point.age_s is None else f"{point.age_s:.1f}"
    return [point.id, point.signal, point.type, str(point.index), value, point.quality, age]
