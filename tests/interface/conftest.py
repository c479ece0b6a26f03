import json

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
