"""The main job: a flight model and customers in, a plan out."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from geopandas import GeoDataFrame

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.frame import WGS84
from emgrid_geo.base.record import recording
from emgrid_geo.base.text import counted
from emgrid_geo.city.obstacles import find_obstacles
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import SERVED, FlightModel
from emgrid_geo.planning import audit, layers
from emgrid_geo.planning.demand import (
    CustomerSource,
    gather_demand,
    merge_stops,
    place_demand,
)
from emgrid_geo.planning.flights import fly, list_deliveries
from emgrid_geo.planning.options import check_options, choose_drone
from emgrid_geo.planning.plan import Plan
from emgrid_geo.planning.sites import place_candidates, place_existing
from emgrid_geo.planning.siting import Objective, Question, choose_depots
from emgrid_geo.readers.shapes import read_no_fly
from emgrid_geo.readers.vectors import ShapeSource


def plan_deliveries(
    model: FlightModel,
    customers: CustomerSource = None,
    *,
    method: str = "exact",
    depots: int | None = None,
    sites: CustomerSource = None,
    existing: CustomerSource = None,
    objective: Objective = "total",
    drone: Drone | FilePath | None = None,
    parcel_kg: float | None = None,
    weight: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    seed: int = 0,
    altitude: float | None = None,
    no_fly: ShapeSource | None = None,
    assumed_height: float | None = None,
    heat: bool = False,
    time_limit: float = 60,
) -> Plan:
    """Site the depots and trace every flight.

    Args:
        model: What `fit_grid` or `build_airspace` gave.
        customers: A file or (Geo)DataFrame, `"buildings"`, or `"random:N"`. None serves every vertex or
            junction inside the area.
        method: `"exact"`, or on a grid one of the paper's ten.
        depots: How many in all, existing ones included. By default one, or just the existing ones.
        sites: Points to choose from, in place of the model's own candidates.
        existing: Depots that are already built and stay.
        objective: `"total"` kilometres, or the `"longest"` flight.
        drone: A `Drone`, a preset's name or a TOML file. Its range limits the siting.
        parcel_kg: The heaviest parcel, to be checked against the drone's payload.
        weight: The column with each customer's number of parcels.
        lon: The column with longitudes or eastings, where it is not recognised.
        lat: The same for latitudes or northings.
        crs: The CRS of tables that state none.
        seed: For `"random:N"`.
        altitude: Metres above ground. By default the model's, which is 60 for a grid.
        no_fly: Polygons to add to the model's no-fly zones. A grid is audited against them; an airspace
            avoids them.
        assumed_height: Metres for buildings of unknown height. By default the model's.
        heat: Add the layer `site_costs`: the total for one depot on each candidate site.
        time_limit: Seconds for the search among several depots, after which the best so far is returned.
    """
    check_model(model)
    check_options(method, depots, objective, time_limit)
    with recording(model) as record:
        drone = choose_drone(drone, parcel_kg)
        model = _under_rules(model, altitude, no_fly, assumed_height)
        built = place_existing(model, existing, crs)
        count = _depot_count(depots, len(built))
        demand = gather_demand(model, customers, weight=weight, lon=lon, lat=lat, crs=crs, seed=seed)
        placement = place_demand(model, demand)
        stops = merge_stops(demand, placement, placement.status == SERVED)
        question = Question(model, stops, drone, objective, built, place_candidates(model, sites, crs))

        answer = choose_depots(question, count, method, time_limit)
        flights = fly(model, placement, answer.depots, drone)
        deliveries, fewest_charges = list_deliveries(demand, flights, drone)
        site_costs = layers.site_cost_layer(model, stops, question.candidates()) if heat else None

        audit.audit_customers(demand, flights, answer.remedy)
        audit.audit_depots(model, answer.depots, flights)
        audit.audit_obstacles(model, flights)
        audit.audit_control_range(answer.depots, flights, drone)
    frame, ordering = model.city.frame, flights.served & (demand.weights > 0)
    skipped = Counter(demand.skipped) + Counter(flights.status[~flights.served].tolist())
    return Plan(
        depots=layers.depot_layer(frame, answer.depots, len(built), demand, flights),
        routes=layers.route_layer(frame, demand, flights, drone),
        customers=layers.customer_layer(demand, placement, flights, deliveries, drone),
        deliveries=deliveries,
        method=method,
        total_km=float(demand.weights[ordering] @ flights.metres[ordering]) / 500,
        longest_km=float(flights.metres[ordering].max(initial=0)) / 500,
        battery_charges_lower_bound=fewest_charges,
        warnings=record.warnings,
        inputs=record.inputs,
        _skipped=tuple((reason, int(count)) for reason, count in skipped.items()),
        _site_costs=site_costs,
        _question=question,
        _answer=answer,
    )


def check_model(model: object) -> None:
    if not isinstance(model, FlightModel):
        raise InputError(
            f"A flight model is needed, not a {type(model).__name__}. "
            "Make one with fit_grid(city) or build_airspace(city)."
        )


def _depot_count(depots: int | None, built: int) -> int:
    count = max(1, built) if depots is None else depots
    if count < built:
        raise InputError(
            f"--depots is {count}, but it counts the {counted(built, 'existing depot')} too. "
            f"Give {built + count} to add {count}."
        )
    return count


def _under_rules(
    model: FlightModel, altitude: float | None, no_fly: ShapeSource | None, assumed_height: float | None
) -> FlightModel:
    """The model among the obstacles that these options make; its own where they are left out."""
    own = model.obstacles
    if no_fly is None and altitude in (None, own.altitude) and assumed_height in (None, own.assumed_height):
        return model
    names, shapes = own.names[own.is_no_fly], model.city.frame.to_lonlat(own.shapes[own.is_no_fly])
    if no_fly is not None:
        added = read_no_fly(no_fly)
        names = np.concatenate([names, added["name"].to_numpy(dtype=object)])
        shapes = np.concatenate([shapes, added.geometry.to_numpy()])
    obstacles = find_obstacles(
        model.city,
        altitude=own.altitude if altitude is None else altitude,
        assumed_height=own.assumed_height if assumed_height is None else assumed_height,
        no_fly=GeoDataFrame({"name": names}, geometry=shapes, crs=WGS84),
    )
    return model.among(obstacles)
