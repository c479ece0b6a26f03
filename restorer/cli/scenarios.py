"""What `simulate`, `drill` and `demo` share: finding a scenario, and putting its field on a broker."""

import contextlib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from restorer.bundled import bundled as bundled
from restorer.errors import InputError

if TYPE_CHECKING:
    from restorer.flow.full_model import FullModel
    from restorer.network.sections import Sections
    from restorer.settings import BrokerSettings
    from restorer.wire.gateway.points import Protocol
    from simulator.history import Entry
    from simulator.runner import Runner
    from simulator.scenario import Scenario

SpeedOption = Annotated[float, typer.Option(help="Scenario seconds for each real second.")]
Dnp3Option = Annotated[
    str | None, typer.Option(metavar="HOST:PORT", help="Present the devices as a DNP3 outstation at this address.")
]
Iec104Option = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help="Present the devices as an IEC 60870-5-104 station at this address."),
]
PointsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Where --dnp3 or --iec104 writes its point list.")
]
RealOption = Annotated[
    list[str] | None, typer.Option(metavar="SWITCH", help="Leave this switch to a real device. May be repeated.")
]


def find_scenario(name: str) -> Path:
    """A file of that name comes before a bundled scenario or drill."""
    known = bundled("scenarios") | bundled("drills")
    with contextlib.suppress(OSError):
        if Path(name).exists() and not (name in known and Path(name).is_dir()):
            return Path(name)
    if name not in known:
        raise InputError(f"{name}: is neither a file nor a bundled scenario ({', '.join(known)})")
    return known[name]


@dataclass(frozen=True)
class Rig:
    """How a field is wired to the outside."""

    speed: float = 1.0
    dnp3: str | None = None
    points: Path | None = None
    real: frozenset[str] = frozenset()
    iec104: str | None = None

    def __post_init__(self) -> None:
        if not 0 < self.speed <= 1e6:
            raise InputError("--speed must be above 0, and at most 1,000,000")
        if self.dnp3 is not None and self.iec104 is not None:
            raise InputError("give --dnp3 or --iec104, not both")
        if (self.dnp3 is None and self.iec104 is None) != (self.points is None):
            raise InputError(f"{'--dnp3' if self.iec104 is None else '--iec104'} and --points go together")

    @contextlib.asynccontextmanager
    async def connect(
        self,
        sections: "Sections",
        model: "FullModel",
        scenario: "Scenario",
        broker: "BrokerSettings",
        on_entry: "Callable[[Entry], object]",
        *,
        plays_operator: bool = False,
    ) -> AsyncIterator["Runner"]:
        from simulator.field import Field
        from simulator.runner import LAG_S, Runner, wall_time
        from simulator.stations.station import station

        field = Field(
            sections,
            model,
            scenario,
            real=self.real,
            plays_operator=plays_operator,
            time=wall_time,
            lag_s=LAG_S * self.speed,
            speed=self.speed,
        )
        async with contextlib.AsyncExitStack() as stack:
            runner = await stack.enter_async_context(Runner(field, broker, speed=self.speed, on_entry=on_entry))
            if self.points:
                protocol: Protocol = "dnp3" if self.iec104 is None else "iec104"
                address = self.dnp3 or self.iec104 or ""
                devices = station(sections.network, protocol, address, self.points, runner.command, self.real)
                runner.attach(await stack.enter_async_context(devices))
            yield runner
