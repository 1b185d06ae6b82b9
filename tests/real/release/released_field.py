"""The release's own simulated field, as a client. It asks on standard output, and is answered on standard input.

Run it with the release's `services` first on the path. Its arguments are a storm, `paper` or a seed, and a mode.
"""

import json
import sys
from dataclasses import replace

from gridmend.field.events import decode, payload_types
from gridmend.field.rules import Rules
from gridmend.simulation.storm_room import START, play

from gridmend import read_network
from gridmend.decisions import messages
from gridmend.simulation.field import Field
from gridmend.simulation.storms import papers_storm, random_storm

#: What the field acts on. Like any consumer, it passes over the other types.
READ = {
    messages.CrewOrder.TYPE,
    messages.SwitchingOrder.TYPE,
    messages.ClearanceGranted.TYPE,
    messages.PlanPublished.TYPE,
}


def ask(**question):
    print(json.dumps(question), flush=True)
    return json.loads(sys.stdin.readline())


class RemoteServices:
    def handle(self, events, _wall_clock):
        answers = ask(events=[event.as_json() for event in events])
        wanted = (json.dumps(answer).encode() for answer in answers if answer["type"] in READ)
        return [decode(answer, types=payload_types(messages)).data for answer in wanted]

    def minutes_to_next_plan(self, now):
        return ask(now=now.isoformat())


def main(name, mode):
    network = read_network("ieee123")
    if name == "paper":
        storm = papers_storm(network)
    else:
        storm = replace(random_storm(network, int(name), faults=5, crews=3), takes_clearances=True)
    field = Field("simulation", network, storm, Rules(mode=mode, drill=True), START)
    for _ in play(RemoteServices(), field):
        pass
    print(json.dumps({"summary": field.summary().model_dump()}), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
