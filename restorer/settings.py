"""Settings, from one TOML file, the environment and flags. Flags win over the environment, and that over the file.

A program subclasses `Settings` with its own section, and passes the subclass to `load_settings`.
"""

import difflib
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, TypeVar, get_args
from urllib.parse import urlsplit

from pydantic import BaseModel, ConfigDict, Field, SecretStr, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from restorer.errors import Finding, FindingsError, InputError
from restorer.formats.text import read_text

_FORMAT = "restorer-settings/1"  # also of a file that states none
_PREFIX = "RESTORER_"
# One file may serve several programs. Each checks the sections that it uses, and passes over the others.
_SECTIONS = ("broker", "log", "agent", "console", "gateway")
_PORTS = {"mqtt": 1883, "mqtts": 8883}


class Section(BaseModel):
    """One table of the file. Its `Path` fields are relative to the file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True)


class Address(NamedTuple):
    host: str
    port: int
    tls: bool


class BrokerSettings(Section):
    url: str = "mqtt://127.0.0.1:1883"
    username: str | None = None
    password: SecretStr | None = None
    password_file: Path | None = None
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    keepalive_s: int = Field(15, ge=5, le=3600)

    @field_validator("url")
    @classmethod
    def _is_an_address(cls, url: str) -> str:
        _parse_url(url)
        return url

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if (self.password or self.password_file) and not self.username:
            raise ValueError("a password needs a username")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.ca_file or self.cert_file) and not self.address.tls:
            raise ValueError("certificates are given, but the url is not mqtts://, so they would not be used")
        return self

    @property
    def address(self) -> Address:
        return _parse_url(self.url)

    def read_password(self) -> str | None:
        if self.password_file:
            return read_text(self.password_file).rstrip("\r\n")
        return self.password.get_secret_value() if self.password else None


class LogSettings(Section):
    format: Literal["text", "json"] = "text"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        frozen=True, extra="forbid", env_prefix=_PREFIX, env_nested_delimiter="__", hide_input_in_errors=True
    )

    broker: BrokerSettings = BrokerSettings()
    log: LogSettings = LogSettings()


_Settings = TypeVar("_Settings", bound=Settings)
_Layers = dict[str, Mapping[str, Any]]


def load_settings(model: type[_Settings], file: Path | None = None, **flags: Mapping[str, Any]) -> _Settings:
    """`flags` go by section, as in `broker={"url": url}`. A flag that is None was not given."""
    layers: _Layers = {str(file): _from_file(model, file)} if file else {}
    layers["environment"] = _from_environment(model)
    layers["command line"] = {name: {k: v for k, v in row.items() if v is not None} for name, row in flags.items()}
    try:
        return model(**_merged(*layers.values()))
    except ValidationError as error:
        raise FindingsError("settings", _findings(model, error, layers)) from None


def _parse_url(url: str) -> Address:
    """The errors never repeat the URL, which may hold a password."""
    if "@" in url:
        raise ValueError("keep the log-in out of the url: use username, and password or password_file")
    try:
        parts = urlsplit(url)
        usual_port = _PORTS[parts.scheme]
        port = usual_port if parts.port is None else parts.port
        if parts.hostname and parts.hostname.encode("idna") and port and parts.path in ("", "/") and not parts.query:
            return Address(parts.hostname, port, parts.scheme == "mqtts")
    except (ValueError, KeyError):
        pass
    raise ValueError("must be mqtt://HOST:PORT or mqtts://HOST:PORT")


def _from_file(model: type[Settings], file: Path) -> dict[str, Any]:
    try:
        tables = tomllib.loads(read_text(file))
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None
    except RecursionError:
        raise InputError(f"{file}: nested too deeply") from None
    if tables.pop("format", _FORMAT) != _FORMAT:
        raise InputError(f"{file}: format: this version reads {_FORMAT}")
    # pydantic-settings would let `[AGENT]` win over the flags, and take `_env_file` as an option of its own.
    if strangers := [name for name in tables if name not in (*_SECTIONS, *model.model_fields)]:
        raise FindingsError("settings", (Finding(str(file), name, _no_such(name, _SECTIONS)) for name in strangers))
    for name, table in tables.items():
        for key, value in table.items() if isinstance(table, dict) else ():
            field = _fields(model, name).get(key)
            if field and isinstance(value, str) and Path in (field.annotation, *get_args(field.annotation)):
                if "\0" in value:
                    raise InputError(f"{file}: {name}.{key}: a path cannot hold a null character")
                table[key] = file.parent / value
    return {name: table for name, table in tables.items() if name in model.model_fields}


def _from_environment(model: type[Settings]) -> dict[str, Any]:
    for variable in os.environ:
        section, nested, _ = variable.removeprefix(_PREFIX).lower().partition("__")
        misspelt = section not in _SECTIONS if nested else section.partition("_")[0] in _SECTIONS
        if variable.startswith(_PREFIX) and misspelt:
            form = f"{_PREFIX}SECTION__KEY, with two underscores and one of the sections {', '.join(_SECTIONS)}"
            raise InputError(f"environment: {variable} is not a setting; write {form}")
    try:
        return EnvSettingsSource(model)()
    except SettingsError as error:
        raise InputError(f"environment: {error}; a list or a table is written as JSON") from None


def _merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for layer in layers:
        for key, value in layer.items():
            if not isinstance(value, Mapping) or key not in merged:
                merged[key] = value
            elif isinstance(merged[key], Mapping):
                merged[key] = _merged(merged[key], value)
    return merged


def _fields(model: type[BaseModel], *path: str) -> dict[str, Any]:
    """The fields of the table at `path`; none if there is no such table."""
    if not path:
        return model.model_fields
    inner = getattr(model.model_fields.get(path[0]), "annotation", None)
    return _fields(inner, *path[1:]) if isinstance(inner, type) and issubclass(inner, BaseModel) else {}


def _findings(model: type[Settings], error: ValidationError, layers: _Layers) -> Iterator[Finding]:
    """Values are left out: a misspelt key may hold a secret."""
    for detail in error.errors():
        path = [str(part) for part in detail["loc"]]
        problem = detail["msg"].removeprefix("Value error, ")
        if detail["type"] == "extra_forbidden":
            problem = _no_such(path[-1], _fields(model, *path[:-1]))
        origins = [origin for origin, layer in layers.items() if _holds(layer, path[:2])]
        yield Finding(" and ".join(origins), ".".join(path), problem)


def _no_such(key: str, known: Iterable[str]) -> str:
    near = difflib.get_close_matches(key.lower(), known, n=1)
    return "no such setting" + "".join(f"; did you mean {name}?" for name in near)


def _holds(layer: Any, path: list[str]) -> bool:
    if not path:
        return bool(layer != {})
    return isinstance(layer, Mapping) and path[0] in layer and _holds(layer[path[0]], path[1:])
