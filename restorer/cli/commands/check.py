import json

from restorer.cli.common import JsonOption, NetworkArgument, OverlayOption


def check(network: NetworkArgument, overlay: OverlayOption = None, as_json: JsonOption = False) -> None:
    """Say what was read and assumed, which limits are already broken, and which sections no tie can reach."""
    from restorer.cli.network_text import check_lines, counts, print_lines
    from restorer.cli.normal import Opened
    from restorer.errors import DivergedError
    from restorer.plans import Situation
    from restorer.studies.normal_state import beyond_ties

    opened = Opened(network, overlay, radial=True)
    sections = opened.sections
    try:
        flow = opened.flow(Situation(), reactive_limits=True)  # as plans are checked
    except DivergedError:
        if not as_json:  # what was read is the best clue to why
            print_lines(check_lines(sections, None, beyond_ties(sections)))
        raise
    if as_json:
        report = {
            "network": sections.network.name,
            "read": counts(sections),
            "notes": [note.model_dump() for note in sections.network.notes],
            **flow.model_dump(exclude={"v_pu_by_bus"}),
            "no_tie_kw_by_section": beyond_ties(sections),
        }
        print(json.dumps(report))
    else:
        print_lines(check_lines(sections, flow, beyond_ties(sections)))
