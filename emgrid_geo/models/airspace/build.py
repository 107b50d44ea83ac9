"""From a city to its airspace."""

import math
from numbers import Real

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import recording
from emgrid_geo.city.border.division import divide_city
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles import DEFAULT_ALTITUDE_M, find_obstacles
from emgrid_geo.models.airspace.airspace import Airspace
from emgrid_geo.models.airspace.zones import Zones, drawn_zones
from emgrid_geo.readers.shapes import read_no_fly, read_zones
from emgrid_geo.readers.vectors import ShapeSource

DEFAULT_CLEARANCE_M = 5.0


def build_airspace(
    city: City,
    border: ShapeSource = "heights",
    *,
    urban_side: str = "auto",
    zones: ShapeSource | None = None,
    altitude: float = DEFAULT_ALTITUDE_M,
    clearance: float = DEFAULT_CLEARANCE_M,
    no_fly: ShapeSource | None = None,
    assumed_height: float = 0,
) -> Airspace:
    """Model the routes that a drone can fly over a city, at one altitude. No grid is needed.

    This is a planning aid and no flight clearance. Terrain is not modelled.

    Args:
        city: The map data.
        border: What parts open from urban, at its true shape: a line, `"river"`, `"river:NAME"`,
            `"heights"`, `"all-open"` or `"all-urban"`.
        urban_side: `"auto"` for the taller side, or `"north"`, `"east"`, `"south"` or `"west"`.
        zones: In place of the border: open and urban polygons in any layout, or `"auto"` to find them
            from building heights, parks and water.
        altitude: Metres above ground. A building that reaches within 10 m of it is an obstacle.
        clearance: Metres to keep beside obstacles in open zones.
        no_fly: Polygons to keep out of.
        assumed_height: Metres for buildings of unknown height.
    """
    if not isinstance(city, City):
        raise InputError(f"A City is needed, not a {type(city).__name__}. Use City.read or City.download.")
    if not (isinstance(clearance, Real) and 0 <= clearance < math.inf):
        raise InputError(f"The clearance is {clearance!r}. Give --clearance in metres, from 0.")
    with recording(city) as record:
        closed = None if no_fly is None else read_no_fly(no_fly)
        obstacles = find_obstacles(city, altitude=altitude, assumed_height=assumed_height, no_fly=closed)
        given = _given_zones(city, border, urban_side, zones)
    return Airspace(
        city=city,
        obstacles=obstacles,
        clearance=float(clearance),
        warnings=record.warnings,
        inputs=record.inputs,
        _given_zones=given,
    )._with_obstacles(obstacles)


def _given_zones(city: City, border: ShapeSource, urban_side: str, zones: ShapeSource | None) -> Zones | None:
    if zones is None:
        division = divide_city(city, border, urban_side=urban_side)
        return Zones(division.open, division.urban, division.evidence, division.line)
    if isinstance(zones, str) and zones == "auto":
        return None
    return drawn_zones(city, read_zones(zones))
