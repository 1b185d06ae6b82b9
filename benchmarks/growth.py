"""Do the services' decisions cost more on a larger network, with more damage, or in a longer storm?

A storm is simulated once. Its events and plans are then replayed, so every network meets the very same ones.
"""

import gc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Annotated

import typer

from benchmarks.cases import print_table
from benchmarks.replicas import Replicas
from benchmarks.tiling import tile
from gridmend import Network, Options, Plan, read_network
from gridmend.decisions.optimizer.plan_builder import PlanBuilder, PlanningRequest
from gridmend.domain.district_rules import Rules
from gridmend.events.base import EventData
from gridmend.events.grid_reports import SourceStatus, SwitchCondition, SwitchPosition
from gridmend.grid.zones import Grid
from gridmend.messages.envelope import Event
from gridmend.messages.outgoing import SwitchingOrder
from gridmend.messages.payload import Payload
from gridmend.simulation.field import Field
from gridmend.simulation.in_process import START, InProcessServices, play
from gridmend.simulation.large_feeder import large_feeder
from gridmend.simulation.storms import random_storm
from gridmend.state.interlock import warm_up_power_flow

RULES = Rules(mode="automatic", drill=True)
STEP_KM = 15.0
COLUMNS = 4
HEADER = ["case", "zones", "tracker, an event", "switching, a decision", "scheduler, a decision", "optimizer, a plan"]


@dataclass
class Recording:
    """What the services were given in one storm, and the switching that they ordered."""

    batches: list[list[Event[EventData]]]
    plans: dict[int, Plan]
    switching: list[tuple[str, str, str]]


class _RecordingBuilder(PlanBuilder):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        self.plans: dict[int, Plan] = {}

    def plan(self, job: PlanningRequest, options: Options) -> Plan:
        self.plans[job.version] = super().plan(job, options)
        return self.plans[job.version]


class _RecordingServices(InProcessServices):
    def __init__(self, builder: PlanBuilder, network: Network, rules: Rules) -> None:
        super().__init__(network, rules, Options(method="rule"), builder)
        self.batches: list[list[Event[EventData]]] = []
        self.messages: list[Payload] = []

    def handle(self, events: Iterable[Event[EventData]], wall_clock: datetime) -> list[Payload]:
        self.batches.append(list(events))
        messages = super().handle(self.batches[-1], wall_clock)
        self.messages += messages
        return messages


def copies_of(feeder: Network, count: int, *, tied: bool = False) -> Network:
    """Return copies of a feeder side by side. If `tied`, a normally open switch joins each to the one before."""
    document = tile([feeder.model_dump()] * count, STEP_KM, COLUMNS)
    bus = feeder.line[feeder.switches[0].line].from_bus
    for number in range(1, count if tied else 1):
        name = f"tie-{number}"
        ends = {"from_bus": f"{number - 1}-{bus}", "to_bus": f"{number}-{bus}"}
        document["lines"].append({"id": name, **ends, "r_ohm": 1, "x_ohm": 1, "length_km": 0})
        switch = {"id": name, "line": name, "control": "remote", "normally_closed": False, "operate_min": 0}
        document["switches"].append(switch)
    return Network.model_validate(document)


def record(network: Network, seed: int, faults: int, crews: int, hours: float, rules: Rules = RULES) -> Recording:
    """Simulate the first hours of a storm that trips every feeder of a network."""
    builder = _RecordingBuilder(network)
    services = _RecordingServices(builder, network, rules)
    field = Field(services.district.name, network, random_storm(network, seed, faults, crews), rules, START)
    for _ in play(services, field):
        if field.now_min >= 60 * hours:
            break
    return Recording(services.batches, builder.plans, _switching_in(services.messages))


def full_sync(grid: Grid) -> Iterator[Event[EventData]]:
    """Yield a report, from before the storm, of every switch and source in its normal state."""
    reports: list[EventData] = []
    for switch in grid.network.switches:
        position = "closed" if switch.normally_closed else "open"
        reports.append(SwitchPosition(switch=switch.id, position=position, initial=True))
        reports.append(SwitchCondition(switch=switch.id, condition="ok"))
    for source in grid.network.sources:
        status = "forming" if source.id in grid.normal.forming else "standby"
        reports.append(SourceStatus(source=source.id, status=status, initial=True))
    for number, report in enumerate(reports):
        yield Event("simulation", "sync", str(number), START - timedelta(hours=1), report)


def replay(recording: Recording, network: Network, *, synced: bool = False, rules: Rules = RULES) -> Replicas:
    """Put a recorded storm through the services. What they work out only once for a network is not timed."""
    replicas = Replicas(Grid(network), rules, lambda job: recording.plans[job.version])
    replicas.handle(full_sync(replicas.grid) if synced else ())
    _ = replicas.grid.reduced, replicas.grid.normal_feed, network.projection
    replicas.restart_timing()
    gc.collect()
    for batch in recording.batches:
        replicas.handle(batch)
    if _switching_in(replicas.messages) != recording.switching:
        raise RuntimeError("the replay did not give the storm's own switching orders")
    return replicas


def _switching_in(messages: Iterable[Payload]) -> list[tuple[str, str, str]]:
    return [(order.status, order.action, order.target) for order in messages if isinstance(order, SwitchingOrder)]


def main(
    network: Annotated[str | None, typer.Option(help="A feeder's network file. Default: a generated one.")] = None,
    seed: int = 0,
    faults: int = 25,
    crews: int = 10,
    times: Annotated[int, typer.Option(help="How many copies of the feeder the larger networks have.")] = 10,
    hours: Annotated[float, typer.Option(help="How much of each storm is played.")] = 3,
    more_damage: Annotated[bool, typer.Option(help="Also play a storm on all the copies, and a longer one.")] = True,
) -> None:
    warm_up_power_flow()
    feeder = read_network(network) if network else large_feeder()
    alone = copies_of(feeder, 1)
    apart = copies_of(feeder, times)
    tied = copies_of(feeder, times, tied=True)
    storm = record(alone, seed, faults, crews, hours)
    replay(storm, alone)  # to warm up

    def cases() -> Iterator[tuple[str, Replicas]]:
        yield "one feeder", replay(storm, alone)
        yield f"the same storm, on one of {times} feeders", replay(storm, apart)
        yield "the same, with ties", replay(storm, tied)
        yield "the same, with ties and a full sync", replay(storm, tied, synced=True)
        if more_damage:
            widespread = record(apart, seed, times * faults, times * crews, hours)
            yield f"{times} times the feeders, faults and crews", replay(widespread, apart)
            long = record(alone, seed, faults, max(crews // times, 1), times * hours)
            yield f"one feeder, {times} times the hours, with fewer crews", replay(long, alone)

    def rows() -> Iterator[list[object]]:
        first: list[float] = []
        for name, replicas in cases():
            costs = replicas.milliseconds_each()
            first = first or costs
            shown = (f"{cost:,.2f} ms ({cost / base:.1f}x)" for cost, base in zip(costs, first, strict=True))
            yield [name, f"{len(replicas.grid.zones):,}", *shown]

    print_table(HEADER, rows())


if __name__ == "__main__":
    typer.run(main)
