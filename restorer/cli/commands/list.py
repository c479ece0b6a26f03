import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption, open_network
from restorer.cli.outputs import check_outputs, network_files


def list_(
    network: NetworkArgument,
    what: Annotated[
        Literal["sections", "switches", "ties"], typer.Argument(help="What to list. A tie is normally open.")
    ] = "sections",
    find: Annotated[
        str, typer.Option(metavar="TEXT", help="Only those with this in an id, or in one of a section's elements.")
    ] = "",
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the rows to this file.")] = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """List or search a network's sections, switches or ties."""
    from restorer.cli.order_text import plain
    from restorer.cli.tables import print_table
    from restorer.formats.tables.csv_file import write_csv
    from restorer.network.sections import Sections
    from restorer.network.spelling import suggestion
    from restorer.reports.inventory import Inventory

    check_outputs([csv], network_files(network, overlay))
    found = Inventory(Sections(open_network(network, overlay, radial=False)), what, find)
    rows = [[", ".join(cell) if isinstance(cell, tuple) else cell for cell in row] for row in found.rows]
    if csv:
        write_csv(csv, [found.columns, *rows])
    if as_json:
        for row in found.rows:
            print(json.dumps(dict(zip(found.columns, row, strict=True))))
    elif not rows:
        print(
            plain(f"No {what} match {find!r}{suggestion(found.nearest()) or '.'}" if find else f"There are no {what}.")
        )
    elif csv:
        print(plain(f"Wrote {len(rows):,} {what}."))
    else:
        print_table("", found.columns, [list(map(_shown, row)) for row in rows])


def _shown(cell: object) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    return f"{cell:,.0f}" if isinstance(cell, float) else str(cell)
