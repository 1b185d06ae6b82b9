"""What a new event type or slot must declare. Each mistake that would go unnoticed in a storm fails here."""

import ast
import importlib
import pkgutil
from datetime import timedelta
from pathlib import Path

import pytest

import gridmend
from gridmend import events
from gridmend.decisions.tracker.retention import KEPT_FOR, forget_what_has_ended
from gridmend.decisions.unit_of_work import UnitOfWork
from gridmend.domain.district_rules import Rules
from gridmend.events.base import CREW_STATUS_TOPIC, EventData
from gridmend.events.commands import CutOffApproved, DrillTakeover, PlanApproved, PlanWanted
from gridmend.events.damage_reports import FAULT, HAZARD
from gridmend.events.registry import INCOMING, is_incoming
from gridmend.events.slots import SLOTS, Marker, Retention, Slot
from gridmend.grid.zones import Grid
from gridmend.messages.envelope import decode
from gridmend.runtime.kafka.topics import OUTGOING
from gridmend.state.district import District
from gridmend.state.reducer import reduce_event
from gridmend.state.store import StateStore
from tests.docs.example_events import ALL_EXAMPLES

SOURCE = Path(gridmend.__file__).parent
EVENT_MODULES = [
    importlib.import_module(f"gridmend.events.{found.name}") for found in pkgutil.iter_modules(events.__path__)
]
#: The field of an event that these rules take an entry's name to be.
NAMED_AFTER = {
    Retention.WITH_CREW: "crew",
    Retention.WITH_CLEARANCE: "clearance",
    Retention.WITH_HOT_LINE: "hold",
    Retention.WITH_ROAD: "road",
    Retention.WITH_TAG: "tag",
}

#: These take effect as they arrive, and leave nothing to store.
STORE_NOTHING = (PlanWanted, PlanApproved, CutOffApproved, DrillTakeover)

COMPLETE = {
    "__doc__": "A crew's truck has broken down.",
    "TYPE": "test.truck.broken",
    "TOPIC": CREW_STATUS_TOPIC,
    "CREW_MAY_SEND": True,
    "reduce": lambda self, grid: (),
}


@pytest.fixture(scope="module")
def incoming_examples():
    examples = [decode(example.encode(), types=INCOMING | OUTGOING) for example in ALL_EXAMPLES]
    return [event for event in examples if is_incoming(event)]


def suits_its_retention_rule(fact, event):
    """Return whether a fact is named as its slot's rule expects."""
    rule = fact.slot.retention
    if rule is Retention.WITH_WORK:
        return fact.slot in (FAULT, HAZARD) or fact.name.startswith("[")
    if rule not in NAMED_AFTER:
        return True
    name = getattr(fact.value, "tag", fact.name) if rule is Retention.WITH_TAG else fact.name
    return name == getattr(event, NAMED_AFTER[rule], None)


def define_event_type(members, base=EventData):
    return type("TruckBroken", (base,), {"__module__": __name__, **members})


def test_an_event_type_that_declares_everything_can_be_defined():
    assert define_event_type(COMPLETE).TYPE == "test.truck.broken"


@pytest.mark.parametrize(
    ("forgotten", "complaint"),
    [
        ("reduce", "TruckBroken must define reduce"),
        ("CREW_MAY_SEND", "TruckBroken must set CREW_MAY_SEND"),
        ("TOPIC", "TruckBroken must set TOPIC"),
        ("__doc__", "TruckBroken needs a docstring"),
    ],
)
def test_an_event_type_that_forgets_something_cannot_be_defined(forgotten, complaint):
    with pytest.raises(TypeError, match=complaint):
        define_event_type({name: value for name, value in COMPLETE.items() if name != forgotten})


@pytest.mark.parametrize("forgotten", ["reduce", "CREW_MAY_SEND"])
def test_an_event_type_does_not_inherit_the_reducer_or_permission_of_another(forgotten):
    members = {name: value for name, value in COMPLETE.items() if name != forgotten}
    with pytest.raises(TypeError, match=forgotten):
        define_event_type(members, base=INCOMING["gridmend.crew.status"])


