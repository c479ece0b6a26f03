"""`restorer replay`: go through a journal again."""

from pathlib import Path
from typing import Annotated

import typer

from restorer.cli.common import JsonOption, OverlayOption, open_network


def replay(
    state_dir: Annotated[Path, typer.Argument(metavar="DIR", help="The agent's state folder.")],
    incident: Annotated[str | None, typer.Option(metavar="ID", help="Show only this incident.")] = None,
    network: Annotated[
        str | None,
        typer.Option("--network", metavar="NETWORK", help="Decide everything again on this network, and compare."),
    ] = None,
    overlay: OverlayOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show what an agent heard and did, in order. With --network, exit with 1 if it would now decide otherwise."""
    import dataclasses
    import json

    from restorer.agent.storage import history
    from restorer.agent.storage.journal import reading
    from restorer.cli.order_text import plain

    with reading(state_dir) as journal:
        if network is None:
            for event in history.events(journal, incident):
                time, kind, text, by = history.event_row(event)
                line = f"{time}  {event.incident or '-':<18} {kind:<8}  {text}" + f" ({by})" * bool(by)
                print(event.model_dump_json(exclude_none=True) if as_json else plain(line))
            return
        if incident is not None:
            raise typer.BadParameter("--network goes through the whole journal, so it cannot take --incident")

        from restorer.agent.storage.replay import replay as decide_again
        from restorer.planning.planner import Planner

        outcome = decide_again(journal, Planner(open_network(network, overlay)))
    if as_json:
        print(json.dumps(dataclasses.asdict(outcome)))
    else:
        for difference in outcome.differences:
            print(plain(difference))
        print(f"{outcome.inputs} inputs replayed, {outcome.skipped} skipped.", end=" ")
        print(f"{outcome.decisions} commands and answers are the same; {len(outcome.differences)} differ.")
        if outcome.of_version_1:
            print(f"{outcome.of_version_1} inputs are from a version that did not scan, so its commands will differ.")
    raise typer.Exit(bool(outcome.differences))
