import os
from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import NetworkArgument, OverlayOption, open_network
from restorer.errors import InputError
from restorer.output import STANDARD_OUTPUT

OutArgument = Annotated[
    Path, typer.Argument(metavar="OUT", help="NAME.json, NAME.xlsx, a folder for CSV files, or - for JSON.")
]


def convert(network: NetworkArgument, out: OutArgument, overlay: OverlayOption = None) -> None:
    """Write a network as a network file, an Excel workbook or a folder of CSV files."""
    from restorer.cli.network_text import note_lines, print_lines
    from restorer.formats.network_file import write_network_file
    from restorer.formats.tables.network import write_tables

    suffix = ".json" if out == STANDARD_OUTPUT else out.suffix.lower()
    if suffix not in (".json", ".xlsx", "") and not os.path.isdir(out):  # noqa: PTH112, since Path.is_dir can raise
        raise InputError(f"{out}: should end in .json or .xlsx, or have no ending for a folder of CSV files")
    if out.resolve() in (Path(network).resolve(), overlay and overlay.resolve()):
        raise InputError(f"{out}: is what is being read; choose another name")
    model = open_network(network, overlay, radial=False)
    (write_network_file if suffix == ".json" else write_tables)(model, out)
    print_lines([f"Wrote {out}", *note_lines(model)])
