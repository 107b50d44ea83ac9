"""Over whom a plan flies: SORA's volumes, the people under them, and the overflights of each place."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame
from shapely.geometry.base import BaseGeometry

from emgrid_geo.assessment import sora
from emgrid_geo.assessment.density import M2_PER_KM2, Census
from emgrid_geo.assessment.footprints import flights_over_squares, outline_routes, widened
from emgrid_geo.assessment.result import Assessment, check_plan
from emgrid_geo.assessment.sora import Margins
from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.landmarks import describe_places
from emgrid_geo.flight.drone import Drone
from emgrid_geo.planning.plan import Plan
from emgrid_geo.readers.points import PointSource
from emgrid_geo.readers.population import read_population

CAVEAT = (
    "This is a pre-assessment from second-hand tables of SORA 2.5, which were not checked against the JARUS "
    "text. It is no permission to fly."
)
VOLUMES = ("flight_geography", "contingency_volume", "ground_risk_buffer")

_SQUARE_M, _MOST_SQUARES_ACROSS = 100, 200
"""Overflights are counted on squares of this side, or of a multiple that keeps their number down."""
_COARSE_CELL_M = 2 * sora.DENSITY_CELL_M
_NOTABLE_UNCOUNTED_SHARE, _AMPLE_ADJACENT_COVER = 0.01, 0.9
_DOUBTFUL_DENSITY_KM2 = 200_000
"""Hardly a district on Earth is so dense, but a cell for those without an address may be."""
_SMOOTHING_M = 5.0
"""Detail finer than this does not show in an outline that lies kilometres farther out."""
_FLIGHTS_BEYOND_THE_AREA_M = 1_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GroundRisk(Assessment):
    """Hold a pre-assessment of the risk to the people below a plan's flights. `ground_risk` makes one.

    Its `layers()` add `risk_volumes`, `adjacent_areas`, `population`, `densest_places`, `uncounted_land` and
    `overflights` to the plan's.

    Attributes
    ----------
    table : pandas.DataFrame
        A row for each depot that flies: the sizes of its volumes, the people under them, the greatest density
        and where it is, the adjacent area's mean density, and the intrinsic class.
    intrinsic_class : int or None
        The highest class of any depot, or None if one lies outside SORA.
    plan : Plan
        The plan that was assessed.
    warnings : tuple of str
        Where the population does not cover the flights, or is too coarse.

    Examples
    --------
    >>> import geopandas
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> town = geopandas.GeoDataFrame({"population": [9000]}, geometry=[plan.city.area], crs=4326)
    >>> em.ground_risk(plan, town).table["contingency_m"].tolist()
    [38.7]
    """

    title = "The people below"
    key = "ground_risk"

    _layers: dict[str, GeoDataFrame]
    _source: str
    _margins: Margins
    _people_below: int
    _square_m: int

    @property
    def intrinsic_class(self) -> int | None:
        classes = self.table["intrinsic_class"]
        return None if classes.isna().any() else int(classes.max())

    def own_layers(self) -> dict[str, GeoDataFrame]:
        return {name: layer.copy() for name, layer in self._layers.items()}

    def summary(self) -> dict[str, Any]:
        table, squares = self.table, self._layers["overflights"]
        densest = table.to_dict("records")[int(table["max_density_km2"].argmax())]
        place = {name: densest[f"densest_{name}"] for name in ("lon", "lat", "near")}
        greatest = ("contingency_m", "contingency_top_m", "buffer_m", "max_density_km2", "adjacent_m")
        adjacent = table["adjacent_density_km2"].dropna()
        return {
            "intrinsic_class": self.intrinsic_class,
            **{name: float(table[name].max()) for name in greatest},
            "densest_place": place if densest["max_density_km2"] else None,
            "adjacent_density_km2": float(adjacent.max()) if len(adjacent) else None,
            "adjacent_cover": float(table["adjacent_cover"].min()),
            "cover": float(table["cover"].min()),
            "people_below": self._people_below,
            "most_overflights": int(squares["overflights"].to_numpy().max(initial=0)),
            "overflight_square_m": self._square_m,
            "source": self._source,
            "margins": asdict(self._margins),
            "caveat": CAVEAT,
        }

    def headline(self) -> tuple[str, str]:
        rating = "outside SORA" if self.intrinsic_class is None else f"intrinsic class {self.intrinsic_class}"
        density = f"up to {self.table['max_density_km2'].max():,.0f} people per km²"
        return "Ground risk", f"{rating}, over {density}; a pre-assessment, no permission"

    def facts(self) -> list[tuple[str, str]]:
        summary = self.summary()
        facts = [self.headline(), ("People below", f"{summary['people_below']:,}, out to the buffer's edge")]
        if place := summary["densest_place"]:
            coordinates = f"lon {place['lon']:.5f}, lat {place['lat']:.5f}"
            facts.append(
                ("Densest place", f"{place['near']} ({coordinates})" if place["near"] else coordinates)
            )
        adjacent = "not covered by the population"
        if summary["adjacent_density_km2"] is not None:
            adjacent = "a mean of {adjacent_density_km2:,.0f} people per km², out to {km:g} km"
            if summary["adjacent_cover"] < _AMPLE_ADJACENT_COVER:
                adjacent += ", on the {adjacent_cover:.0%} that is covered"
        volumes = "contingency {contingency_m:g} m wide, up to {contingency_top_m:g} m; buffer {buffer_m:g} m"
        overflights = "up to {most_overflights:,} over one {overflight_square_m} m square, out and back"
        return [
            *facts,
            ("Volumes", volumes.format(**summary)),
            ("Adjacent area", adjacent.format(km=summary["adjacent_m"] / 1000, **summary)),
            ("Overflights", overflights.format(**summary)),
            ("Population", self._source),
            ("Caveat", CAVEAT),
        ]


@dataclass(frozen=True)
class _Operation:
    """One depot's flights: their sizes, and the outer edge of each volume on the ground, in metres."""

    depot: int
    height_m: float
    sizes: sora.Volumes
    geography: BaseGeometry
    contingency: BaseGeometry
    buffer: BaseGeometry
    adjacent: BaseGeometry


