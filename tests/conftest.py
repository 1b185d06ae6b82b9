import importlib.util
import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from gridmend import read_network
from gridmend.demo.servers import choose_broker
from gridmend.planning.planner import warm_up

SHARED = Path(__file__).resolve().parents[2] / "shared"
#: How the reason ends when a test skips for lack of that folder.
WITHOUT_SHARED = ("are not beside this checkout", "are not beside the repository")
#: How it ends when a test needs the released commit, which a shallow clone lacks.
WITHOUT_HISTORY = "is not in this clone's history"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_report_header():
    broker = choose_broker()
    return f"broker: {broker.name}" + (f", since {broker.shortfall}" if broker.shortfall else "")


def pytest_sessionstart(session):
    """Compile once, before any test or any process that a test starts has to."""
    warm_up()


def pytest_collection_modifyitems(items):
    """Files that start servers go first, so that the run does not end on one worker waiting for them."""
    items.sort(key=lambda item: item.path.parent.name not in ("end_to_end", "gateway", "deploy"))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    return _refuse_skip((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    """A whole file can skip as it is imported."""
    return _refuse_skip((yield))


def _refuse_skip(report):
    """Turn a skip into a failure in CI, unless this clone lacks the shared folder or history that it needs."""
    if not (report.skipped and os.environ.get("GRIDMEND_TEST_NO_SKIPS")):
        return report
    _file, _line, reason = report.longrepr
    lacks_shared = not SHARED.is_dir() and reason.endswith(WITHOUT_SHARED)
    if not lacks_shared and not reason.endswith(WITHOUT_HISTORY):
        report.outcome = "failed"
        report.longrepr = f"skipped where everything must run: {reason}"
    return report


@pytest.fixture(scope="session")
def ieee123():
    return read_network("ieee123")


@pytest.fixture(scope="session")
def cases():
    if not (SHARED / "cases").is_dir():
        pytest.skip("the reference cases are not beside this checkout")
    return SHARED / "cases"


@pytest.fixture(scope="session")
def checker(cases):
    """The reference cases' own plan checker, which shares no code with Gridmend."""
    spec = importlib.util.spec_from_file_location("check_plan", SHARED / "bin" / "check_plan.py")
    module = importlib.util.module_from_spec(spec)
    sys.dont_write_bytecode, before = True, sys.dont_write_bytecode
    spec.loader.exec_module(module)
    sys.dont_write_bytecode = before
    return lambda network, situation, plan: module.replay(
        module.Case(network.model_dump(mode="json"), situation.model_dump(mode="json")), plan.model_dump(mode="json")
    )
