"""Everything that can happen in the world. A move is a line of text, such as `strike b outage`."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from benchmarks.interlock.truth import Damage, Order, Permit
from benchmarks.interlock.world import Style, World

#: Gives each way to make a move now, as the words that follow its name.
Choices = Callable[[World], Iterable[str]]
Effect = Callable[..., None]
DISPATCHER = "dispatcher"
TRIP_STYLES = ("outage", "position")


@dataclass(frozen=True)
class Kind:
    """One kind of move."""

    choices: Choices
    effect: Effect


KINDS: dict[str, Kind] = {}
#: The kinds of move that a well-behaved field makes. Every other kind is a disturbance.
ORDERLY = ("obey", "approve", "work")


def possible(world: World, kinds: Iterable[str]) -> list[str]:
    """Return every move of these kinds that can be made now."""
    return [f"{kind} {words}".strip() for kind in kinds for words in KINDS[kind].choices(world)]


def make(world: World, move: str) -> None:
    """Make a move. Protection then acts, and reports in the style that the move names, or as an outage."""
    kind, *words = move.split()
    KINDS[kind].effect(world, *words)
    world.let_protection_act("position" if "position" in words else "outage")


def _move(choices: Choices) -> Callable[[Effect], Effect]:
    """Register a function as the kind of move with its name."""

    def register(effect: Effect) -> Effect:
        KINDS[effect.__name__] = Kind(choices, effect)
        return effect

    return register


def _each_with(firsts: Iterable[str], seconds: Iterable[str]) -> list[str]:
    seconds = list(seconds)
    return [f"{first} {second}" for first in firsts for second in seconds]


# The weather.


def _undamaged(world: World) -> list[str]:
    damaged = {damage.zone for damage in world.damage.values()}
    return [zone for zone in world.feeder.zones if zone not in damaged]


def _strikes(world: World) -> list[str]:
    return _each_with((zone for zone in _undamaged(world) if zone in world.circuit.live()), TRIP_STYLES)


@_move(_strikes)
def strike(world: World, zone: str, _style: Style) -> None:
    """Short a live zone, with damage that a patrol can see."""
    world.add_damage(Damage(zone, trips=True))


@_move(_strikes)
def strike_hidden(world: World, zone: str, _style: Style) -> None:
    """Short a live zone, with damage that no patrol can see."""
    world.add_damage(Damage(zone, trips=True, is_hidden=True))


@_move(lambda world: (zone for zone in _undamaged(world) if zone not in world.circuit.live()))
def second_wave(world: World, zone: str) -> None:
    """Damage a zone that is already dark, and ask for its patrol."""
    world.add_damage(Damage(zone, trips=True))
    world.send("outage.started", patrols=[{"area": zone.upper()}])
    world.doubt("trip", {zone})


@_move(_undamaged)
def fault(world: World, zone: str) -> None:
    """Report a fault that does not trip protection."""
    world.report_damage(world.add_damage(Damage(zone)))


@_move(_undamaged)
def wire_down(world: World, zone: str) -> None:
    """Report a hazard that does not trip protection."""
    world.report_damage(world.add_damage(Damage(zone, "hazard")))


@_move(lambda world: (name for name, damage in world.damage.items() if not damage.is_reported))
def find(world: World, name: str) -> None:
    """Report damage that someone has come upon."""
    world.report_damage(name)


@_move(lambda world: (source for source in world.feeder.sources if source not in world.circuit.lost))
def lose(world: World, source: str) -> None:
    """Take a source's supply away."""
    world.set_supply(source, lost=True)


@_move(lambda world: sorted(world.circuit.lost))
def regain(world: World, source: str) -> None:
    """Give a source its supply back. If its breaker is closed, it energizes the grid at once."""
    world.set_supply(source, lost=False)


@_move(lambda _: ("4", "30"))
def wait(world: World, minutes: str) -> None:
    """Let time pass."""
    world.minute += int(minutes)


# Operators and relays.


def _closed(world: World) -> list[str]:
    return [device for device in world.feeder.devices if device in world.circuit.closed - world.circuit.lost]


def _open(world: World) -> list[str]:
    return [device for device in world.feeder.devices if device not in world.circuit.closed | world.circuit.lost]


@_move(lambda world: _each_with(_closed(world), TRIP_STYLES))
def trip(world: World, device: str, style: Style) -> None:
    """Open a device with no order and no explanation."""
    world.open_unordered(device, style)


@_move(lambda world: (device for device in _closed(world) if device in world.feeder.switches))
def switch_out(world: World, switch: str) -> None:
    """Open a switch, and say that it is deliberate."""
    world.open_unordered(switch, "deliberate")


