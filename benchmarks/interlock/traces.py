"""Playing a list of moves again, and making a failing one shorter."""

from collections.abc import Iterable
from itertools import combinations

from benchmarks.interlock.recovery import RECOVER, recover
from benchmarks.interlock.session import Session, Version, ViolationError


class ImpossibleMoveError(ValueError):
    """A trace has a move that cannot be made at its turn."""


def replay(session: Session, trace: Iterable[str]) -> None:
    """Make each move in turn."""
    for move in trace:
        kind = move.split()[0]
        if move == RECOVER:
            recover(session)
        elif kind in session.version.kinds and move in session.possible([kind]):
            session.play(move)
        else:
            raise ImpossibleMoveError(f"{move!r} cannot be made now: try {session.possible(session.version.kinds)}")


def shortened(version: Version, violation: ViolationError) -> ViolationError:
    """Return a violation of the same rule from which no move, and no two neighbouring moves, can be left out."""
    trace = violation.trace
    spans = [(start, end) for start, end in combinations(range(len(trace) + 1), 2) if end - start <= 2]
    for start, end in reversed(spans):
        shorter = _violation_by(version, violation, violation.trace[:start] + violation.trace[end:])
        violation = shorter or violation
    return violation if violation.trace == trace else shortened(version, violation)


def _violation_by(version: Version, like: ViolationError, trace: tuple[str, ...]) -> ViolationError | None:
    try:
        replay(Session.begin(version, like.setting), trace)
    except ViolationError as violation:
        return violation if violation.breach.rule == like.breach.rule else None
    except ImpossibleMoveError:
        return None
    return None
