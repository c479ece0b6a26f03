"""Opens sessions in whichever protocol a point list names."""

import contextlib
import ssl
import sys
from collections.abc import Sequence
from functools import cached_property

from restorer.errors import import_extra
from restorer.wire.gateway.points import Point
from restorer.wire.gateway.session import Listener, Port, Session
from restorer.wire.gateway.settings import GatewaySettings
from restorer.wire.tls import client_context


class Ports:
    def __init__(self, settings: GatewaySettings) -> None:
        self._settings = settings
        self._ports: dict[str, Port] = {}
        _allow_many_files()

    def session(self, points: Sequence[Point], listener: Listener) -> Session:
        """With the device that holds these points. It is not connected yet."""
        outstation = points[0].outstation
        if outstation not in self._ports:
            self._ports[outstation] = _kind(points[0])(outstation, self._settings, self._tls if points[0].tls else None)
        return self._ports[outstation].add_session(points, listener)

    def close(self) -> None:
        for port in self._ports.values():
            port.close("the gateway is stopping")

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        settings = self._settings
        context = client_context("gateway", settings.ca_file, settings.cert_file, settings.key_file)
        context.check_hostname = settings.check_names
        return context


def _kind(point: Point) -> type[Port]:
    if point.protocol == "dnp3":
        import_extra("dnp3", "dnp3")
        from restorer.wire.gateway.dnp3 import Dnp3Port

        return Dnp3Port
    import_extra("hat.drivers.iec104", "iec104")
    from restorer.wire.gateway.iec104 import Iec104Port

    return Iec104Port


def _allow_many_files() -> None:
    """Each port takes a file handle, and the usual soft limit is 1,024."""
    if sys.platform != "win32":
        import resource

        with contextlib.suppress(ValueError, OSError):
            hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