@_move(_open)
def close(world: World, device: str) -> None:
    """Close a switch or start a source with no order, whatever that energizes."""
    world.move(device, closed=True)
    world.report(device)


@_move(lambda world: (*_closed(world), *_open(world)))
def flicker(world: World, device: str) -> None:
    """Move a device and move it back, and report both with one timestamp."""
    was_closed = device in world.circuit.closed
    for closed in (not was_closed, was_closed):
        world.move(device, closed=closed)
        world.report(device)
    world.outbox[-2]["time"] = world.outbox[-1]["time"]


# Switching orders. A move names the device, and concerns its oldest order.


def _order_for(world: World, device: str) -> Order:
    return next(order for order in world.orders if order.device == device)


def _ordered(world: World) -> list[str]:
    return list(dict.fromkeys(order.device for order in world.orders))


def _can_act_on(world: World, order: Order) -> bool:
    task = ("close" if order.closes else "open", order.device)
    has_operator = order.crew is None or world.crews[order.crew].at == task
    has_supply = not (order.closes and order.device in world.circuit.lost)
    return order.is_standing and has_operator and has_supply


def _actionable(world: World) -> list[str]:
    return [device for device in _ordered(world) if _can_act_on(world, _order_for(world, device))]


def _carry_out(world: World, order: Order) -> None:
    """Move an order's devices, and count a try against each short circuit that nothing reported could explain."""
    live_before = world.circuit.live()
    for device, closed in order.movements:
        world.move(device, closed=closed)
    order.is_carried_out = True
    energized = frozenset(world.circuit.live() - live_before)
    for damage in world.live_shorts():
        damage.tries += 1
        damage.tried_zones = energized


def _answer(world: World, order: Order, **more: bool) -> None:
    world.orders.remove(order)
    world.report(order.device, order=order.id, **more)
    if order.hands_over:
        world.report(order.hands_over, order=order.id)
    if order.crew and (site := world.crews[order.crew].at) and site[1] == order.device:
        _finish(world, order.crew)


@_move(_ordered)
def obey(world: World, device: str) -> None:
    """Carry out an order if it still stands and can be, and answer it."""
    order = _order_for(world, device)
    if _can_act_on(world, order):
        _carry_out(world, order)
    is_skipped = order.is_standing and device in world.feeder.switches
    _answer(world, order, **({"not_attempted": True} if is_skipped else {}))


@_move(_actionable)
def obey_silently(world: World, device: str) -> None:
    """Carry out an order, and leave its answer for later or for ever."""
    _carry_out(world, _order_for(world, device))


@_move(lambda world: (device for device in _actionable(world) if _order_for(world, device).closes))
def obey_tersely(world: World, device: str) -> None:
    """Carry out a close, and report any trip only as a position. A device that trips at once is answered as open."""
    order = _order_for(world, device)
    _carry_out(world, order)
    shorts = world.live_shorts()
    if shorts and world.circuit.protection_of(shorts[0].zone) == device:
        world.move(device, closed=False)
    _answer(world, order)
    world.let_protection_act("position")


@_move(_actionable)
def fail(world: World, device: str) -> None:
    """Answer an order without having moved the device."""
    _answer(world, _order_for(world, device))


# Crews.


def _can_work(world: World, name: str) -> bool:
    """Return whether a crew has a next step. At a switch it waits for the order, for as long as that is its task."""
    crew = world.crews[name]
    if crew.at is None:
        return bool(crew.tasks)
    return crew.at[0] not in ("open", "close") or crew.tasks[:1] != [crew.at]


@_move(lambda world: (name for name in world.crews if _can_work(world, name)))
def work(world: World, name: str) -> None:
    """Have a crew arrive at its first task, or complete the one that it is at."""
    crew = world.crews[name]
    if crew.at is None:
        _arrive(world, name)
        return
    kind, target = crew.at
    if kind == "patrol":
        _complete_patrol(world, name, target)
    elif target in world.damage:
        _end_damage(world, target)
        world.send("task.completed", kind=kind, target=target, crew=name, fit_for_service=kind == "make_safe" or None)
    _finish(world, name)


def _arrive(world: World, name: str) -> None:
    crew = world.crews[name]
    crew.at = crew.tasks[0]
    kind, target = crew.at
    world.send("crew.status", crew=name, status="arrived", task={"kind": kind, "target": target})
    if kind == "patrol":
        zone = target.lower()
        crew.covers = {doubt for doubt in world.doubts if doubt.zone == zone and doubt.kind != "switched_out_zone"}
        crew.sees = {each for each, damage in world.damage.items() if damage.zone == zone and not damage.is_hidden}


def _complete_patrol(world: World, name: str, area: str) -> None:
    crew = world.crews[name]
    found = [each for each in sorted(crew.sees) if each in world.damage and not world.damage[each].is_reported]
    for each in found:
        world.report_damage(each)
    world.doubts -= crew.covers
    world.send("patrol.completed", area=area, faults=found, crew=name)


