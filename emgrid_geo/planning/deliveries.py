"""Plan deliveries on a flight model: place the customers, site the depots and fly the routes."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.options import default
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.models.flight_model import FlightModel
from emgrid_geo.planning import audit, plan_tables
from emgrid_geo.planning.budget import TimeBudget
from emgrid_geo.planning.customer_flights import fly_customers, list_deliveries
from emgrid_geo.planning.demand import CustomerSource, gather_demand, merge_stops, place_demand
from emgrid_geo.planning.depots import DepotChoice, DepotSearch, SitingProblem
from emgrid_geo.planning.objectives import OBJECTIVES, Found
from emgrid_geo.planning.plan import Plan
from emgrid_geo.planning.plan_options import check_options, choose_drone
from emgrid_geo.planning.sites import place_candidates, place_existing
from emgrid_geo.readers.vectors import ShapeSource


def plan_deliveries(
    model: FlightModel,
    customers: CustomerSource = None,
    *,
    method: str = default("method"),
    depots: int | None = None,
    sites: CustomerSource = None,
    existing: CustomerSource = None,
    objective: str = default("objective"),
    drone: Drone | FilePath | None = None,
    parcel_kg: float | None = None,
    weight: str | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    seed: int = default("seed"),
    altitude: float | None = None,
    no_fly: ShapeSource | None = None,
    assumed_height: float | None = None,
    heat: bool = default("heat"),
    time_limit: float = default("time_limit"),
) -> Plan:
    """Site depots for a set of customers on a flight model, and trace every flight.

    Parameters
    ----------
    model : CityGrid or Airspace
        What `fit_grid` or `build_airspace` gave.
    customers : file, table or str, optional
        A file or (Geo)DataFrame, ``"buildings"`` or ``"random:N"``. By default every vertex or junction
        inside the area is served.
    method : str, default "exact"
        For one depot on a grid, one of the paper's ten methods may be named.
    depots : int, optional
        How many depots there are to be, existing ones included. By default it is one, or just the
        existing ones.
    sites : file or table, optional
        Points to choose from, in place of the model's own candidates.
    existing : file or table, optional
        Depots that are already built and stay.
    objective : {"total", "longest"}, default "total"
        Whether to minimise all the flying or the longest flight.
    drone : Drone, str or path, optional
        A drone, a preset's name or a TOML file. Its range limits the siting.
    parcel_kg : float, optional
        The heaviest parcel, which is checked against the drone's payload.
    weight : str, optional
        The column with each customer's number of parcels.
    lon, lat : str, optional
        The columns with the coordinates, where they are not recognised.
    crs : str or pyproj.CRS, optional
        The coordinate system of tables that state none.
    seed : int, default 0
        The seed for ``"random:N"``.
    altitude : float, optional
        The flight height in metres above the ground. By default it is the model's, which is 60 for a grid.
    no_fly : file, GeoDataFrame or geometry, optional
        Polygons to add to the model's no-fly zones. A grid is checked against them; an airspace avoids them.
    assumed_height : float, optional
        The height in metres to assume for buildings that have none. By default it is the model's.
    heat : bool, default False
        Whether to add the layer `site_costs`, with the total for one depot on each candidate site.
    time_limit : float, default 60
        The seconds after which the search returns the best depots so far.

    Returns
    -------
    Plan
        The depots, routes, customers and deliveries, with their totals and what is proven.

    Raises
    ------
    InputError
        If an argument or a file cannot be used, or no customer can be reached.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> grid = em.fit_grid(em.load_preset("helsinki").city(), "all-open")
    >>> plan = em.plan_deliveries(grid, "random:20", depots=2)
    >>> len(plan.depots), plan.served, plan.optimal
    (2, 20, True)
    """
    check_model(model)
    check_options(method, depots, objective, time_limit)
    with recording(model) as record:
        drone = choose_drone(drone, parcel_kg)
        model = model.with_rules(altitude=altitude, no_fly=no_fly, assumed_height=assumed_height)
        conditions = FlightConditions(drone=drone, altitude=model.obstacles.altitude)
        built = place_existing(model, existing, crs)
        count = _depot_count(depots, len(built))
        demand = gather_demand(model, customers, weight=weight, lon=lon, lat=lat, crs=crs, seed=seed)
        placement = place_demand(model, demand)
        stops, stop_of = merge_stops(demand, placement)
        candidates = place_candidates(model, sites, crs)
        problem = SitingProblem(model, stops, conditions, OBJECTIVES[objective], built, candidates)
        search = DepotSearch(problem)
        found, remedy = _site_depots(search, count, method, TimeBudget(time_limit))
        chosen = search.costs.sites[found.assignment.sites]
        flown = fly_customers(search.costs, found.assignment, placement, stop_of)
        conflict = model.obstacles.touched_by(flown.flights.routes)
        deliveries, fewest_charges = list_deliveries(demand, flown)
        site_costs = plan_tables.site_cost_layer(model, stops, search.costs.sites) if heat else None
        audit.audit_customers(demand, flown, remedy)
        audit.audit_depots(model, chosen, flown)
        audit.audit_obstacles(model, flown, conflict)
        audit.audit_control_range(chosen, flown, drone)
    frame, ordering = model.city.frame, flown.served & (demand.weights > 0)
    skipped = Counter(demand.skipped) + Counter(flown.status[~flown.served].tolist())
    km, routed = flown.each(flown.flights.trips.km)[ordering], flown.flight[flown.has_route]
    return Plan(
        depots=plan_tables.depot_layer(frame, chosen, len(built), demand, flown),
        routes=plan_tables.route_layer(frame, demand, flown, conflict),
        customers=plan_tables.customer_layer(demand, placement, flown, deliveries),
        deliveries=deliveries,
        method=method,
        total_km=float(demand.weights[ordering] @ km),
        longest_km=float(km.max(initial=0)),
        battery_charges_lower_bound=fewest_charges,
        profiles=flown.flights.profiles[routed],
        trips=flown.flights.trips[routed],
        warnings=record.warnings,
        inputs=record.inputs,
        _skipped=tuple((reason, int(count)) for reason, count in skipped.items()),
        _site_costs=site_costs,
        _problem=problem,
        _choice=DepotChoice(chosen, found.optimal, found.lower_bound),
    )


def _site_depots(search: DepotSearch, count: int, method: str, budget: TimeBudget) -> tuple[Found, str]:
    """Find the depots, and say what would reach the customers that they miss."""
    if method == "exact":
        found = search.best(count, budget)
        if not found.optimal:
            value = search.problem.objective.value(found.assignment, search.costs)
            gap = np.ceil(1e4 * (1 - found.lower_bound / value)) / 100 if value else 0
            warn(
                "The time limit ended the search before a proof. The best possible result is at most "
                f"{max(gap, 0):g}% below this one. Raise {option('time_limit')} to search on."
            )
        return found, search.remedy(found, budget)
    if count > 1 or not search.problem.is_the_papers:
        raise InputError(
            f"{method} finds one depot for the least total, among all vertices. Leave {option('method')} out "
            f"to use {option('depots')}, {option('sites')}, {option('existing')} or {option('objective')}."
        )
    return search.by_method(method), f"{method} ignores range; {option('method', 'exact')} weighs it."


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
            f"{option('depots')} is {count}, but it counts the {counted(built, 'existing depot')} too. "
            f"Give {built + count} to add {count}."
        )
    return count
