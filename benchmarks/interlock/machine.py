"""Random runs of the world, as a Hypothesis state machine."""

import random
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from benchmarks.interlock.feeders import FEEDERS
from benchmarks.interlock.moves import ORDERLY
from benchmarks.interlock.recovery import recover
from benchmarks.interlock.session import Session, Setting, Version, ViolationError

#: The disturbances that start an outage, and those that are possible only in the middle of something.
OPENINGS = ("strike", "strike_hidden", "fault", "wire_down", "trip", "request", "lose")
REACTIONS = ("obey_silently", "obey_tersely", "fail", "dismiss", "make_safe", "second_wave", "regain", "close", "wait")
#: The orderly moves, and two more that do as Gridmend asks but are seldom possible.
COOPERATIVE = (*ORDERLY, "obey_tersely", "cut_off")
#: With the run so far, a choice seeds the pick among the moves that are possible at its turn.
_CHOICE = st.integers(0, 2**32)


@dataclass
class Findings:
    """What the runs did, and the shortest run that broke each rule."""

    runs: int = 0
    moves: Counter[str] = field(default_factory=Counter)
    violations: dict[str, ViolationError] = field(default_factory=dict)

    def note(self, violation: ViolationError) -> None:
        """Keep a violation, unless a shorter run has broken the same rule."""
        known = self.violations.get(violation.breach.rule)
        if known is None or len(violation.trace) < len(known.trace):
            self.violations[violation.breach.rule] = violation


class StormMachine(RuleBasedStateMachine):
    """Mixes disturbances with orderly work, and ends with a recovery.

    A run stops at its first violation, which is noted and not raised, so that one search finds every broken rule.
    """

    def __init__(self, version: Version, findings: Findings) -> None:
        super().__init__()
        self.version = version
        self.findings = findings
        self.session: Session | None = None

    @initialize(choice=_CHOICE, opening=_CHOICE)
    def begin(self, choice: int, opening: int) -> None:
        """Choose the feeder, the mode, the crews and the planner, and start an outage."""
        modes = ("automatic", *self.version.modes)
        candidates = [
            Setting(feeder, mode, crews, method)
            for feeder in FEEDERS
            for mode in modes
            for crews in (1, 2)
            for method in ("rule", "search")
        ]
        self.findings.runs += 1
        self.session = Session.begin(self.version, random.Random(choice).choice(candidates))
        self._play_one_of(OPENINGS, opening)

    @rule(choice=_CHOICE)
    def disturb(self, choice: int) -> None:
        """Make any move at all."""
        self._play_one_of(self.version.kinds, choice)

    @rule(choice=_CHOICE)
    def interfere(self, choice: int) -> None:
        """Upset what is under way."""
        self._play_one_of(REACTIONS, choice)

    @rule(choices=st.lists(_CHOICE, min_size=1, max_size=6))
    def carry_on(self, choices: list[int]) -> None:
        """Do as Gridmend says for a while."""
        for choice in choices:
            self._play_one_of(COOPERATIVE, choice)

    def teardown(self) -> None:
        """Require all load to come back."""
        if "never_restored" not in self.version.excused:
            self._judged(recover)

    def _play_one_of(self, kinds: tuple[str, ...], choice: int) -> None:
        """Choose a kind first, so that one with many moves is no likelier than one with few."""
        if self.session is None:
            return
        known = [kind for kind in kinds if kind in self.version.kinds]
        by_kind = [moves for kind in known if (moves := self.session.possible([kind]))]
        if not by_kind:
            return
        draw = random.Random(f"{choice} {self.session.setting} {self.session.trace}")
        move = draw.choice(draw.choice(by_kind))
        self.findings.moves[move.split()[0]] += 1
        self._judged(lambda session: session.play(move))

    def _judged(self, action: Callable[[Session], None]) -> None:
        try:
            if self.session:
                action(self.session)
        except ViolationError as violation:
            self.findings.note(violation)
            self.session = None


def run_machine(version: Version, runs: int, steps: int = 16, first_seed: int = 0) -> Findings:
    """Run the machine. The same arguments give the same runs."""
    findings = Findings()
    limits = settings(
        max_examples=runs,
        stateful_step_count=steps,
        phases=[Phase.generate],
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    new_machine = seed(first_seed)(lambda: StormMachine(version, findings))
    run_state_machine_as_test(new_machine, settings=limits)  # type: ignore[arg-type]
    return findings
