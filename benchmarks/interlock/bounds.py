"""The bounds of the reported run. Together they take about four minutes of one core."""

from benchmarks.interlock.search import Bound
from benchmarks.interlock.session import Setting

BOUNDS = {
    "line, from calm": Bound(Setting("line"), (), depth=2, disturbances=2),
    "ring, from a storm": Bound(Setting("ring"), ("strike b outage",), depth=20, disturbances=1),
}
