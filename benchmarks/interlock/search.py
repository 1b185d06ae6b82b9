"""The exhaustive check: every sequence of moves within a bound, breadth first, on the real decision code."""

import pickle
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from benchmarks.interlock.canonical import fingerprint
from benchmarks.interlock.moves import KINDS, ORDERLY
from benchmarks.interlock.session import Session, Setting, ViolationError
from benchmarks.interlock.today import TODAY, Today
from benchmarks.interlock.traces import replay

DISTURBANCES = tuple(kind for kind in KINDS if kind not in ORDERLY)


@dataclass(frozen=True)
class Bound:
    """The sequences that are tried: `start`, then up to `depth` moves, of which few are disturbances."""

    setting: Setting
    start: tuple[str, ...]
    depth: int
    disturbances: int
    #: The kinds of disturbance. Every orderly move is always tried.
    kinds: tuple[str, ...] = DISTURBANCES


@dataclass
class Result:
    """What a search covered, and the shortest trace that breaks each rule."""

    states: int = 1
    transitions: int = 0
    depth: int = 0
    violations: dict[str, ViolationError] = field(default_factory=dict)


class _Node(NamedTuple):
    session: Session
    disturbances_left: int


def state_of(session: Session) -> Hashable:
    """Return what tells one state from another."""
    return fingerprint(session.world, _today(session).services.district.state)


def search(bound: Bound, identify: Callable[[Session], Hashable] = state_of) -> Result:
    """Try every sequence within the bound. A state is expanded again only if it has more disturbances left."""
    first = Session.begin(TODAY, bound.setting)
    replay(first, bound.start)
    result = Result()
    most_left = {identify(first): bound.disturbances}
    frontier = [_Node(first, bound.disturbances)]
    while frontier and result.depth < bound.depth:
        result.depth += 1
        following = []
        while frontier:
            for node in _successors(frontier.pop(), bound, result):
                state = identify(node.session)
                if most_left.get(state, -1) >= node.disturbances_left:
                    continue
                most_left[state] = node.disturbances_left
                if result.depth < bound.depth:
                    following.append(node._replace(session=_fork(node.session)))  # A fork holds no cached results.
        frontier = following
    result.states = len(most_left)
    return result


def _successors(node: _Node, bound: Bound, result: Result) -> Iterator[_Node]:
    """Yield the state after each possible move, unless that move breaks a rule."""
    kinds = (*ORDERLY, *bound.kinds) if node.disturbances_left else ORDERLY
    for move in node.session.possible(kinds):
        session = _fork(node.session)
        result.transitions += 1
        try:
            session.play(move)
        except ViolationError as violation:
            result.violations.setdefault(violation.breach.rule, violation)
            continue
        yield _Node(session, node.disturbances_left - (move.split()[0] not in ORDERLY))


def _fork(session: Session) -> Session:
    return replace(session, world=pickle.loads(pickle.dumps(session.world)), product=_today(session).fork())


def _today(session: Session) -> Today:
    assert isinstance(session.product, Today)
    return session.product