def ground_risk(
    plan: Plan,
    population: PointSource,
    *,
    weight: str | None = None,
    reaction_s: float = Margins.reaction_s,
    gnss_error_m: float = Margins.gnss_error_m,
    position_error_m: float = Margins.position_error_m,
    map_error_m: float = Margins.map_error_m,
    altimeter_error_m: float = Margins.altimeter_error_m,
    pitch_deg: float = Margins.pitch_deg,
    buffer: str = Margins.buffer,
    crs: Any = None,
    encoding: str | None = None,
) -> GroundRisk:
    """Draw SORA's volumes round each depot's routes, and find who lives beneath them.

    This is a pre-assessment from second-hand tables of SORA 2.5, and no permission to fly. It knows no
    mitigations and no air risk.

    Parameters
    ----------
    plan : Plan
        The depots and routes. Its drone needs a `span_m`.
    population : str, path or geopandas.GeoDataFrame
        Counts of people by polygon, by grid point or by raster cell. For the adjacent area it should reach
        5 km beyond the flights.
    weight : str, optional
        The column or band with the counts, where it is not recognised.
    reaction_s : float, default 1
        The time before a straying drone begins to brake.
    gnss_error_m, position_error_m, map_error_m : float, default 3, 3 and 1
        The sideways errors of the satellite position, of holding it, and of the map.
    altimeter_error_m : float, default 1
        The error of the height.
    pitch_deg : float, default 45
        How far the drone tilts to brake.
    buffer : {"1:1", "ballistic"}, default "1:1"
        Whether the ground risk buffer is as wide as the volume is high, or as wide as a fall without drag.
    crs, encoding : optional
        How to read a population that does not tell.

    Returns
    -------
    GroundRisk
        The volumes, the densities, the intrinsic class and the overflights.

    Raises
    ------
    InputError
        If the drone has no span, the plan has no flight, or the population has no count under the flights.

    Examples
    --------
    >>> import geopandas
    >>> import emgrid_geo as em
    >>> plan = em.plan_deliveries(em.fit_grid(em.load_preset("helsinki").city(), "all-open"), "random:20")
    >>> town = geopandas.GeoDataFrame({"population": [1000]}, geometry=[plan.city.area], crs=4326)
    >>> em.ground_risk(plan, town).intrinsic_class
    6
    """
    check_plan(plan)
    margins = Margins(
        reaction_s=reaction_s,
        gnss_error_m=gnss_error_m,
        position_error_m=position_error_m,
        map_error_m=map_error_m,
        altimeter_error_m=altimeter_error_m,
        pitch_deg=pitch_deg,
        buffer=buffer,
    )
    if not len(plan.profiles):
        raise InputError("The plan has no flights, since all its customers are at a depot. Add some others.")
    with recording() as record, progress("Finding the people below"):
        city, span_m = plan.city, checked_span(plan.drone)
        if plan.drone.top_speed_m_s is None:
            warn("The drone has no top_speed_m_s, so its class goes by speed_m_s and may be too low.")
        name, census = read_census(population, city, plan.drone, weight=weight, crs=crs, encoding=encoding)
        operations = _operations(plan, margins, span_m)
        land = shapely.union_all([each.buffer for each in operations])
        uncounted, below = census.uncounted(land), census.for_density(land)
        if uncounted.area >= land.area * (1 - 1e-9):
            raise InputError(f"{name} has no count under the flights. Give a population that covers them.")
        table = _by_depot(plan, operations, census, below, uncounted)
        _warn_of_population(name, table, census, below, uncounted.area / land.area)
    across_m = np.ptp(plan.profiles.xy, axis=0).max()
    square_m = _SQUARE_M * max(1, math.ceil(across_m / _SQUARE_M / _MOST_SQUARES_ACROSS))
    layers = _risk_layers(city, operations, table, below, uncounted)
    return GroundRisk(
        plan=plan,
        table=table,
        _layers=layers | {"overflights": _overflights(plan, census, square_m)},
        _source=name,
        _margins=margins,
        _people_below=round(census.people_on(np.array([land]))[0]),
        _square_m=square_m,
    ).with_record(record)


