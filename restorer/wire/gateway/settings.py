"""The `[gateway]` table of the settings file."""

from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from restorer.settings import Section, Settings


class GatewaySettings(Section):
    integrity_s: float = Field(10.0, gt=0)  # between readings of every value
    max_readings_per_s: float = Field(50.0, gt=0)  # of those, over all devices; it lengthens `integrity_s`
    timeout_s: float = Field(3.0, gt=0)  # for a connection, and for each frame of an answer
    travel_s: float = Field(10.0, ge=0)  # how long a commanded switch may stand between its positions
    set_clocks: bool = True
    # TLS
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    check_names: bool = True  # a device's certificate must name its host
    # DNP3
    address: int = Field(1, ge=0, le=65519)  # the master's, on the link layer
    poll_s: float = Field(0.25, gt=0)  # between polls for events
    max_polls_per_s: float = Field(2000.0, gt=0)  # over all outstations; it lengthens `poll_s`
    retries: int = Field(2, ge=0, le=10)
    unsolicited: bool = True
    turn_s: float = Field(0.5, gt=0)  # how long a silent outstation may hold a port that it shares
    # IEC 60870-5-104, by the standard's names
    t1_s: float = Field(15.0, gt=0, le=255)
    t2_s: float = Field(10.0, gt=0, le=255)
    t3_s: float = Field(20.0, gt=0, le=172_800)
    k: int = Field(12, ge=1, le=32767)
    w: int = Field(8, ge=1, le=32767)
    single_reads: bool = True
    time_tagged_commands: bool = False
    time_zone: str = "UTC"  # of the stations' clocks

    @field_validator("time_zone")
    @classmethod
    def _is_a_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError("must be a time zone, such as UTC or Europe/Berlin") from None
        return name

    def paced(self, devices: int, outstations: int) -> Self:
        """With the periods that so many devices need. `outstations` are those of them that speak DNP3."""
        integrity_s = max(self.integrity_s, devices / self.max_readings_per_s)
        poll_s = max(self.poll_s, outstations / self.max_polls_per_s)
        return self.model_copy(update={"integrity_s": integrity_s, "poll_s": poll_s})

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.t2_s >= self.t1_s or self.w > self.k:
            raise ValueError("t2_s must be under t1_s, and w at most k, or acknowledgements come too late")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self


class GatewayProgramSettings(Settings):
    gateway: GatewaySettings = GatewaySettings()
