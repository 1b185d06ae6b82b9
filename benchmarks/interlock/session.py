"""A world joined to Gridmend's decision code, with every move judged."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Protocol

from benchmarks.interlock import moves
from benchmarks.interlock.circuit import Circuit
from benchmarks.interlock.feeders import Json
from benchmarks.interlock.hearing import forget_past_dangers, hear
from benchmarks.interlock.judge import Breach, judge_state
from benchmarks.interlock.truth import Crew
from benchmarks.interlock.world import World


class Product(Protocol):
    """One version of Gridmend's decision code, running one district."""

    def handle(self, events: list[Json], now: datetime) -> list[Json]:
        """Return the type and data of each message that is sent in answer to these events."""


class Setting(NamedTuple):
    """Where a run takes place."""

    feeder: str
    mode: str = "automatic"
    crews: int = 1
    method: str = "rule"


@dataclass(frozen=True)
class Version:
    """A version of Gridmend, with the moves that it can be told of and the rules that it is not judged by."""

    start: Callable[[Setting], Product]
    modes: tuple[str, ...] = ("automatic", "supervised", "advisory")
    kinds: tuple[str, ...] = tuple(moves.KINDS)
    excused: Collection[str] = ()


@dataclass
class ViolationError(Exception):
    """A broken rule, with the moves that led to it."""

    breach: Breach
    setting: Setting
    trace: tuple[str, ...]

    def __str__(self) -> str:
        """Return what went wrong, and the command that shows it again."""
        options = " ".join(f"--{name} {value}" for name, value in self.setting._asdict().items())
        command = f'python -m benchmarks.interlock replay {options} "{", ".join(self.trace)}"'
        return f"{self.breach.rule}: {self.breach.detail}\n  {command}"


@dataclass
class Session:
    """One run. `watch` is shown each move, event and message."""

    version: Version
    setting: Setting
    world: World
    product: Product
    trace: tuple[str, ...] = ()
    watch: Callable[[str | Json], None] = field(default=lambda _: None)

    @classmethod
    def begin(cls, version: Version, setting: Setting) -> "Session":
        """Return a calm district whose crews have reported in."""
        normal = Circuit.normal(setting.feeder)
        crews = {f"C{number}": Crew() for number in range(1, setting.crews + 1)}
        session = cls(version, setting, World(normal, normal, setting.mode, crews), version.start(setting))
        for crew in crews:
            session.world.send("crew.position", crew=crew, x_km=0, y_km=0)
        session.exchange()
        return session

    def possible(self, kinds: Iterable[str]) -> list[str]:
        """Return every move of these kinds that can be made now."""
        return moves.possible(self.world, kinds)

    def play(self, move: str) -> None:
        """Make a move, and raise `ViolationError` if Gridmend's answer breaks a rule."""
        self.trace += (move,)
        self.watch(move)
        moves.make(self.world, move)
        self.exchange()

    def exchange(self) -> None:
        """Send the world's reports, take in the answers, and judge them."""
        world = self.world
        events = world.outbox
        world.outbox = []
        try:
            messages = self.product.handle(events, world.now)
        except Exception as error:
            raise self.violation(Breach("exception", repr(error))) from error
        for each in (*events, *messages):
            self.watch(each)
        breaches = [breach for message in messages for breach in hear(world, message)]
        forget_past_dangers(world)
        for breach in (*breaches, *judge_state(world)):
            if breach.rule not in self.version.excused:
                raise self.violation(breach)

    def violation(self, breach: Breach) -> ViolationError:
        """Return the error for a rule that is broken now."""
        return ViolationError(breach, self.setting, self.trace)
