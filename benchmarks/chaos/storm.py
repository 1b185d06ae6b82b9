"""One seeded storm: two replicas of each service, and a director who decides what happens next."""

import asyncio
import heapq
import logging
import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import lru_cache, partial
from unittest.mock import patch

from redis import Redis

from benchmarks.chaos.cache import Server
from benchmarks.chaos.checks import BrokenPromiseError, Checks, no_gate, require
from benchmarks.chaos.feeders import plan_builder_for
from benchmarks.chaos.radio import Radio
from benchmarks.chaos.replica import SERVICES, SETTINGS, Replica, World
from gridmend.domain.district_rules import Rules
from gridmend.domain.policy import TACTICS
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.runtime.kafka.topics import COMPACTION_LAG_MS
from gridmend.runtime.networks import digest_of
from gridmend.runtime.redis import cache
from gridmend.runtime.registration import register
from gridmend.runtime.serialization import decode_entry
from gridmend.simulation.field import Field
from gridmend.simulation.in_process import START
from gridmend.simulation.storms import random_storm
from gridmend.simulation.surprises import with_mishaps, with_surprises

DISTRICT = "chaos"
#: The most minutes that pass in one round.
ROUND_MIN = 90.0
#: The chance that a round ends with everything handled.
REST_RATE = 0.35
#: The chance of each kind of mishap in a storm.
MISHAP_CHANCE = 0.25
STEPS_IN_A_ROUND = 36
MAX_ROUNDS_TO_REST = 200
#: Far more than any storm needs, so that services which answer each other for ever fail the run.
MAX_STEPS = 20_000


@dataclass(frozen=True)
class Result:
    """How one storm went."""

    seed: int
    #: The first promise that was broken, with the step.
    failure: str | None
    steps: int
    events: int
    plans: int
    faults: Counter[str]
    digest: str


