"""Who is to be served, and where a flight model lets the drone stop for them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import shapely
from geopandas import GeoDataFrame
from pandas import DataFrame

from emgrid_geo.base.arrays import XY, Floats, Ints, Texts, cells_of, number_points
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.limits import CUSTOMERS
from emgrid_geo.base.spelling import option
from emgrid_geo.city.city import City
from emgrid_geo.city.places import find_places, names_places
from emgrid_geo.city.population import is_home, read_demand
from emgrid_geo.models.flight_model import SERVED, FlightModel, Placement
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.points import PointSource

CustomerSource: TypeAlias = PointSource | None

_BUILDINGS, _HOMES = "buildings", "homes"


@dataclass(frozen=True)
class Demand:
    """The customers inside the area, row for row with `table`, which holds the user's own columns."""

    table: GeoDataFrame
    points: XY
    weights: Floats
    numbers: Ints
    names: Texts
    skipped: Mapping[str, int]
    is_default: bool = False
    parcel_kg: Floats | float | None = None
    """One weight for all parcels or one for each customer's; None for the drone's full payload."""

    @property
    def parcels(self) -> Floats:
        """The trips that each customer needs: a fraction of a parcel takes a whole one."""
        return np.ceil(self.weights)


@dataclass(frozen=True)
class Stops(Stored):
    """The distinct places that parcels go to."""

    xy: XY
    weights: Floats
    parcels: Floats
    is_default: bool
    """The stops are exactly the model's default customers, which the paper's full-grid methods need."""
    parcel_kg: Floats | float | None = None

    @classmethod
    def _upgrade(cls, state: dict[str, Any]) -> dict[str, Any]:
        return {"parcels": np.ceil(state["weights"])} | state


def gather_demand(model: FlightModel, customers: CustomerSource, *, seed: int = 0, **reading: Any) -> Demand:
    """Read or generate the customers. `reading` holds the keywords of `read_demand`."""
    city, parcel_kg = model.city, reading.get("parcel_kg")
    for_all = float(parcel_kg) if isinstance(parcel_kg, Real) else None
    if for_all is not None:
        reading = reading | {"parcel_kg": None}
    if customers is not None and not is_generated(customers):
        read = read_demand(customers, city, **reading)
        points = city.frame.project(shapely.get_coordinates(read.table.geometry.to_numpy()))
        parcel_kg = for_all if read.parcel_kg is None else read.parcel_kg
        return Demand(
            read.table, points, read.weights, read.numbers, read.names, read.skipped, False, parcel_kg
        )
    of_tables = [
        "weight",
        "parcel_kg",
        "population",
        *([] if reading.get("optional_columns") else ["lon", "lat"]),
    ]
    for name in of_tables:
        if reading.get(name) is not None and not (name == "population" and not reading[name]):
            raise InputError(
                f"{option(name)} speaks of a table of customers. Give one as {option('customers')}."
            )
    if customers is None:
        demand = _generated(city, model.default_customers(), is_default=True)
    elif names_places(customers):
        places = find_places(city, str(customers))
        columns = DataFrame(places.drop(columns="geometry")).reset_index(drop=True)
        demand = _generated(city, city.frame.project(places.get_coordinates().to_numpy()), columns=columns)
    elif str(customers) in (_BUILDINGS, _HOMES):
        demand = _buildings(city, only_homes=str(customers) == _HOMES)
    else:
        demand = _generated(city, _random_points(city, random_count(str(customers)), seed))
    return replace(demand, parcel_kg=for_all)


def is_generated(customers: object) -> bool:
    """Tell whether `customers` is a keyword, and not a file or a table."""
    return isinstance(customers, str) and (
        customers in (_BUILDINGS, _HOMES)
        or customers.partition(":")[0] == "random"
        or names_places(customers)
    )


