"""Read a network from wherever the user keeps it."""

import importlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from restorer.bundled import bundled
from restorer.errors import InputError
from restorer.formats.cache import remembered
from restorer.garbage_collection import no_collection
from restorer.network.model import Network

NetworkSource = str | os.PathLike[str] | Network | Mapping[str, Any]  # the last is a pandapower net


@no_collection()
def load_network(
    source: NetworkSource, *, overlay: str | os.PathLike[str] | None = None, radial: bool = True
) -> Network:
    """Read and check a network: whatever the command line takes as NETWORK, or a pandapower net, which is not changed.

    `overlay` is a file of priorities, ratings and more to lay over it.
    With `radial` off the network may be meshed, which rules out restoration.

    >>> import restorer
    >>> restorer.load_network("tutorial").switches[0].id
    'CB-A'
    """
    if not isinstance(overlay, str | os.PathLike | None):
        raise InputError(f"overlay should be the path of a file, not a {type(overlay).__name__}")
    laid = None if overlay is None else Path(overlay)
    if isinstance(source, Network):
        if laid:
            raise InputError(f"{source.name} is loaded already; give the overlay together with its file or net")
        return source
    if not isinstance(source, str | os.PathLike):
        from restorer.formats.readers import read_net

        return read_net(source, laid, radial)
    place = os.fspath(source)
    if not os.path.isfile(place):  # noqa: PTH113, since Path.is_file can raise
        place = str(bundled("networks").get(place, place))
    places = [each and os.path.realpath(each) for each in (place, laid) if "\0" not in str(each)]
    return remembered([place, laid, *places, radial], Network, lambda: _load(place, laid, radial))


def _load(source: str, overlay: Path | None, radial: bool) -> Network:
    from restorer.formats.readers import read_network  # a network that is in the cache needs no reader

    return read_network(source, overlay, radial)


if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        """Version 0.1.0 offered `finish_network` here."""
        if name != "finish_network":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return importlib.import_module("restorer.formats.finish").finish_network