def run_storm(seed: int, redis: Redis) -> Result:
    """Run the storm of one seed, with its faults, and return how it went."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        # Nine readers decode the same immutable entries, which would take a sixth of the time.
        with patch.object(cache, "decode_entry", lru_cache(4096)(decode_entry)):
            return asyncio.run(_Director(seed, redis).run())
    finally:
        logging.disable(before)


class _Director:
    """Chooses each step of a storm from its seed, and checks the promises after it."""

    def __init__(self, seed: int, redis: Redis) -> None:
        self.seed = seed
        self.draw = random.Random(seed)
        self.steps = 0
        plan_builder = plan_builder_for(seed)
        draw = self.draw
        network = plan_builder.grid.network
        faults = Counter[str]()
        storm = random_storm(network, seed, faults=draw.randint(1, 4), crews=draw.randint(2, 4))
        storm = with_mishaps(with_surprises(network, storm, START), chance=MISHAP_CHANCE)
        self.surprises = list(storm.surprises)
        self.rules = Rules(
            also=TACTICS,
            mode=draw.choice(["automatic", "supervised", "advisory"]),
            diversion_gain=draw.choice([0, 50]),
            clearance_procedure=draw.choice(["basic", "basic", "full"]),
        )
        self.field = Field(DISTRICT, network, replace(storm, surprises=()), self.rules, START)
        self.field.is_unattended = True
        self.radio = Radio(self.field, draw, faults)
        self.world = World(self.radio.kafka, Server(redis, self.radio.clock), plan_builder, draw, digest_of(network))
        self.world.faults = faults
        self.rates = draw.choice([0.005, 0.02, 0.05]), draw.choice([0.05, 0.15, 0.3])
        self.replicas = [Replica(self.world, kind) for kind in SERVICES for _ in range(2)]
        self.checks = Checks(self.world, self.radio)
        self.rested_at = START

    async def run(self) -> Result:
        failure = None
        try:
            await self._play()
        except BrokenPromiseError as broken:
            failure = f"step {self.steps}: {broken}"
        finally:
            for replica in self.replicas:
                replica.kill()
            await _until_all_wait()
        self.world.faults.update(f"mishap: {kind}" for kind in self.field.mishaps.happened)
        checks = self.checks
        counts = self.steps, len(checks.handed), len(self.field.plan_versions)
        return Result(self.seed, failure, *counts, self.world.faults, checks.digest.hexdigest())

    async def _play(self) -> None:
        self.field.muster()
        self.radio.collect(at_once=True)
        if self.draw.random() < 0.5:  # before the district is registered
            await self._step(lambda: self.replicas[0].poll(everything=False))
        await register(
            self.world.store("register", no_gate), DISTRICT, self.world.plan_builder.grid.network, self.rules
        )
        await self._come_to_rest()  # a crew whose roster has not arrived counts as having every skill
        self.field.strike()
        self.radio.collect(at_once=True)
        while True:
            self.world.crash_rate, self.world.pause_rate = self.rates
            for _ in range(self.draw.randint(0, STEPS_IN_A_ROUND)):
                await self._step(self._anything)
            if self.draw.random() < REST_RATE or self.field.is_over:
                await self._come_to_rest()
                await self._see_dangers_cut_off()
                if self.field.is_given_up or (self.field.is_over and not self.surprises):
                    break
                self._follow_agenda()
            self._let_time_pass()
        require(self.field.summary().succeeded, "the storm is restored", sorted(self.field.damage.work))

    async def _step(self, action: Callable[[], object]) -> None:
        self.steps += 1
        require(self.steps <= MAX_STEPS, "the services come to rest")
        action()
        await _until_all_wait()
        for index, replica in enumerate(self.replicas):
            replica.raise_any_error()
            if replica.is_dead:
                self.replicas[index] = Replica(self.world, replica.kind)
        await self.checks.after_a_step()

    def _anything(self) -> None:
        draw = self.draw
        world = self.world
        replica = self.draw.choice(self.replicas)
        paused = draw.choice([each for each in self.replicas if each.paused] or [replica])
        tracker = draw.choice(self.replicas[:2])
        twin = self.replicas[self.replicas.index(paused) ^ 1]
        choices: list[tuple[float, str | None, Callable[[], object]]] = [
            (20, None, lambda: replica.poll(everything=draw.random() < 0.5)),
            (12, None, lambda: tracker.poll(everything=draw.random() < 0.7)),
            (8, None, replica.tick),
            (20, None, paused.resume),
            (12, None, lambda: twin.poll(everything=True) if twin.has_unread() else twin.tick()),
            (10, None, lambda: self.radio.send(everything=False)),
            (8, None, lambda: self.radio.hear(everything=False)),
            (3, "rebalances", replica.rebalance),
            (1, "crashes", paused.kill),
            (3 if world.kafka.in_flight else 0, "batches that arrived after a crash", world.kafka.land),
            (0.5, None, world.redis.save),
            (0.4, "Redis emptied", world.redis.empty),
            (0.4, "Redis restarted from an old dump", world.redis.restart),
            (0.5, "compactions", self._compact),
        ]
        ((_, fault, action),) = draw.choices(choices, [weight for weight, _, _ in choices])
        if fault:
            world.faults[fault] += 1
        action()

    def _compact(self) -> None:
        """Compact the snapshots that are older than the compaction lag.

        It is assumed that the services run at some time within the lag.
        """
        self.world.kafka.compact(self.rested_at - timedelta(milliseconds=COMPACTION_LAG_MS))

    async def _come_to_rest(self) -> None:
        """The faults stop, and one replica of each service works until nothing is left to do."""
        self.world.crash_rate = self.world.pause_rate = 0
        for replica in self.draw.sample(self.replicas, len(self.replicas)):
            if replica.paused:
                await self._step(replica.resume)
        self._advance(SETTINGS.kafka_session_timeout_s / 60 * 1.1)  # a dead optimizer's lease runs out
        active = [self.draw.choice(self.replicas[index : index + 2]) for index in range(0, len(self.replicas), 2)]
        for replica in active:
            replica.rebalance()
        for _ in range(MAX_ROUNDS_TO_REST):
            self.radio.send(everything=True)
            await self._step(partial(active[0].poll, everything=True))
            while waiting := [replica for replica in active if replica.has_unread()]:
                await self._step(partial(waiting[0].poll, everything=True))
            if self.radio.is_unheard():
                await self._step(partial(self.radio.hear, everything=True))
                continue
            for replica in active:
                await self._step(replica.tick)
            if not (self.radio.is_unheard() or any(replica.has_unread() for replica in active)):
                self.rested_at = self.radio.now
                return self.checks.at_rest()
        raise BrokenPromiseError("the services come to rest")

    async def _see_dangers_cut_off(self) -> None:
        """Keep the services well for as long as a danger is live. Only then can the field hold them to a time."""
        field = self.field
        field.exposures.restart()
        while field.exposures.live_dangers():
            field.is_unattended = False
            field.advance(1)
            field.is_unattended = True
            self.radio.collect(at_once=True)
            await self._come_to_rest()

    def _follow_agenda(self) -> None:
        """Let mishaps and operators' acts happen. The services are at rest, so no order is on its way."""
        self.field.follow_agenda()
        self.radio.collect(at_once=True)
        self._advance(cache.TRACKER_DELAY_S / 60 * 1.1)

    def _let_time_pass(self) -> None:
        """Advance the field by a random time, and let the surprises that are due happen.

        New danger waits for the one thing that no dispatcher can help: an order that is already on its way.
        """
        self._advance(ROUND_MIN * self.draw.random() ** 2)
        on_its_way = self.radio.is_unheard(SwitchingOrder.TOPIC) or any(r.paused for r in self.replicas[-2:])
        if not on_its_way and self.surprises and self.surprises[0][0] <= self.field.now_min:
            while self.surprises and self.surprises[0][0] <= self.field.now_min:
                heapq.heappush(
                    self.field.coming, (self.field.now_min, next(self.field.numbers), self.surprises.pop(0)[1])
                )
            self.field.advance(0)
            self.radio.collect(at_once=True)
            self._advance(cache.TRACKER_DELAY_S / 60 * 1.1)

    def _advance(self, minutes: float) -> None:
        while minutes > 1e-9:
            minutes -= self.field.advance(minutes)
        self.radio.collect()


async def _until_all_wait() -> None:
    """Return once every other task is paused or done.

    Nothing waits on a socket or a timer, so an empty run queue means that every task is paused or done.
    """
    await asyncio.sleep(0)
    while asyncio.get_running_loop()._ready:  # type: ignore[attr-defined]  # noqa: ASYNC110
        await asyncio.sleep(0)
