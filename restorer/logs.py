"""Logs on standard error: lines for people, or JSON for machines. The libraries' logs take the same road."""

import logging
import sys

import structlog
from structlog.stdlib import ProcessorFormatter, get_logger
from structlog.typing import EventDict, Processor, WrappedLogger

from restorer.settings import LogSettings

__all__ = ["configure_logs", "get_logger"]

_SECRETS = ("password", "secret", "token", "cookie", "authorization")
_STAMPS: list[Processor] = [
    structlog.contextvars.merge_contextvars,
    structlog.stdlib.add_log_level,
    structlog.processors.TimeStamper(fmt="iso", utc=True, key="time"),
]

# Done on import, since structlog would otherwise print on standard output, which belongs to `--json`.
structlog.configure(
    processors=[structlog.stdlib.filter_by_level, *_STAMPS, ProcessorFormatter.wrap_for_formatter],
    logger_factory=structlog.stdlib.LoggerFactory(),
    wrapper_class=structlog.stdlib.BoundLogger,
)


def configure_logs(settings: LogSettings) -> None:
    """The level is that of our own code. Libraries log warnings and errors alone."""
    steps = [ProcessorFormatter.remove_processors_meta, _hide_secrets, *_renderers(settings)]
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(ProcessorFormatter(processors=steps, foreign_pre_chain=_STAMPS))
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    for package in ("restorer", "simulator"):
        logging.getLogger(package).setLevel(settings.level.upper())


def _renderers(settings: LogSettings) -> list[Processor]:
    if settings.format == "json":
        return [structlog.processors.format_exc_info, structlog.processors.JSONRenderer()]
    # structlog's default traceback prints local variables, and so would print a password.
    plain = structlog.dev.plain_traceback
    return [
        _escape_controls,
        structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty(), exception_formatter=plain, timestamp_key="time"),
    ]


def _hide_secrets(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    return {key: "***" if key.lower().endswith(_SECRETS) else value for key, value in event.items()}


def _escape_controls(_logger: WrappedLogger, _method: str, event: EventDict) -> EventDict:
    """A name from a file or a message can neither forge a line nor drive the terminal."""
    return {key: _printable(value) if isinstance(value, str) else value for key, value in event.items()}


def _printable(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]
