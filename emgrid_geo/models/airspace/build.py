"""From a city to its airspace."""

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import recording
from emgrid_geo.base.units import option_amount
from emgrid_geo.city.border.division import divide_city
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones.geozones import GeozoneSource, load_geozones
from emgrid_geo.city.obstacles.obstacles import find_obstacles
from emgrid_geo.city.obstacles.rules import (
    DEFAULT_ALTITUDE_M,
    DEFAULT_CEILING_M,
    DEFAULT_CLEARANCE_M,
    FlightRules,
)
from emgrid_geo.city.surface.loading import SurfaceSource
from emgrid_geo.city.terrain.terrain import TerrainSource
from emgrid_geo.models.airspace.airspace import Airspace
from emgrid_geo.models.airspace.zones import Zones, drawn_zones
from emgrid_geo.readers.boundaries import read_zones
from emgrid_geo.readers.vectors import ShapeSource


def build_airspace(
    city: City,
    border: ShapeSource = "heights",
    *,
    urban_side: str = "auto",
    zones: ShapeSource | None = None,
    altitude: float | str = DEFAULT_ALTITUDE_M,
    clearance: float | str = DEFAULT_CLEARANCE_M,
    no_fly: ShapeSource | None = None,
    assumed_height: float | str = 0,
    unknown_heights: str = "low",
    terrain: TerrainSource | None = None,
    surface: SurfaceSource | None = None,
    ceiling: float | str = DEFAULT_CEILING_M,
    geozones: GeozoneSource | None = None,
    authorised: bool = False,
    drop: str = "ground",
) -> Airspace:
    """Build the network of routes that a drone can fly over a city's real streets and buildings.

    No street grid is needed. This is a planning aid and no flight clearance.

    Parameters
    ----------
    city : City
        The map data, from `City.read` or `City.download`.
    border : str, file, GeoDataFrame or geometry, default "heights"
        What divides the open side from the urban side. Give a line or a river polygon; ``"river"`` or
        ``"river:NAME"`` for a river in the map data; ``"heights"`` for the street that best divides tall
        buildings from low ones; or ``"all-urban"`` or ``"all-open"``.
    urban_side : {"auto", "north", "east", "south", "west"}, default "auto"
        Which side of the border is urban. ``"auto"`` takes the side with the taller buildings.
    zones : "auto", file, GeoDataFrame or geometry, optional
        Open and urban polygons in any layout, in place of the border. ``"auto"`` finds them from building
        heights, parks and water.
    altitude : float or str, default 60
        Metres above ground. A building or structure that reaches within 10 m of it is an obstacle.
        This and the other heights and widths may be text with a unit, such as ``"200ft"``.
    clearance : float or str, default 5
        Metres to keep from every obstacle. A narrower street is used only where there is no other way.
    no_fly : file, GeoDataFrame or geometry, optional
        Polygons that are closed at every height.
    assumed_height : float or str, default 0
        Metres for buildings that have neither a height nor storeys.
    unknown_heights : {"low", "avoid"}, default "low"
        Whether routes pass over buildings that could be tall, and are then marked ``unchecked``, or go round
        them.
    terrain : file, list of files or "download", optional
        The elevation of the ground, in place of the city's own. Without any, flat ground is assumed.
    surface : file or list of files, optional
        Measured heights of all that stands on the ground, in place of the city's own. See
        `City.with_surface`.
    ceiling : float or str, default 120
        The highest flight, in metres above ground.
    geozones : file, GeoDataFrame or list of them, optional
        Official drone zones, with their types and heights.
    authorised : bool, default False
        Whether routes may enter the geozones that need an authorisation.
    drop : {"ground", "roofs"}, default "ground"
        Whether a parcel goes to open ground beside its building, or may go onto a roof that is not known to
        be pitched.

    Returns
    -------
    Airspace
        A flight model for `plan_deliveries` and `compare`.

    Raises
    ------
    InputError
        If an argument is not valid, or nothing in the area can be flown.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> sample = em.load_preset("helsinki")
    >>> airspace = em.build_airspace(sample.city(), "all-open", altitude=80, clearance=10)
    >>> airspace.summary()["model"]
    'airspace'
    """
    if not isinstance(city, City):
        raise InputError(f"A City is needed, not a {type(city).__name__}. Use City.read or City.download.")
    with recording(city) as record:
        city = city.with_elevations(terrain, surface)
        given = _given_zones(city, border, urban_side, zones)
        rules = FlightRules(
            altitude=option_amount("altitude", altitude),
            clearance=option_amount("clearance", clearance),
            ceiling=option_amount("ceiling", ceiling),
            assumed_height=option_amount("assumed_height", assumed_height),
            unknown_heights=unknown_heights,
            geozones=None if geozones is None else load_geozones(geozones, city),
            authorised=authorised,
            drop=drop,
        )
        with recording() as of_rules:
            obstacles = find_obstacles(city, rules)
        obstacles = obstacles.with_no_fly(city, no_fly)
    airspace = Airspace(
        city=city, obstacles=obstacles, warnings=record.warnings, inputs=record.inputs, _given_zones=given
    )
    return airspace._prepared(of_rules.warnings)


def _given_zones(city: City, border: ShapeSource, urban_side: str, zones: ShapeSource | None) -> Zones | None:
    if zones is None:
        division = divide_city(city, border, urban_side=urban_side)
        return Zones(division.open, division.urban, division.evidence, division.line)
    if isinstance(zones, str) and zones == "auto":
        return None
    return drawn_zones(city, read_zones(zones, city.area))
