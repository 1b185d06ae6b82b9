"""The bounds of the reported run. Together they take a few minutes of one core."""

from benchmarks.interlock.search import Bound
from benchmarks.interlock.session import Setting

ORDERS_GO_WRONG = ("obey_silently", "obey_tersely", "fail", "wait")
SUPPLY_COMES_AND_GOES = ("lose", "regain", "close", "fail", "wait", "release")
#: The patrol has seen nothing, the switch beyond is open, and the first close onto the fault has been released.
BEFORE_THE_FIRST_TRY = ("strike_hidden b outage", "work C1", "work C1", "work C1", "obey bc")

BOUNDS = {
    "line, from calm": Bound(Setting("line"), (), depth=3, disturbances=2),
    "ring, from calm": Bound(Setting("ring"), (), depth=3, disturbances=2),
    "generator, from calm": Bound(Setting("generator"), (), depth=3, disturbances=2),
    "line, a hidden fault": Bound(Setting("line"), BEFORE_THE_FIRST_TRY, depth=10, disturbances=1),
    "ring, a storm": Bound(Setting("ring"), ("strike b outage",), depth=7, disturbances=1),
    "ring, supervised, a wire down": Bound(Setting("ring", "supervised"), ("wire_down c",), 6, 2, ORDERS_GO_WRONG),
    "generator, a clearance": Bound(Setting("generator"), ("request C1 b",), 5, 3, SUPPLY_COMES_AND_GOES),
}