def checked_span(drone: Drone) -> float:
    if drone.span_m is None:
        raise InputError(
            f"The {drone.name} has no span_m, which the ground risk needs. Add its width in metres, from "
            f"blade tip to blade tip, to the {option('drone')}."
        )
    return drone.span_m


def read_census(population: PointSource, city: City, drone: Drone, **reading: Any) -> tuple[str, Census]:
    """Read the population as far out as any adjacent area can reach, and give its name."""
    reach_m = sora.adjacent_m(_top_speed(drone)) + _FLIGHTS_BEYOND_THE_AREA_M
    near = city.frame.to_lonlat(city.metric.area.convex_hull.buffer(reach_m))
    read = read_population(population, near, **reading)
    census = Census.of(read, city.frame, near)
    if not len(census.cells) or not shapely.intersects(city.metric.area, census.counted).any():
        raise InputError(f"{read.name} counts nobody in the area. Check that it covers it, and its CRS.")
    return read.name, census


def _top_speed(drone: Drone) -> float:
    return max(drone.top_speed_m_s or 0, drone.speed_m_s)


def _operations(plan: Plan, margins: Margins, span_m: float) -> list[_Operation]:
    operations, depots = [], plan.routes["depot"].to_numpy()
    # With the wind behind it, the drone is that much faster over the ground.
    speed_m_s = plan.drone.speed_m_s + plan.conditions.wind
    for depot in np.unique(depots).tolist():
        profiles = plan.profiles[depots == depot]
        height_m = float(np.fmax.reduce(profiles.max_agl_m, initial=plan.altitude))
        sizes = margins.volumes(speed_m_s, height_m, span_m)
        geography, contingency = outline_routes(profiles, sizes.geography_m, sizes.contingency_m)
        adjacent = widened(contingency.simplify(_SMOOTHING_M), sora.adjacent_m(_top_speed(plan.drone)))
        buffer = widened(contingency, sizes.buffer_m)
        operations.append(_Operation(depot, height_m, sizes, geography, contingency, buffer, adjacent))
    return operations


def _by_depot(
    plan: Plan, operations: list[_Operation], census: Census, below: Census, uncounted: BaseGeometry
) -> pd.DataFrame:
    drone, densities, rows, densest = plan.drone, below.density_km2, [], np.full((len(operations), 2), np.nan)
    parcel_kg = plan.deliveries["parcel_kg"].max() if "parcel_kg" in plan.deliveries else drone.payload_kg
    mass_kg = None if drone.mass_kg is None else drone.mass_kg + parcel_kg
    for row, each in enumerate(operations):
        cells, density = below.under(each.buffer), 0.0
        if len(cells):
            cell = cells[densities[cells].argmax()]
            density = float(densities[cell])
            densest[row] = below.cells[cell].intersection(each.buffer).point_on_surface().coords[0]
        ring = each.adjacent.difference(each.buffer)
        known = ring.intersection(census.extent)
        people, neighbours = census.people_on(np.array([each.buffer, known]))
        rows.append(
            {
                "depot": each.depot,
                "intrinsic_class": sora.intrinsic_class(
                    checked_span(drone), _top_speed(drone), mass_kg, density
                ),
                "max_density_km2": round(density, 1),
                "people_below": round(people),
                "area_km2": round(each.buffer.area / M2_PER_KM2, 3),
                "cover": round(1 - uncounted.intersection(each.buffer).area / each.buffer.area, 3),
                "flight_height_m": round(each.height_m, 1),
                "contingency_m": round(each.sizes.contingency_m, 1),
                "contingency_top_m": round(each.sizes.top_m, 1),
                "buffer_m": round(each.sizes.buffer_m, 1),
                "adjacent_m": sora.adjacent_m(_top_speed(drone)),
                "adjacent_density_km2": round(M2_PER_KM2 * neighbours / (known.area or np.nan), 1),
                "adjacent_cover": round(known.area / (ring.area or np.inf), 3),
            }
        )
    is_found, near = ~np.isnan(densest[:, 0]), np.full(len(rows), None)
    near[is_found] = describe_places(plan.city, densest[is_found])
    densest[is_found] = plan.city.frame.unproject(densest[is_found]).round(6)
    table = pd.DataFrame(rows).astype({"intrinsic_class": "Int64"})
    return table.assign(
        densest_lon=densest[:, 0], densest_lat=densest[:, 1], densest_near=pd.Series(near, dtype=object)
    )


