"""`restorer report`: the incidents in a journal."""

from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import JsonOption
from restorer.cli.outputs import check_outputs


def report(
    state_dir: Annotated[Path, typer.Argument(metavar="DIR", help="The agent's state folder.")],
    incident: Annotated[str | None, typer.Argument(help="An incident's id, or `last`. Without it, list all.")] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the incident's report as a page.")] = None,
    as_json: JsonOption = False,
) -> None:
    """List the incidents in an agent's journal, or report on one."""
    from restorer.agent.storage import history
    from restorer.agent.storage.journal import reading
    from restorer.cli.tables import print_table
    from restorer.reports.page import shown, write_page

    if html is not None and incident is None:
        raise typer.BadParameter("--html needs an incident's id, or `last`")
    with reading(state_dir) as journal:
        check_outputs([html], [journal.path])
        summaries = history.summaries(journal) if incident in (None, "last") else []
        if incident is not None:
            summaries = [full := history.report(journal, summaries[-1].incident if summaries else incident)]
    if html is not None:
        write_page(html, f"Incident {full.incident}", *history.html_blocks(full))
    if as_json:
        for summary in summaries:
            print(summary.model_dump_json(exclude_none=True))
    elif not summaries:
        print("The journal holds no incident.")
    else:
        rows = [[summary.incident, *map(shown, history.figures(summary).values())] for summary in summaries]
        print_table("Incidents", ["Incident", *history.figures(summaries[0])], rows)
        if incident is not None:
            print_table("Timeline", ["Time (UTC)", "Kind", "What", "By"], list(map(history.event_row, full.events)))
