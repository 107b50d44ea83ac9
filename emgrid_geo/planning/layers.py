"""The tables that a plan shows its user, in longitude and latitude."""

from __future__ import annotations

import numpy as np
import pandas as pd
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.limits import MATRIX_CELLS
from emgrid_geo.base.record import warn
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import FlightModel, Placement
from emgrid_geo.planning.demand import Demand, Stops
from emgrid_geo.planning.flights import Flights
from emgrid_geo.planning.siting import distance_blocks

# A GeoPackage keeps these for itself.
_RESERVED = ("fid", "geom")


def point_layer(frame: LocalFrame, points: XY, columns: dict[str, object]) -> GeoDataFrame:
    return GeoDataFrame(columns, geometry=shapely.points(frame.unproject(points)), crs=WGS84)


def depot_layer(
    frame: LocalFrame, depots: XY, existing: int, demand: Demand, flights: Flights
) -> GeoDataFrame:
    served, count = flights.served, len(depots)
    metres = np.bincount(flights.depot[served], (demand.weights * flights.metres)[served], minlength=count)
    columns: dict[str, object] = {
        "depot": np.arange(1, count + 1),
        "customers": np.bincount(flights.depot[served], minlength=count),
        "total_km": (metres / 500).round(3),
        "existing": np.arange(count) < existing,
    }
    return point_layer(frame, depots, columns)


def route_layer(frame: LocalFrame, demand: Demand, flights: Flights, drone: Drone) -> GeoDataFrame:
    flown = ~shapely.is_missing(flights.routes)
    columns = {
        "customer": demand.numbers[flown],
        "depot": flights.depot[flown] + 1,
        "length_m": flights.metres[flown].round(2),
        "conflict": flights.conflict[flown],
        "weight": demand.weights[flown],
        "flight_min": (drone.trip_seconds(flights.metres[flown]) / 60).round(2),
    }
    return GeoDataFrame(columns, geometry=frame.to_lonlat(flights.routes[flown]), crs=WGS84)


def customer_layer(
    demand: Demand, placement: Placement, flights: Flights, deliveries: pd.DataFrame, drone: Drone
) -> GeoDataFrame:
    first_charge = deliveries.drop_duplicates("customer").set_index("customer")["charge"]
    ours = {
        "customer": demand.numbers,
        "label": [
            name if isinstance(name, str) and name else f"Customer {number}"
            for name, number in zip(demand.names, demand.numbers.tolist(), strict=True)
        ],
        "depot": pd.arrays.IntegerArray(flights.depot + 1, ~flights.served),
        "weight": demand.weights,
        "snap_m": np.hypot(*(placement.stops - demand.points).T).round(2),
        "status": flights.status,
        "reason": flights.reason,
        "length_m": flights.metres.round(2),
        "flight_min": (drone.trip_seconds(flights.metres) / 60).round(2),
        "charge": first_charge.reindex(demand.numbers).array,
    }
    own = pd.DataFrame(demand.table.drop(columns=demand.table.active_geometry_name))
    own = own.rename(columns=_names_beside(list(own.columns), [*ours, "geometry", *_RESERVED]))
    table = pd.concat([own, pd.DataFrame(ours)], axis=1)
    return GeoDataFrame(table, geometry=demand.table.geometry.to_numpy(), crs=WGS84)


def _names_beside(columns: list[str], ours: list[str]) -> dict[str, str]:
    """New names for the user's columns that clash with ours. GIS formats ignore case."""
    taken = {str(name).lower() for name in (*columns, *ours)}
    renamed = {}
    for column in columns:
        if str(column).lower() in ours:
            name = f"{column}_input"
            while name.lower() in taken:
                name += "_input"
            taken.add(name.lower())
            renamed[column] = name
    return renamed


def site_cost_layer(
    model: FlightModel, stops: Stops, sites: XY, best_km: float | None = None
) -> GeoDataFrame:
    """The total for a single depot on each site, and how much that loses against the best."""
    step = int(np.ceil(len(sites) * len(stops.xy) / MATRIX_CELLS.most))
    if step > 1:
        warn(f"The heat layer shows one site in {step}: there are too many to measure them all.")
        sites = sites[::step]
    km: Floats = (
        np.concatenate([stops.weights @ block for _, block in distance_blocks(model, stops.xy, sites)]) / 500
    )
    sites, km = sites[np.isfinite(km)], km[np.isfinite(km)]
    best = km.min(initial=np.inf if best_km is None else best_km)
    extra = (100 * (km / best - 1)).round(3) if best > 0 else np.where(km > 0, np.nan, 0)
    return point_layer(model.city.frame, sites, {"total_km": km.round(3), "extra_percent": extra})
