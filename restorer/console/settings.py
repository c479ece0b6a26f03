"""The `[console]` table of the settings."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from restorer.console.guards import is_loopback
from restorer.settings import Section, Settings


class ConsoleSettings(Section):
    host: str = "127.0.0.1"
    port: int = Field(8080, ge=0, le=65535)  # 0 takes any that is free
    users: Path | None = None
    tls_cert: Path | None = None
    tls_key: Path | None = None
    public_url: str | None = Field(None, pattern=r"^https?://[\w.:\[\]-]+(/\S*)?$")
    stale_after_s: float = Field(180, gt=0)  # of silence from the field

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.users is None and (self.public_url or not is_loopback(self.host)):
            raise ValueError(
                "a console that other machines can reach needs a log-in: give --users FILE, "
                "and make that file with: restorer console --users FILE --add-user NAME --role operator"
            )
        if self.tls_key and not self.tls_cert:
            raise ValueError("tls_key needs tls_cert")
        return self


class ConsoleProgramSettings(Settings):
    console: ConsoleSettings = ConsoleSettings()
