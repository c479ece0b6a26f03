"""What can be set on the agent: the `[agent]` table of the settings file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from restorer.network.model import NonNegative, Positive
from restorer.plans import DEFAULT_HOLD_HOURS, HoldHours, Options
from restorer.settings import Section, Settings
from restorer.wire.messages import Mode


class AgentSettings(Section):
    mode: Mode = "advisory"
    lock_mode: bool = False  # operators cannot change the mode, or a feeder's
    state_dir: Path | None = None  # holds the journal; without it, nothing outlives the process
    retention_days: Positive = 90.0
    journal_max_mb: Positive = 1000.0
    test_system: bool = False  # drills may be run against this agent
    monitor: Annotated[str, Field(pattern=r"^.+:\d{1,5}$")] | None = None  # HOST:PORT for metrics and health checks
    reclose_s: Positive = 15.0  # a trip that lasts longer will not reclose
    settle_s: NonNegative = 1.0  # how long the reports of one event may take to come in
    command_expiry_s: Positive = 5.0
    command_timeout_s: Positive = 10.0
    measurement_age_s: Positive = 3600.0  # older measurements are not used
    hold_hours: HoldHours = DEFAULT_HOLD_HOURS  # how long plans must hold, where the repair has no estimate
    warning_minutes: Annotated[float, Field(ge=0, le=12 * 60)] = 15.0  # the alarm leaves this long to decide
    forecast_age_s: Positive = 21600.0  # older forecasts are not used
    improve_s: NonNegative = 10.0  # how long a search that its budget cut off goes on while the plans wait
    planning: Options = Options()

    @model_validator(mode="after")
    def _commands_expire_first(self) -> Self:
        if self.command_expiry_s >= self.command_timeout_s:
            raise ValueError("command_expiry_s must be under command_timeout_s, or a switch could move once given up")
        return self


class ServeSettings(Settings):
    agent: AgentSettings = AgentSettings()
