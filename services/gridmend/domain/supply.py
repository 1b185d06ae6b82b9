"""Which source feeds each zone, worked out only for the sections that are asked about."""

from collections.abc import Iterable, Iterator, Mapping

from gridmend.grid.zones import Grid, Positions, Section


class Supply(Mapping[int, str]):
    """The forming source of each energized zone. It equals `Grid.supply`, but its cost does not grow with the grid.

    Each section is walked once, when one of its zones is first looked up. Only iterating or counting walks the whole
    grid. The positions must not change afterwards.
    """

    def __init__(self, grid: Grid, positions: Positions) -> None:
        self.grid = grid
        self.positions = positions
        self._sections: dict[int, Section] = {}

    def __getitem__(self, zone: int) -> str:
        sources = self._section_of(zone).forming_sources
        if not sources:
            raise KeyError(zone)
        return max(sources)

    def __contains__(self, zone: object) -> bool:
        return isinstance(zone, int) and bool(self._section_of(zone).forming_sources)

    def __iter__(self) -> Iterator[int]:
        return iter(self.grid.supply(self.positions))

    def __len__(self) -> int:
        return len(self.grid.supply(self.positions))

    def feeds_any(self, zones: Iterable[int]) -> bool:
        """Return whether any of these zones is energized."""
        return any(self._section_of(zone).forming_sources for zone in zones)

    def dark_among(self, zones: Iterable[int]) -> set[int]:
        """Return those of the zones that are not energized."""
        return {zone for zone in zones if not self._section_of(zone).forming_sources}

    def joined_to(self, zones: Iterable[int]) -> set[int]:
        """Return these zones, and all that closed switches join to them."""
        joined: set[int] = set()
        for zone in zones:
            if zone not in joined:
                joined.update(self._section_of(zone).zones)
        return joined

    def _section_of(self, zone: int) -> Section:
        section = self._sections.get(zone)
        if section is None:
            section = self.grid.section(zone, self.positions)
            self._sections.update(dict.fromkeys(section.zones, section))
        return section
