"""A simulated crew's part in the clearance procedure, and that of the operator who tags for it."""

from collections.abc import Iterator

from gridmend.domain.work import Located
from gridmend.events.base import EventData
from gridmend.events.clearance_reports import (
    ClearanceGrounded,
    ClearanceReleased,
    ClearanceRequested,
    ClearanceTested,
    ClearanceTransferred,
)
from gridmend.events.grid_reports import TagPlaced, TagRemoved
from gridmend.messages.outgoing import ClearanceGranted, ClearanceIsolated
from gridmend.simulation.gear import Gear

#: In the full procedure, each crew hands over one clearance in this many to its relief.
TRANSFER_EVERY = 2


class ClearanceHolder:
    """Takes one clearance at a time for a crew, by the district's procedure."""

    def __init__(self, crew: str, gear: Gear) -> None:
        self.crew = crew
        self.gear = gear
        self.is_full_procedure = gear.rules.clearance_procedure == "full"
        #: The clearance that it has asked for and not released.
        self.clearance: str | None = None
        self.taken = 0
        self.person: str | None = None
        self.is_tagged = False

    @property
    def is_granted(self) -> bool:
        """Whether the crew holds a grant."""
        return self.clearance in self.gear.clearances

    def request(self, place: Located) -> ClearanceRequested:
        """Return the request for a new clearance."""
        self.taken += 1
        self.clearance = f"{self.crew}-{self.taken}"
        self.person = f"foreman of {self.crew}" if self.is_full_procedure else None
        return ClearanceRequested(
            clearance=self.clearance, crew=self.crew, person=self.person, bus=place.bus, line=place.line
        )

    def tag(self, isolated: ClearanceIsolated) -> Iterator[EventData]:
        """Yield the report of a tag on each isolation point."""
        if isolated.clearance != self.clearance or self.is_tagged:
            return
        self.is_tagged = True
        for point in isolated.isolation_points:
            is_switch = point in self.gear.network.switch
            yield TagPlaced(
                tag=f"tag-{self.clearance}",
                switch=point if is_switch else None,
                source=None if is_switch else point,
                clearance=self.clearance,
                remote_disabled=True,
            )

    def take(self, grant: ClearanceGranted) -> Iterator[EventData]:
        """Take a grant. In the full procedure, yield the reports of the test, the grounds and any transfer."""
        name = grant.clearance
        if name != self.clearance or self.is_granted:
            return
        self.gear.hold(grant)
        if not self.is_full_procedure:
            return
        is_dead = self.gear.is_dead(self.gear.clearances[name].buses)
        yield ClearanceTested(clearance=name, crew=self.crew, person=self.person, dead=is_dead)
        if not is_dead:
            return
        yield ClearanceGrounded(clearance=name, crew=self.crew, person=self.person)
        if self.taken % TRANSFER_EVERY == 0:
            relief = f"relief of {self.crew}"
            yield ClearanceTransferred(
                clearance=name, crew=self.crew, person=self.person, to_crew=self.crew, to_person=relief
            )
            self.person = relief

    def release(self) -> Iterator[EventData]:
        """Release the clearance, if there is one, and have its tags removed."""
        if self.clearance is None:
            return
        self.gear.clearances.pop(self.clearance, None)
        yield ClearanceReleased(
            clearance=self.clearance,
            crew=self.crew,
            person=self.person,
            grounds_removed=self.is_full_procedure,
            all_clear=self.is_full_procedure,
        )
        if self.is_tagged:
            yield TagRemoved(tag=f"tag-{self.clearance}")
        self.clearance = None
        self.is_tagged = False
