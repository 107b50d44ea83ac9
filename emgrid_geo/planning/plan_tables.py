"""The tables that a plan shows its user, in longitude and latitude."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.progress import progress
from emgrid_geo.base.record import warn
from emgrid_geo.city.landmarks import describe_places
from emgrid_geo.flight.trips import round_trip_km
from emgrid_geo.models.flight_model import FlightModel, Placement
from emgrid_geo.planning.customer_flights import CustomerFlights, Deliveries
from emgrid_geo.planning.demand import Demand, Stops
from emgrid_geo.planning.search.trip_costs import CELLS_AT_ONCE
from emgrid_geo.planning.sites import SiteTable

# A GeoPackage keeps these for itself.
_RESERVED = ("fid", "geom")


def point_layer(frame: LocalFrame, points: XY, columns: dict[str, object]) -> GeoDataFrame:
    return GeoDataFrame(columns, geometry=shapely.points(frame.unproject(points)), crs=WGS84)


def depot_layer(
    model: FlightModel,
    depots: SiteTable,
    existing: int,
    demand: Demand,
    flown: CustomerFlights,
    deliveries: Deliveries,
) -> GeoDataFrame:
    served, count, pads = flown.served, len(depots), model.landing_places(depots.xy)

    def by_depot(values: Floats) -> Floats:
        return np.bincount(flown.depot[served], values[served], minlength=count).astype(np.float64)

    ours: dict[str, Any] = {
        "depot": np.arange(1, count + 1),
        "customers": np.bincount(flown.depot[served], minlength=count),
        "total_km": by_depot(demand.weights * flown.each(flown.flights.trips.km)).round(3),
        "existing": np.arange(count) < existing,
        "near": describe_places(model.city, depots.xy),
        "ground": pads.kind,
        "parcels": by_depot(demand.parcels).astype(np.int64),
        "landing_height_m": pads.height_m.round(1),
    }
    if np.isfinite(depots.capacity).any():
        ours["capacity"] = np.where(np.isfinite(depots.capacity), depots.capacity, np.nan)
    if (days := deliveries.days) is not None:
        for name in ("drones", "batteries", "drones_lower_bound", "batteries_lower_bound"):
            ours[name] = [getattr(days[depot], name) if depot in days else 0 for depot in range(count)]
    own = depots.columns.infer_objects()
    table = pd.concat([pd.DataFrame(ours), own.rename(columns=names_beside(list(own.columns), ours))], axis=1)
    return GeoDataFrame(table, geometry=shapely.points(model.city.frame.unproject(depots.xy)), crs=WGS84)


def route_layer(model: FlightModel, demand: Demand, flown: CustomerFlights) -> GeoDataFrame:
    rows, trips, profiles, checks = flown.has_route, flown.flights.trips, flown.flights.profiles, flown.checks
    flight = flown.flight[rows]
    columns = {
        "customer": demand.numbers[rows],
        "depot": flown.depot[rows] + 1,
        "length_m": trips.out.length_m.round(2)[flight],
        "conflict": checks.conflict[flight],
        "weight": demand.weights[rows],
        "flight_min": (trips.seconds / 60).round(2)[flight],
        "check": checks.check[flight],
        "check_reason": checks.reason[flight],
        "clearance_m": checks.clearance_m[flight],
        "energy_wh": trips.energy_wh.round(1)[flight],
    }
    if model.city.terrain is not None:
        columns |= {
            name: getattr(profiles, name).round(1)[flight] for name in ("climb_m", "min_agl_m", "max_agl_m")
        }
    if model.rules.geozones is not None:
        columns["authorisations"] = profiles.authorisations[flight]
        columns["notices"] = profiles.notices[flight]
    return GeoDataFrame(columns, geometry=model.city.frame.to_lonlat(flown.flights.routes)[flight], crs=WGS84)


def customer_layer(
    demand: Demand, placement: Placement, flown: CustomerFlights, deliveries: pd.DataFrame, within_s: float
) -> GeoDataFrame:
    first_charge = deliveries.drop_duplicates("customer").set_index("customer")["charge"]
    trips = flown.flights.trips
    arrival_s = flown.each(trips.seconds_to_drop)
    ours = {
        "customer": demand.numbers,
        "label": [
            name if isinstance(name, str) and name else f"Customer {number}"
            for name, number in zip(demand.names, demand.numbers.tolist(), strict=True)
        ],
        "depot": pd.arrays.IntegerArray(flown.depot + 1, ~flown.served),
        "weight": demand.weights,
        "snap_m": np.hypot(*(placement.stops - demand.points).T).round(2),
        "status": flown.status,
        "reason": flown.reason,
        "length_m": flown.each(trips.out.length_m).round(2),
        "flight_min": flown.each(trips.seconds / 60).round(2),
        "charge": first_charge.reindex(demand.numbers).array,
        "ground": placement.ground,
        "arrival_min": (arrival_s / 60).round(2),
        "landing_height_m": flown.landing_height_m.round(1),
    }
    if within_s < np.inf:
        ours["in_time"] = arrival_s <= within_s
    own = pd.DataFrame(demand.table.drop(columns=demand.table.active_geometry_name))
    own = own.rename(columns=names_beside(list(own.columns), ours))
    table = pd.concat([own, pd.DataFrame(ours)], axis=1)
    return GeoDataFrame(table, geometry=demand.table.geometry.to_numpy(), crs=WGS84)


def names_beside(columns: list[str], ours: dict[str, Any]) -> dict[str, str]:
    """New names for the user's columns that clash with ours. GIS formats ignore case."""
    kept = {*ours, "geometry", *_RESERVED}
    taken = {str(name).lower() for name in (*columns, *kept)}
    renamed = {}
    for column in columns:
        if str(column).lower() in kept:
            name = f"{column}_input"
            while name.lower() in taken:
                name += "_input"
            taken.add(name.lower())
            renamed[column] = name
    return renamed


def site_cost_layer(model: FlightModel, stops: Stops, sites: XY) -> GeoDataFrame:
    """Measure the total for a single depot on each site, and how much that loses against the best."""
    xy, weights = stops.xy[stops.weights > 0], stops.weights[stops.weights > 0]
    step = int(np.ceil(len(sites) * len(xy) / MATRIX_CELLS.most))
    if step > 1:
        warn(f"The heat layer shows one site in {step}, since there are too many to measure them all.")
        sites = sites[::step]
    km: Floats = np.empty(len(sites))
    width = max(1, CELLS_AT_ONCE // len(xy))
    with progress("Measuring every site", total=len(sites)) as advance:
        for first in range(0, len(sites), width):
            block = slice(first, first + width)
            km[block] = round_trip_km(weights @ model.distances(xy, sites[block]))
            advance(width)
    sites, km = sites[np.isfinite(km)], km[np.isfinite(km)]
    best = km.min(initial=np.inf)
    extra = (100 * (km / best - 1)).round(3) if best > 0 else np.where(km > 0, np.nan, 0)
    return point_layer(model.city.frame, sites, {"total_km": km.round(3), "extra_percent": extra})
