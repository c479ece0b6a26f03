import json
import logging

import pytest

from restorer import load_network


@pytest.fixture(scope="session")
def profiled(tmp_path_factory):
    """The tutorial's network, with half its load before noon."""
    data = load_network("tutorial").model_dump(mode="json", exclude_defaults=True)
    data["profiles"] = [{"id": "day", "step_minutes": 720, "factors": [0.5, 1]}]
    data["loads"] = [load | {"profile": "day"} for load in data["loads"]]
    path = tmp_path_factory.mktemp("profiled") / "network.json"
    path.write_text(json.dumps(data))
    return path


@pytest.fixture(autouse=True)
def logging_put_back(monkeypatch):
    """A command that runs in this process sets up logging for good."""
    root = logging.getLogger()
    monkeypatch.setattr(root, "handlers", list(root.handlers))
    levels = {logger: logger.level for logger in (root, *map(logging.getLogger, ("restorer", "simulator")))}
    yield
    logging.captureWarnings(False)
    for logger, level in levels.items():
        logger.setLevel(level)
