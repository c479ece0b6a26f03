"""The three-phase full model, on OpenDSS itself."""

from restorer.flow.opendss.model import OpenDssModel

__all__ = ["OpenDssModel"]
