"""The `[console]` table of the settings."""

import contextlib
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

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

    @field_validator("host")
    @classmethod
    def _is_a_host(cls, host: str) -> str:
        if not (host.isascii() and host.isprintable()):
            raise ValueError("must be an address, or a host name in ASCII")
        return host

    @field_validator("public_url")
    @classmethod
    def _is_a_url(cls, url: str | None) -> str | None:
        with contextlib.suppress(ValueError):
            if url is None or (urlsplit(url).hostname and urlsplit(url).port != 0):
                return url
        raise ValueError("must be http://HOST or https://HOST, with or without a port")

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
