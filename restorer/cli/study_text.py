"""What `margin`, `headroom`, `voltvar` and `dispatch` print for people."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from restorer.cli.network_text import print_lines
from restorer.cli.tables import print_table
from restorer.reports.charts import Series, line_chart
from restorer.reports.page import figures, paragraph, write_page
from restorer.studies.controls import Move
from restorer.studies.dispatch import Dispatch
from restorer.studies.headroom import Headroom
from restorer.studies.margin import Margin
from restorer.studies.meter import Limit
from restorer.studies.units import Output
from restorer.studies.voltvar import VoltVar

_MOST_ROWS = 40
_BAR_WIDTH = 40


def print_margin(margin: Margin) -> None:
    print_lines(f"  {label:<18}{text}" for label, text in _margin_figures(margin).items())
    if margin.collapse_factor:
        print_lines(["", f"Voltage at bus {margin.weakest_bus}, by multiple of the load", *_curve_lines(margin)])
    _print_limits("Broken at any lighter load too, and left out", margin.inherited)
    if dispatched := margin.dispatched:
        cost = f"{dispatched.cost_per_h:,.2f} an hour, {dispatched.price_per_mwh:,.4f} for a further MWh"
        print_lines(["", f"Under economic dispatch: {dispatched.limit_factor:.4f} times the load, costing {cost}"])
        if dispatched.out_of_capacity:
            print_lines(["  every unit gives its greatest active power"])
        print_lines(f"  {limit}" for limit in dispatched.binding)
        _print_units(dispatched.units)
    _print_notes(margin.notes, margin.cut_short)


def write_margin_page(path: Path, title: str, margin: Margin) -> None:
    series, (factors, voltages) = [Series(f"bus {margin.weakest_bus}", margin.curve)], zip(*margin.curve, strict=True)
    for name, factor in (
        ("present load", 1.0),
        ("first limit", margin.limit_factor),
        ("collapse", margin.collapse_factor),
    ):
        if factor is not None and factor <= max(factors) * 1.01:
            series.append(Series(name, [(factor, min(voltages)), (factor, max(voltages))], dashed=True))
    headline = {"first limit": margin.limit_factor, "collapse": margin.collapse_factor}
    shown = {name: "none" if factor is None else factor for name, factor in headline.items()}
    chart = line_chart(series, "multiple of the load", "voltage, pu")
    texts = [f"What binds: {_margin_figures(margin)['what binds']}.", *margin.notes]
    write_page(path, f"Loading margin of {title}", figures(shown), chart, *map(paragraph, texts))


def print_headroom(headroom: Headroom) -> None:
    buses = sorted(headroom.kw_by_bus, key=headroom.kw_by_bus.__getitem__)
    title = "Generation that fits at each bus alone"
    if len(buses) > _MOST_ROWS:
        title += f" ({_MOST_ROWS} of {len(buses):,}, from least to most; --json lists all)"
        buses = [buses[row * (len(buses) - 1) // (_MOST_ROWS - 1)] for row in range(_MOST_ROWS)]
    rows = [(bus, f"{headroom.kw_by_bus[bus]:,.0f}", _why_no_more(headroom, bus)) for bus in buses]
    print_table(title, ("bus", "kW", "what binds"), rows)
    title = (
        f"Together: {headroom.joint_kw:,.0f} kW, which changes the losses by {headroom.joint_added_losses_kw:+,.0f} kW"
    )
    print_table(title, ("bus", "kW"), [(bus, f"{kw:,.0f}") for bus, kw in headroom.joint_kw_by_bus.items()])
    _print_limits("What binds", headroom.joint_binding)
    _print_limits("Broken already, and left no worse", headroom.inherited)
    unlimited = [f"no stated limit binds at bus {', '.join(headroom.unlimited)}"] if headroom.unlimited else []
    _print_notes([*unlimited, *headroom.notes], headroom.cut_short)


def print_voltvar(result: VoltVar) -> None:
    header = ["method", "moves", "limits broken", "lowest pu", "highest pu", "losses kW"]
    header += ["cost an hour", "shed kVA"] * (result.cost_per_h is not None)
    rows = []
    for name, found in result.methods.items():
        row = [name, str(len(found.moves)), str(found.violations), f"{found.v_min_pu:.4f}", f"{found.v_max_pu:.4f}"]
        row += [f"{found.losses_kw:,.2f}", f"{found.cost_per_h or 0:,.4f}", f"{found.shed_kva or 0:,.0f}"]
        rows.append(row[: len(header)])
    print_table(f"{result.devices} devices, {result.evaluations} settings tried", header, rows)
    _print_moves(result.moves)
    _print_units(result.units)
    _print_limits("Still broken" if result.violations else "Nearest limits", result.binding)
    _print_notes(result.notes, result.cut_short)


def print_dispatch(result: Dispatch) -> None:
    costs = {"present": result.present_cost_per_h, result.model: result.cost_per_h}
    costs |= {"continuous optimum": result.continuous_cost_per_h} if result.continuous_cost_per_h is not None else {}
    print_lines(f"  {name:<20}{cost:>14,.2f} an hour" for name, cost in costs.items())
    print_lines([f"  {'losses':<20}{result.losses_kw:>14,.2f} kW"])
    rows = [
        [area.area, f"{area.cost_per_h:,.2f}"]
        + [
            "" if v is None else f"{v:,.0f}"
            for v in (area.export_kw, area.agreed_kw, area.export_kvar, area.agreed_kvar)
        ]
        for area in result.areas
    ]
    print_table("Areas", ("area", "cost an hour", "export kW", "agreed kW", "export kvar", "agreed kvar"), rows)
    _print_units(result.units)
    _print_moves(result.moves)
    _print_limits(f"Limits broken: {result.violations}" if result.violations else "Nearest limits", result.binding)
    _print_notes(result.notes, result.cut_short)


def _margin_figures(margin: Margin) -> dict[str, str]:
    limit, collapse = (
        "none" if f is None else f"{f:.4f} times the load" for f in (margin.limit_factor, margin.collapse_factor)
    )
    binding = str(margin.binding or ("voltage collapse" if margin.collapse_factor else "nothing"))
    return {"first limit": limit, "what binds": binding, "voltage collapse": collapse}


def _curve_lines(margin: Margin) -> Iterable[str]:
    last, highest = margin.curve[-1][0], max(voltage for _, voltage in margin.curve)
    shares = (0, 0.2, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1)
    points = dict(min(margin.curve, key=lambda point: abs(point[0] - share * last)) for share in shares)
    for factor, voltage in points.items():
        yield f"  {factor:9.3f}  {voltage:.3f} pu  {'#' * round(_BAR_WIDTH * voltage / highest)}"


def _why_no_more(headroom: Headroom, bus: str) -> str:
    return str(headroom.binding_by_bus.get(bus) or ("voltage collapse" if headroom.kw_by_bus[bus] else "no supply"))


def _print_moves(moves: Sequence[Move]) -> None:
    if moves:
        print_table("Moves", ("device", "from", "to"), [(m.device, f"{m.was:g}", f"{m.value:g}") for m in moves])


def _print_units(units: Sequence[Output]) -> None:
    if units:
        rows = [(f"{u.kind} {u.id}", f"{u.p_kw:,.0f}", f"{u.q_kvar:,.0f}", f"{u.v_pu:.4f}") for u in units]
        print_table("Units", ("unit", "kW", "kvar", "pu"), rows)


def _print_limits(heading: str, limits: Sequence[Limit]) -> None:
    if limits:
        print_lines(["", heading, *(f"  {limit}" for limit in limits)])


def _print_notes(notes: Sequence[str], cut_short: bool) -> None:
    notes = [*notes, *["the budget ran out, so a greater --budget-ms may find better"] * cut_short]
    print_lines(["", *(f"Note: {note}." for note in notes)] if notes else [])