def random_count(keyword: str) -> int:
    """The N of `random:N`."""
    digits = keyword.partition(":")[2].strip()
    if not digits.isdecimal() or int(digits) < 1:
        raise InputError(f"{keyword!r} gives no number of customers. Write, for example, random:50.")
    CUSTOMERS.check(int(digits), "You asked for")
    return int(digits)


def place_demand(model: FlightModel, demand: Demand) -> Placement:
    placement = model.place_customers(demand.points)
    placed = placement.status == SERVED
    if not placed.any():
        raise InputError(
            f"No customer can be reached (the first: {placement.reason[0]}). "
            f"Check {option('no_fly')}, or try a higher {option('altitude')}."
        )
    if not demand.weights[placed].any():
        raise InputError(
            f"Every customer that can be reached has weight 0. Check the {option('weight')} column."
        )
    return placement


def merge_stops(demand: Demand, placement: Placement, *, apart: bool = False) -> tuple[Stops, Ints]:
    """Give the stops with all that each receives, and each customer's stop, or -1 if it has none.

    Customers at one place share a stop, unless their parcels differ in weight or they are kept `apart`,
    as they must be where capacities may send them to different depots.
    """
    placed, stop_of = np.flatnonzero(placement.status == SERVED), np.full(len(demand.weights), -1)
    group, parcel_kg = (
        np.arange(len(placed)) if apart else number_points(placement.stops[placed])[1],
        demand.parcel_kg,
    )
    if isinstance(parcel_kg, np.ndarray):
        group = number_points(np.column_stack([group, parcel_kg[placed]]))[1]
    stop_of[placed], first = group, placed[np.unique(group, return_index=True)[1]]
    weights, parcels = (
        np.bincount(group, each[placed]).astype(np.float64) for each in (demand.weights, demand.parcels)
    )
    is_default = demand.is_default and len(placed) == len(stop_of)
    parcel_kg = parcel_kg[first] if isinstance(parcel_kg, np.ndarray) else parcel_kg
    return Stops(placement.stops[first], weights, parcels, is_default, parcel_kg), stop_of


def _generated(
    city: City, points: XY, *, columns: DataFrame | None = None, is_default: bool = False
) -> Demand:
    count = len(points)
    CUSTOMERS.check(count, "The area holds")
    table = GeoDataFrame(columns, geometry=shapely.points(city.frame.unproject(points)), crs=WGS84)
    names = np.full(count, None) if columns is None else cells_of(columns["name"])
    return Demand(table, points, np.ones(count), np.arange(1, count + 1), names, {}, is_default)


def _buildings(city: City, *, only_homes: bool) -> Demand:
    buildings = city.metric.buildings
    buildings = buildings[~buildings["part"]]
    points = shapely.get_coordinates(shapely.point_on_surface(buildings.geometry.to_numpy()))
    inside = shapely.contains_xy(city.metric.area, points)
    if not inside.any():
        raise InputError(
            "The area has no buildings to serve. Add a file that has some, "
            f"or use {option('customers', 'random:50')}."
        )
    if only_homes:
        inside &= is_home(city, buildings)
        if not inside.any():
            raise InputError(
                "The map data shows no building in the area in which people can live. "
                f"{option('customers', _BUILDINGS)} serves them all."
            )
    columns = DataFrame(buildings.loc[inside, ["name", "height_m"]]).reset_index(drop=True)
    return _generated(city, points[inside], columns=columns)


def _random_points(city: City, count: int, seed: int) -> XY:
    """Uniform over the area's land."""
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"{option('seed')} is {seed!r}. Give a whole number from 0.")
    water = city.metric.water.geometry.to_numpy()
    land = city.metric.area.difference(shapely.union_all(water[shapely.area(water) > 0]))
    if land.area < 1:
        raise InputError("The whole area is water, so no customer can be put there. Choose another area.")
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(land))
    areas, generator = shapely.area(triangles), np.random.default_rng(seed)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    picked = corners[generator.choice(len(triangles), count, p=areas / areas.sum())]
    points: XY = np.einsum("nc,ncd->nd", generator.dirichlet(np.ones(3), count), picked)
    return points
