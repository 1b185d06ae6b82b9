"""A few of the seeds that `python -m benchmarks.chaos` runs by the thousand."""

from datetime import datetime

import pytest

from benchmarks.chaos.cache import Server, private_redis
from benchmarks.chaos.sabotage import without
from benchmarks.chaos.storm import run_storm


@pytest.fixture(scope="module")
def redis():
    with private_redis() as client:
        yield client


@pytest.mark.parametrize("seed", range(4, 10))
def test_every_promise_holds_after_each_step_and_the_storm_is_restored(redis, seed):
    result = run_storm(seed, redis)
    assert result.failure is None
    assert min(result.faults[fault] for fault in ("pauses", "repeats", "late")) > 0


def test_a_seed_replays_exactly(redis):
    assert run_storm(1, redis) == run_storm(1, redis)


def test_one_redis_serves_more_storms_than_its_pool_has_connections(redis):
    storms = redis.connection_pool.max_connections + 1
    assert [Server(redis, datetime.now).run("return 1", [], []) for _ in range(storms)] == [1] * storms


@pytest.mark.parametrize(
    ("safeguard", "promise"),
    [
        ("deduplication", "a command takes effect once"),
        ("fencing", "plan versions only rise"),
        ("interlock", "no release is unsafe"),
    ],
)
def test_the_checks_fail_without_each_safeguard(redis, safeguard, promise):
    with without(safeguard):
        assert any(promise in (run_storm(seed, redis).failure or "") for seed in range(20))
