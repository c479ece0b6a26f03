"""The normal state as `check` and `flow` show it. It is cached with the network, since it needs the solvers."""

from pathlib import Path

from restorer.cli.common import open_network
from restorer.cli.loading import stages_shown
from restorer.formats.cache import remembered
from restorer.formats.inputs import watching
from restorer.network.sections import Sections
from restorer.plans import Situation
from restorer.studies.normal_state import NormalFlow, normal_flow


class Opened:
    def __init__(self, source: str, overlay: Path | None, *, radial: bool) -> None:
        with watching() as inputs:
            self.sections = Sections(open_network(source, overlay, radial=radial))
        self._key = [source, overlay, radial, inputs.files, inputs.folders, inputs.present]

    def flow(self, situation: Situation, *, reactive_limits: bool) -> NormalFlow:
        with stages_shown("solving the normal state"):
            key = [*self._key, situation.switches, situation.at, reactive_limits]
            return remembered(
                key, NormalFlow, lambda: normal_flow(self.sections, situation, reactive_limits=reactive_limits)
            )