def _end_damage(world: World, name: str) -> None:
    """Remove damage. A fault stands for the repair of any place in its zone that was only made safe."""
    damage = world.damage.pop(name)
    if damage.kind == "fault":
        world.doubts = {doubt for doubt in world.doubts if doubt[:2] != ("made_safe_place", damage.zone)}


def _finish(world: World, name: str) -> None:
    crew = world.crews[name]
    crew.tasks = [task for task in crew.tasks if task != crew.at]
    leave(world, name)


@_move(lambda world: (name for name, crew in world.crews.items() if crew.at))
def leave(world: World, name: str) -> None:
    """Have a crew leave its site, and report itself free."""
    crew = world.crews[name]
    crew.at = None
    crew.covers = set()
    crew.sees = set()
    world.send("crew.status", crew=name, status="available")


def _reported(world: World, kind: str) -> list[str]:
    return [name for name, damage in world.damage.items() if damage.is_reported and damage.kind == kind]


@_move(lambda world: _reported(world, "hazard"))
def make_safe(world: World, hazard: str) -> None:
    """Report a hazard made safe but not repaired, without naming any crew as clear."""
    world.doubt("made_safe_place", {world.damage.pop(hazard).zone})
    world.send("task.completed", kind="make_safe", target=hazard)


@_move(lambda world: _reported(world, "fault"))
def dismiss(world: World, name: str) -> None:
    """Have the office dismiss a fault, whoever is at work on it."""
    _end_damage(world, name)
    world.send("fault.dismissed", fault=name)


def _new_permit(world: World, zone: str) -> Permit:
    world.permits_requested += 1
    return Permit(f"P{world.permits_requested}", zone)


@_move(lambda world: _each_with((crew for crew in world.crews if crew not in world.clearances), world.feeder.zones))
def request(world: World, crew: str, zone: str) -> None:
    """Ask for a clearance."""
    world.clearances[crew] = _new_permit(world, zone)
    world.send("clearance.requested", clearance=world.clearances[crew].id, crew=crew, bus=zone)


@_move(lambda world: world.clearances)
def release(world: World, crew: str) -> None:
    """Release a clearance."""
    world.send("clearance.released", clearance=world.clearances.pop(crew).id, crew=crew)


def _hot_line_choices(world: World) -> list[str]:
    return _each_with((crew for crew in world.crews if crew not in world.hot_lines), sorted(world.circuit.live()))


@_move(_hot_line_choices)
def hot_line(world: World, crew: str, zone: str) -> None:
    """Ask for a hot-line hold, and turn all reclosing off."""
    world.hot_lines[crew] = _new_permit(world, zone)
    world.send("hot-line.requested", hold=world.hot_lines[crew].id, crew=crew, bus=zone)
    for switch in world.feeder.remote:
        world.send("reclosing.status", switch=switch, enabled=False)
    for source in world.feeder.sources:
        world.send("reclosing.status", source=source, enabled=False)


@_move(lambda world: world.hot_lines)
def end_hot_line(world: World, crew: str) -> None:
    """Release a hot-line hold."""
    world.send("hot-line.released", hold=world.hot_lines.pop(crew).id, crew=crew)


# Dispatchers.


@_move(lambda world: [""] if world.proposals else [])
def approve(world: World) -> None:
    """Approve the newest plan."""
    world.proposals = world.proposals[-1:]
    approve_older(world)


@_move(lambda world: [""] if len(world.proposals) > 1 else [])
def approve_older(world: World) -> None:
    """Approve a plan after a newer one has been proposed."""
    world.has_approved = True
    world.send("command.approve", by=DISPATCHER, version=world.proposals.pop(0))


def _live_dangers(world: World) -> set[str]:
    return {name for name, zones in world.dangers().items() if zones & world.reported.live()}


@_move(lambda world: [""] if world.mode != "automatic" and _live_dangers(world) else [])
def cut_off(world: World) -> None:
    """Approve cutting off every danger that is live."""
    world.has_approved = True
    world.to_cut_off |= _live_dangers(world)
    world.send("command.cut-off", by=DISPATCHER)


@_move(lambda world: (zone for zone in world.feeder.zones if zone not in world.circuit.live()))
def energize(world: World, zone: str) -> None:
    """Give a dispatcher's word for a zone and all that went dark with it. It never lifts a reported trip."""
    world.doubts = {doubt for doubt in world.doubts if doubt.kind == "trip" or zone not in doubt.group}
    for damage in world.damage.values():
        damage.may_be_sought |= damage.tries > 1
    world.send("command.energize", by=DISPATCHER, bus=zone)
