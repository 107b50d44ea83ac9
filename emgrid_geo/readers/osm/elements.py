"""Ways and multipolygons with their coordinates: what every OpenStreetMap format is read into."""

from dataclasses import dataclass, field

from emgrid_geo.base.arrays import Floats
from emgrid_geo.readers.osm.tags import Tags


@dataclass(frozen=True)
class Way:
    tags: Tags
    lonlat: Floats
    """A row a node; NaN for a node that the file lacks, as at the edge of a clipped extract."""
    is_closed: bool


@dataclass(frozen=True)
class Multipolygon:
    tags: Tags
    members: list[tuple[int, str]]
    """The id and role of each way."""


@dataclass(frozen=True)
class Elements:
    """The ids hold within one file only: merged extracts are often renumbered."""

    ways: dict[int, Way] = field(default_factory=dict)
    multipolygons: dict[int, Multipolygon] = field(default_factory=dict)