def test_a_slot_needs_a_retention_rule_and_a_name_of_its_own():
    with pytest.raises(TypeError, match="retention"):
        Slot("truck", Marker)
    with pytest.raises(ValueError, match="already a slot called 'fault'"):
        Slot("fault", Marker, Retention.FOREVER)


def test_every_event_class_is_registered():
    for module in EVENT_MODULES:
        for value in vars(module).values():
            if isinstance(value, type) and issubclass(value, EventData) and "reduce" in vars(value):
                is_registered = value is EventData or value in INCOMING.values()
                assert is_registered, f"{value.__name__} needs a TYPE, and its module must be in events/registry.py"


@pytest.mark.parametrize("event_type", sorted(INCOMING))
def test_the_documented_example_of_each_type_stores_something(ieee123, incoming_examples, event_type):
    examples = [event.data for event in incoming_examples if event_type == event.data.TYPE]
    assert examples, f"add an example of {event_type} to docs/examples.md"
    facts = [fact for example in examples for fact in example.reduce(Grid(ieee123))]
    assert bool(facts) != isinstance(examples[0], STORE_NOTHING), "reduce() must yield at least one fact"
    for fact in facts:
        assert isinstance(fact.value, fact.slot.kind), f"slot {fact.slot.name!r} could not read this value back"


def test_every_slot_that_events_write_is_read_somewhere():
    """A slot that only its reducer mentions means an event that is accepted and then ignored."""
    readers = [ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py") if path.parent != SOURCE / "events"]
    nodes = [node for reader in readers for node in ast.walk(reader)]
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    used |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    slots = {name for module in EVENT_MODULES for name, value in vars(module).items() if isinstance(value, Slot)}
    assert slots - used == set(), "nothing outside events/ reads these slots"


def test_each_entry_is_named_as_the_retention_rule_of_its_slot_expects(ieee123, incoming_examples):
    """Under another's rule, an entry would be forgotten while it still holds, or never."""
    grid = Grid(ieee123)
    for event in incoming_examples:
        for fact in event.data.reduce(grid):
            complaint = f"slot {fact.slot.name!r} cannot use {fact.slot.retention}: see Retention, in events/slots.py"
            assert suits_its_retention_rule(fact, event.data), complaint


def test_each_type_is_in_the_reference_of_events():
    page = (Path(__file__).parents[2] / "docs/events.md").read_text("utf-8")
    missing = [name for name in INCOMING if f"`{name.removeprefix('gridmend.')}`" not in page]
    assert missing == [], "describe these in docs/events.md"


def test_the_retention_rule_of_each_slot_understands_its_entries(ieee123, incoming_examples):
    """A rule that cannot read a slot's names would otherwise fail only in service."""
    district = District("d", Grid(ieee123), Rules(), StateStore())
    for event in incoming_examples:
        district.state.record(reduce_event(district.grid, district.state, event))
    stored = len(district.state.entries())

    long_after = max(event.time for event in incoming_examples) + KEPT_FOR + timedelta(days=2)
    uow = UnitOfWork(district, long_after)
    forget_what_has_ended(uow)
    assert 0 < len(uow.removed) < stored


def test_a_crew_cannot_send_commands_or_the_reports_of_the_control_room():
    of_the_control_room = [
        "outage.started",
        "source.status",
        "switch.condition",
        "tag.placed",
        "tag.removed",
        "customer.call",
        "fault.indicator",
        "meter.outage",
        "drill.clock",
    ]
    commands = [name for name, kind in INCOMING.items() if "by" in kind.model_fields]
    assert len(commands) >= 9
    for name in [*commands, *(f"gridmend.{report}" for report in of_the_control_room)]:
        assert not INCOMING[name].CREW_MAY_SEND, name


def test_only_slots_known_to_be_harmless_skip_the_check_of_unsent_orders():
    harmless = {
        "call",
        "indicator",
        "meter",
        "heard-from",
        "crew-place",
        "crew-answer",
        "clock",
        "remaining",
        "command-taken",
        "raised",
        "standstill",
    }
    skipping = {slot.name for slot in SLOTS.values() if not slot.safety_relevant}
    assert skipping == harmless, "list a slot here only if no change to it can make an order unsafe"
