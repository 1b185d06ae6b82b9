import pytest

from gridmend import Options
from tests.feeders import SEARCH, plan

STAGES = {
    "search": SEARCH,
    "milp": Options(method="milp", time_limit_s=120),
    "multi-step": Options(method="milp", power_flow="multi-step", time_limit_s=120),
}


@pytest.fixture(params=STAGES)
def best(request):
    """Plans with each stage alone. None may fall back on another, or be rejected by the replay."""

    def run(network, case):
        found = plan(network, case, STAGES[request.param])
        assert found.notes == ()
        assert (found.stage == "milp") == (request.param != "search")
        return found

    return run
