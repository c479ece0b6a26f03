from tests.gateway.rig import rig  # noqa: F401 (fixture)
