"""What the people in the world make of Gridmend's messages."""

from benchmarks.interlock.feeders import Json
from benchmarks.interlock.judge import Breach, judge_grant
from benchmarks.interlock.truth import Order
from benchmarks.interlock.world import World

_ABOUT_A_LIVE_DANGER = ("live_danger", "cannot_cut_off")


def hear(world: World, message: Json) -> list[Breach]:
    """Take in one message, and return the rules that it breaks by itself."""
    data = message["data"]
    match message["type"].removeprefix("gridmend."):
        case "switching.order":
            _hear_switching_order(world, data)
        case "crew.order":
            crew = world.crews[data["crew"]]
            crew.tasks = [(task["kind"], task["target"]) for task in data["tasks"]]
            crew.is_warned = bool(data.get("warnings"))
        case "clearance.granted":
            clearance = world.clearances[data["crew"]]
            clearance.is_granted = True
            clearance.points = frozenset(data.get("isolation_points", ()))
            within = world.circuit.within(clearance.zone, clearance.points) if clearance.points else data["zones"]
            clearance.zones = frozenset(within)
            return list(judge_grant(world, data))
        case "plan.published" if data["status"] == "proposed" or data.get("switching_awaits_approval"):
            world.proposals = [*world.proposals[-1:], data["version"]]
        case "alert":
            world.alerts.add((data["kind"], data["about"]))
    return []


def forget_past_dangers(world: World) -> None:
    """Forget the alerts and approvals for each danger that is over, so that they do not count for the next time."""
    perhaps_live = world.reported.after((order.device, True) for order in world.orders if order.closes).live()
    dangers = world.dangers()
    remaining = {name for name, zones in dangers.items() if zones & perhaps_live}
    world.alerts = {alert for alert in world.alerts if alert[0] not in _ABOUT_A_LIVE_DANGER or alert[1] in remaining}
    world.to_cut_off &= {name for name, zones in dangers.items() if zones & world.reported.live()}


def _hear_switching_order(world: World, data: Json) -> None:
    if data["status"] == "released":
        closes = data["action"] in ("close", "form")
        world.orders.append(
            Order(data["order"], data["target"], closes, data["hands_over"], data["crew"], world.minute)
        )
        return
    for order in world.orders:
        order.is_withdrawn |= order.id == data["order"]