def _warn_of_population(
    name: str, table: pd.DataFrame, census: Census, below: Census, uncounted_share: float
) -> None:
    if outside := int(table["intrinsic_class"].isna().sum()):
        warn(
            f"The flights of {counted(outside, 'depot')} lie outside SORA: the drone is too large or too "
            "fast for the density beneath them.",
            Rank.DECISIVE,
        )
    if uncounted_share >= _NOTABLE_UNCOUNTED_SHARE:
        warn(
            f"{name} does not cover {uncounted_share:.0%} of the land under the flights. That land is taken "
            "to be empty, so the class may be too low.",
            Rank.DECISIVE,
        )
    if len(below.cells) and (side_m := np.sqrt(np.median(shapely.area(below.cells)))) > _COARSE_CELL_M:
        warn(
            f"{name} is too coarse: its cells are about {round(side_m, -1):,.0f} m wide, where SORA takes "
            f"the density on {sora.DENSITY_CELL_M:g} m. The greatest density and the class may be too low.",
            Rank.DECISIVE,
        )
    if (cover := table["adjacent_cover"].min()) < _AMPLE_ADJACENT_COVER:
        warn(
            f"{name} covers only {cover:.0%} of the adjacent area, whose mean density is of that part alone."
        )
    if (densest := census.density_km2.max()) > _DOUBTFUL_DENSITY_KM2:
        warn(
            f"A cell of {name} near the flights holds {densest:,.0f} people per km², and is counted so. "
            "Check that it does not stand for people without an address."
        )


def _risk_layers(
    city: City, operations: list[_Operation], table: pd.DataFrame, below: Census, uncounted: BaseGeometry
) -> dict[str, GeoDataFrame]:
    volumes = pd.DataFrame(
        [
            {"depot": each.depot, "volume": volume, "width_m": round(width, 1), "top_m": round(top, 1)}
            for each in operations
            for volume, width, top in zip(
                VOLUMES, each.sizes[:3], (each.height_m, each.sizes.top_m, 0.0), strict=True
            )
        ]
    )
    outlines = [shape for each in operations for shape in (each.geography, each.contingency, each.buffer)]
    adjacent = table[["depot", "adjacent_density_km2", "adjacent_cover"]]
    cells = {"people": below.people.round(1), "density_km2": below.density_km2.round(1)}
    peopled = table.dropna(subset="densest_lon").reset_index(drop=True)
    densest = GeoDataFrame(
        peopled[["depot", "max_density_km2", "intrinsic_class"]].assign(near=peopled["densest_near"]),
        geometry=shapely.points(peopled[["densest_lon", "densest_lat"]].to_numpy()),
        crs=WGS84,
    )
    gaps = shapely.get_parts(uncounted)
    return {
        "risk_volumes": _layer(city, outlines, volumes),
        "adjacent_areas": _layer(
            city, [each.adjacent.difference(each.buffer) for each in operations], adjacent
        ),
        "population": _layer(city, below.cells, cells),
        "densest_places": densest,
        "uncounted_land": _layer(city, gaps[shapely.area(gaps) > 0], {}),
    }


def _overflights(plan: Plan, census: Census, square_m: int) -> GeoDataFrame:
    out_and_back = 2 * np.ceil(plan.routes["weight"].to_numpy(dtype=np.float64))
    squares, flights = flights_over_squares(plan.profiles, out_and_back, square_m)
    squares, flights = squares[flights > 0], flights[flights > 0]
    columns = {"overflights": flights.astype(np.int64), "people": census.people_on(squares).round(1)}
    return _layer(plan.city, squares, columns)


def _layer(city: City, shapes: Geometries | list[BaseGeometry], columns: Any) -> GeoDataFrame:
    return GeoDataFrame(columns, geometry=city.frame.to_lonlat(np.array(shapes, dtype=object)), crs=WGS84)
