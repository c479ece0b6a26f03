"""Writes a network as a workbook or a folder of CSV files."""

from pathlib import Path

from pydantic import BaseModel

from restorer.formats.draft import Row
from restorer.formats.tables.csv_file import write_csv
from restorer.formats.tables.profiles import profile_grid
from restorer.formats.tables.workbook import write_workbook
from restorer.network.model import TABLES, Network


def write_tables(network: Network, path: Path) -> None:
    """A workbook if the path ends in .xlsx, and otherwise a folder. Empty tables replace those of an older network."""
    settings = network.model_dump(include={"format", "name", "description"}) | network.limits.model_dump()
    if network.cold_load:
        settings |= {f"cold_load_{field}": value for field, value in network.cold_load}
    if network.time_zone != "UTC":
        settings["time_zone"] = network.time_zone
    grids: dict[str, list[list[object]]] = {"network": [list(settings), list(settings.values())]}
    for name, model in TABLES.items():
        grids[name] = _grid(model, [dict(element) for element in getattr(network, name)])
    if network.profiles or (path / "profiles.csv").exists():
        grids["profiles"] = profile_grid(network.profiles)
    if path.suffix.lower() == ".xlsx":
        write_workbook(path, grids)
    else:
        for name, grid in grids.items():
            write_csv(path / f"{name}.csv", grid)


def _grid(model: type[BaseModel], rows: list[Row]) -> list[list[object]]:
    """Without the columns in which every row has the default."""
    fields = model.model_fields.items()
    columns = [name for name, info in fields if info.is_required() or any(row[name] != info.default for row in rows)]
    return [[*columns], *([row[column] for column in columns] for row in rows)]
