"""Toy feeders. Each bus is one zone and one patrol area, and no limit of voltage or power binds."""

from dataclasses import dataclass
from typing import Any

Json = dict[str, Any]
SUBSTATION = "sub"


@dataclass(frozen=True)
class Feeder:
    """A zone is named by one letter, and a switch by the letters of its two zones."""

    zones: str
    remote: tuple[str, ...]
    manual: tuple[str, ...]
    #: The switches that are normally open.
    ties: tuple[str, ...]
    #: The zone of each source.
    sources: dict[str, str]

    @property
    def switches(self) -> tuple[str, ...]:
        """Every switch."""
        return self.remote + self.manual

    @property
    def devices(self) -> tuple[str, ...]:
        """Every switch and source."""
        return (*self.switches, *self.sources)

    def network(self) -> Json:
        """Return the feeder as a network file. A patrol area has its zone's letter as a capital."""
        place = {"x_km": 0, "y_km": 0}
        load = {"load_kw": 60, "load_kvar": 0, "customers": 10, "outage_cost_per_kwh": 1}
        wire = {"r_ohm": 0, "x_ohm": 0, "length_km": 1}
        return {
            "name": "toy",
            "voltage_min_pu": 0.95,
            "voltage_max_pu": 1.05,
            "buses": [{"id": zone, "kv": 1} | place | load for zone in self.zones],
            "lines": [{"id": name, "from_bus": name[0], "to_bus": name[1]} | wire for name in self.switches],
            "switches": [self._switch(name) for name in self.switches],
            "sources": [self._source(name) for name in self.sources],
            "patrol_areas": [{"id": zone.upper(), "buses": [zone]} | place for zone in self.zones],
        }

    def _switch(self, name: str) -> Json:
        return {
            "id": name,
            "line": name,
            "control": "manual" if name in self.manual else "remote",
            "normally_closed": name not in self.ties,
            "operate_min": 5 if name in self.manual else 0,
        }

    def _source(self, name: str) -> Json:
        return {
            "id": name,
            "bus": self.sources[name],
            "kind": "substation" if name == SUBSTATION else "generator",
            "grid_forming": True,
            "p_min_kw": 0,
            "p_max_kw": 900,
            "q_min_kvar": -900,
            "q_max_kvar": 900,
        }


FEEDERS = {
    "line": Feeder("abc", remote=("ab",), manual=("bc",), ties=(), sources={SUBSTATION: "a"}),
    "ring": Feeder("abcd", remote=("ab", "cd", "da"), manual=("bc",), ties=("da",), sources={SUBSTATION: "a"}),
    "generator": Feeder("abc", remote=("bc",), manual=("ab",), ties=(), sources={SUBSTATION: "a", "gen": "c"}),
}
