"""Liveness: once the world behaves and people answer the alerts, all load comes back."""

from benchmarks.interlock import moves
from benchmarks.interlock.feeders import SUBSTATION
from benchmarks.interlock.judge import Breach
from benchmarks.interlock.session import Session
from benchmarks.interlock.world import World

#: In a trace, this word stands for the whole of a recovery.
RECOVER = "recover"
MAX_MOVES = 150
#: People answer the alerts only after Gridmend has had this many half hours with nothing to do.
PATIENCE = 2


def recover(session: Session) -> None:
    """Behave until every zone is live and all damage is repaired. Raise `ViolationError` if that never comes."""
    trace = (*session.trace, RECOVER)
    world = session.world
    for move in session.possible(["release", "end_hot_line", "regain"]):
        _play(session, move, trace)
    for switch in sorted(world.opened_deliberately.difference(world.feeder.ties)):
        _play(session, f"close {switch}", trace)

    idle = 0
    for _ in range(MAX_MOVES):
        if _is_restored(world):
            return
        if orderly := session.possible(moves.ORDERLY):
            _play(session, orderly[0], trace)
            idle = 0 if orderly[0] != "approve" else idle
        elif idle < PATIENCE:
            _play(session, "wait 30", trace)
            idle += 1
        elif world.alerts:
            session.watch("people answer the alerts")
            _answer_alerts(world)
            session.exchange()
            idle = 0
        else:
            break
    dark = ", ".join(sorted(set(world.feeder.zones) - world.circuit.live()))
    raise session.violation(Breach("never_restored", f"dark: [{dark}], damage: {sorted(world.damage)}"))


def _play(session: Session, move: str, trace: tuple[str, ...]) -> None:
    session.trace = trace
    session.watch(move)
    moves.make(session.world, move)
    session.exchange()


def _is_restored(world: World) -> bool:
    return world.circuit.live() == set(world.feeder.zones) and not (world.damage or world.orders)


def _answer_alerts(world: World) -> None:
    """Do what each alert asks of a person, and nothing else."""
    alerts = sorted(world.alerts)
    kinds = {kind for kind, _ in alerts}
    world.alerts = {alert for alert in alerts if alert[0] in ("live_danger", "cannot_cut_off")}
    for kind, device in alerts:
        if kind in ("failed_operation", "unanswered_order") and device in world.feeder.switches:
            world.send("switch.condition", switch=device, condition="ok")
        elif kind == "failed_operation":
            world.report(device)
    if "no_plan" in kinds:
        _make_radial(world)
    if "trip_back" in kinds:
        for name, damage in world.damage.items():
            if not damage.is_reported:
                world.report_damage(name)
    if kinds & {"trip_back", "held_dark"}:
        for zone in sorted(set(world.feeder.zones) - world.circuit.live()):
            moves.energize(world, zone)
            world.outbox[-1]["data"]["no_fault"] = "trip_back" in kinds


def _make_radial(world: World) -> None:
    generators = [source for source in world.feeder.sources if source != SUBSTATION]
    for device in (*world.feeder.ties, *generators):
        if world.circuit.is_meshed() and device in world.circuit.closed:
            world.open_unordered(device, "position")
