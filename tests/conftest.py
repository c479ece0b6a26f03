import logging
import os

import pytest

from tests.support.brokers import broker, mosquitto, record  # noqa: F401 (fixtures)
from tests.support.processes import start  # noqa: F401
from tests.support.shared import ABSENT

os.environ["RESTORER_CACHE"] = "off"  # also for the processes that tests start; those of the cache name a folder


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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _fail_skips_in_ci((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _fail_skips_in_ci((yield))


def _fail_skips_in_ci(report):
    """CI installs every program and extra, so a skip there hides a fault. Reference data alone may be absent."""
    if os.environ.get("CI") and report.skipped and ABSENT not in str(report.longrepr):
        report.outcome = "failed"
    return report
