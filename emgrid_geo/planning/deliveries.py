"""Plan deliveries on a flight model: place the customers, site the depots and fly the routes."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.options import default
from emgrid_geo.base.record import recording, warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.units import option_amount
from emgrid_geo.city.geozones.geozones import GeozoneSource
from emgrid_geo.city.places import names_places, names_roofs
from emgrid_geo.city.surface.loading import SurfaceSource
from emgrid_geo.city.terrain.terrain import TerrainSource
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.flight.drone import Drone
from emgrid_geo.flight.profile import warn_of_profiles
from emgrid_geo.flight.trips import Cost
from emgrid_geo.models.flight_model import FlightModel, Placement
from emgrid_geo.planning import audit, plan_tables
from emgrid_geo.planning.answer import against_free_sites, answer_request
from emgrid_geo.planning.customer_flights import fly_customers, list_deliveries
from emgrid_geo.planning.demand import CustomerSource, Demand, gather_demand, merge_stops, place_demand
from emgrid_geo.planning.plan import Plan
from emgrid_geo.planning.plan_options import PlanRequest, check_lifts, choose_drone
from emgrid_geo.planning.search.depot_search import DepotSearch, SitingProblem
from emgrid_geo.planning.sites import SiteTable, place_candidates, place_existing
from emgrid_geo.readers.customers import Column
from emgrid_geo.readers.vectors import ShapeSource

_FREE_SITES_SHARE = 1 / 3
"""The share of the time limit that is kept to compare sites from the map with free ones."""


def plan_deliveries(
    model: FlightModel,
    customers: CustomerSource = None,
    *,
    depots: int | str | None = None,
    sites: CustomerSource = None,
    existing: CustomerSource = None,
    objective: str = default("objective"),
    cost: Cost = default("cost"),
    within: float | str | None = None,
    share: float | str | None = None,
    capacity: float | str | None = None,
    method: str = default("method"),
    time_limit: float | str = default("time_limit"),
    gap: float | str | None = None,
    drone: Drone | FilePath | None = None,
    parcel_kg: float | Column | None = None,
    wind: float | str = default("wind"),
    wind_from: float | str = default("wind_from"),
    hours: float | str | None = None,
    swap_min: float | str = default("swap_min"),
    charge_min: float | str = default("charge_min"),
    weight: Column | None = None,
    population: bool | None = None,
    lon: str | None = None,
    lat: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    seed: int = default("seed"),
    altitude: float | str | None = None,
    ceiling: float | str | None = None,
    clearance: float | str | None = None,
    unknown_heights: str | None = None,
    assumed_height: float | str | None = None,
    no_fly: ShapeSource | None = None,
    geozones: GeozoneSource | None = None,
    authorised: bool | None = None,
    drop: str | None = None,
    terrain: TerrainSource | None = None,
    surface: SurfaceSource | None = None,
    heat: bool = default("heat"),
) -> Plan:
    """Site depots for a set of customers on a flight model, and trace every flight.

    A length, time, speed, weight or direction may also be text with a unit, such as ``"200ft"``, ``"90s"``,
    ``"15kt"``, ``"500g"`` or ``"NW"``.

    Parameters
    ----------
    model : CityGrid or Airspace
        What `fit_grid` or `build_airspace` gave.
    customers : file, table or str, optional
        A file or (Geo)DataFrame of customers or of a population, ``"buildings"``, ``"homes"``,
        ``"amenity:VALUE"`` or ``"random:N"``. By default every vertex or junction in the area is served.
    depots : int or "fewest", optional
        How many depots there are to be, existing ones included. By default it is one, or just the existing
        ones. ``"fewest"`` finds as few as reach everybody, within the time `within` if that is given.
    sites : file, table or str, optional
        Where a depot may stand, in place of the model's own candidates: points, ``"parking"``, ``"roofs"``
        or ``"amenity:VALUE"``.
    existing : file or table, optional
        Depots that are already built and stay.
    objective : {"total", "longest", "coverage"}, default "total"
        Whether to minimise the cost of all flights or of the costliest one, or to serve the most parcels
        within the time `within`.
    cost : {"km", "time", "energy"}, default "km"
        What a flight costs.
    within : float, optional
        The minutes from take-off to drop within which a parcel is in time.
    share : float or str, optional
        The share of the parcels that the fewest depots must serve, such as 0.95 or ``"95%"``.
    capacity : float or str, optional
        The parcels that a depot can send: a number, or a column of `sites` and `existing`.
    method : str, default "exact"
        For one depot on a grid, one of the paper's ten methods may be named.
    time_limit : float, default 60
        The seconds after which the search returns the best depots so far.
    gap : float, optional
        The search stops within this percentage of its lower bound. By default it goes on to a proof for a
        district. For a whole city it stops at 0.4%, or a little more where routes bend much.
    drone : Drone, str or path, optional
        A drone, a preset's name or a TOML file. Its range limits the siting.
    parcel_kg : float, str or sequence, optional
        The weight of a parcel: one number, or a column with one for each customer. By default it is the
        drone's full payload.
    wind, wind_from : float, default 0
        A steady wind in metres per second, and where it comes from in degrees clockwise from north.
    hours : float, optional
        The length of the working day. It adds each depot's drones and batteries, and a timetable.
    swap_min, charge_min : float, default 2 and 60
        The minutes that it takes to swap a battery, and to charge one.
    weight : str or sequence, optional
        The column with each customer's number of parcels, or those numbers themselves.
    population : bool, optional
        Whether `customers` holds counts by area, to be shared among the buildings. By default the content
        decides.
    lon, lat : str, optional
        The columns with the coordinates, where they are not recognised.
    crs : str or pyproj.CRS, optional
        The coordinate system of tables that state none.
    encoding : str, optional
        The encoding of text files that state none.
    seed : int, default 0
        The seed for ``"random:N"``.
    altitude, ceiling, clearance, unknown_heights, assumed_height, authorised, drop : optional
        Flight rules, as in `build_airspace`. By default they are the model's own.
    no_fly, geozones : file or table, optional
        Zones to add to the model's own. A grid is checked against them; an airspace avoids them.
    terrain : file, list of files or "download", optional
        Elevation data, in place of the city's own.
    surface : file or list of files, optional
        Measured heights of all that stands on the ground, in place of the city's own.
    heat : bool, default False
        Whether to add the layer `site_costs`, with the kilometres from one depot on each candidate site.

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
    within, capacity = option_amount("within", within), option_amount("capacity", capacity)
    wind, wind_from = option_amount("wind", wind), option_amount("wind_from", wind_from)
    parcel_kg = option_amount("parcel_kg", parcel_kg)
    request = PlanRequest(
        method=method,
        depots=depots,
        objective=objective,
        cost=cost,
        within=within,
        share=share,
        capacity=capacity,
        gap=option_amount("gap", gap),
        time_limit=option_amount("time_limit", time_limit),
        hours=option_amount("hours", hours),
        swap_min=option_amount("swap_min", swap_min),
        charge_min=option_amount("charge_min", charge_min),
    )
    check_model(model)
    with recording(model) as record:
        drone = choose_drone(drone, parcel_kg)
        FlightConditions(drone=drone, wind=wind, wind_from=wind_from).check_cost(cost)
        if wind_from and not wind:
            warn(f"{option('wind_from')} has no effect, since no {option('wind')} is given. The air is calm.")
        model = model.with_rules(
            altitude=altitude,
            ceiling=ceiling,
            clearance=clearance,
            unknown_heights=unknown_heights,
            assumed_height=assumed_height,
            no_fly=no_fly,
            geozones=geozones,
            authorised=authorised,
            drop=drop,
            terrain=terrain,
            surface=surface,
        )
        audit.audit_ceiling(model.rules)
        conditions = FlightConditions(
            drone=drone, altitude=model.rules.altitude, wind=wind, wind_from=wind_from
        )
        reading = {"lon": lon, "lat": lat, "crs": crs, "encoding": encoding}
        room = np.inf if capacity is None else capacity
        if isinstance(room, str) and sites is None:
            sites = _only_the_existing(existing, room, depots)
        built = place_existing(model, existing, room, reading)
        candidates = place_candidates(model, sites, room, reading)
        has_tables = any(each is not None and not names_places(each) for each in (sites, existing))
        own = {
            "weight": weight,
            "parcel_kg": parcel_kg,
            "population": population,
            "optional_columns": has_tables,
            "depot_capacity": _usual_capacity(room, built, candidates),
        }
        demand = gather_demand(model, customers, seed=seed, **reading, **own)
        if demand.parcel_kg is not None:
            check_lifts(drone, float(np.max(demand.parcel_kg)))
        given = [table.xy for table in (built, candidates) if table is not None]
        model = model.around_doubt(np.concatenate([demand.points, *given]))
        placement = place_demand(model, demand)
        stops, stop_of = merge_stops(demand, placement, apart=capacity is not None)
        problem = SitingProblem(
            model=model,
            stops=stops,
            conditions=conditions,
            objective=request.ranked_by,
            existing=built,
            sites=candidates,
            cost=cost,
            within_s=np.inf if within is None else 60 * within,
            capacity=np.inf if isinstance(room, str) else room,
            gap=None if request.gap is None else request.gap / 100,
            unplaced=float(demand.weights[stop_of < 0].sum()),
        )
        plan = _solve(problem, request, demand, placement, stop_of, heat=heat, sites=sites)
    return replace(plan, warnings=record.warnings, inputs=record.inputs)


def _solve(
    problem: SitingProblem,
    request: PlanRequest,
    demand: Demand,
    placement: Placement,
    stop_of: Ints,
    *,
    heat: bool,
    sites: CustomerSource,
) -> Plan:
    model, search = problem.model, DepotSearch(problem)
    is_compared = names_places(sites)
    own_time = request.time_limit * (1 - _FREE_SITES_SHARE if is_compared else 1)
    choice, assignment, remedy = answer_request(search, replace(request, time_limit=own_time))
    flown = fly_customers(search.costs, assignment, placement, stop_of)
    deliveries = list_deliveries(demand, flown, request)
    routed, depots = flown.flight[flown.has_route], search.costs.sites[assignment.sites]
    profiles = flown.flights.profiles[routed]
    audit.audit_customers(demand, flown, remedy)
    audit.audit_depots(model, depots.xy, flown, wants_roofs=names_roofs(sites))
    audit.audit_parcels(model, demand, placement, flown)
    audit.audit_routes(model, flown)
    audit.audit_control_range(depots.xy, flown, problem.conditions.drone)
    warn_of_profiles(profiles)
    problem.conditions.warn_of_impossible_stop()
    ordering = flown.served & (demand.weights > 0)
    km = flown.each(flown.flights.trips.km)[ordering]
    skipped = Counter(demand.skipped) + Counter(flown.status[~flown.served].tolist())
    return Plan(
        depots=plan_tables.depot_layer(model, depots, search.built, demand, flown, deliveries),
        routes=plan_tables.route_layer(model, demand, flown),
        customers=plan_tables.customer_layer(demand, placement, flown, deliveries.table, problem.within_s),
        deliveries=deliveries.table,
        method=request.method,
        total_km=float(demand.weights[ordering] @ km),
        longest_km=float(km.max(initial=0)),
        battery_charges_lower_bound=deliveries.charges_lower_bound,
        profiles=profiles,
        trips=flown.flights.trips[routed],
        warnings=(),
        inputs=(),
        _skipped=tuple((reason, int(count)) for reason, count in skipped.items()),
        _site_costs=plan_tables.site_cost_layer(model, problem.stops, search.costs.sites.xy)
        if heat
        else None,
        _problem=problem,
        _choice=choice,
        _value=problem.objective.value(assignment, search.costs),
        _hours=request.hours,
        _free_sites=against_free_sites(search, assignment, request.time_limit * _FREE_SITES_SHARE)
        if is_compared
        else None,
    )


def _usual_capacity(capacity: float | str, built: SiteTable, candidates: SiteTable | None) -> float:
    """Give the one capacity of all depots, or the median of those that a column states."""
    if not isinstance(capacity, str):
        return capacity
    stated = np.concatenate([each.capacity for each in (built, candidates) if each is not None])
    return float(np.median(stated[stated > 0])) if stated.any() else np.inf


def _only_the_existing(existing: CustomerSource, column: str, depots: int | str | None) -> CustomerSource:
    """The model's own sites have no columns, so capacities from a column leave none of them to choose."""
    if existing is None or depots is not None:
        raise InputError(
            f"{option('capacity')} names the column {column!r}, which the model's own sites lack. "
            f"Give a number, or a table of {option('sites')} with that column."
        )
    return existing


def check_model(model: object) -> None:
    if not isinstance(model, FlightModel):
        raise InputError(
            f"A flight model is needed, not a {type(model).__name__}. "
            "Make one with fit_grid(city) or build_airspace(city)."
        )
