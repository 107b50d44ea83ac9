"""Siting problems stated in metres and searched directly, which spares a plan's reading and its tables."""

from contextlib import ExitStack, contextmanager
from unittest import mock

import numpy as np

import emgrid_geo as em
from emgrid_geo.flight.conditions import FlightConditions
from emgrid_geo.planning.demand import Stops
from emgrid_geo.planning.search.budget import TimeBudget
from emgrid_geo.planning.search.depot_search import DepotSearch, SitingProblem
from emgrid_geo.planning.search.objectives import OBJECTIVES
from emgrid_geo.planning.sites import SiteTable

_CITY_IN_SMALL = {
    "depot_search.MATRIX_PAIRS": 0,
    "depot_search.CAPACITATED_STOPS": 0,
    "city_moves._MERGED_STOPS": 32,
    "city_moves._THINNED_SITES": 32,
    "city_bound._MERGED_STOPS": 64,
    "city_bound._THINNED_SITES": 64,
    "city_costs._FIRST_ROWS": 4,
    "city_search._FLOWN_STOPS": 64,
    "city_search._FLOWN_SITES": 16,
}


@contextmanager
def searching_as(path):
    """For "city", search without a matrix, with stops merged and sites thinned as a city's are."""
    with ExitStack() as stack:
        for name, value in _CITY_IN_SMALL.items() if path == "city" else ():
            stack.enter_context(mock.patch(f"emgrid_geo.planning.search.{name}", value))
        yield


def problem_on(model, places, weights=1.0, *, sites=None, built=(), objective="total", within=np.inf, **more):
    """`more` holds the other fields of the problem and of its flight conditions."""
    weights, capacity = np.broadcast_to(weights, len(places)).astype(float), more.get("capacity", np.inf)
    stops = Stops(model.place_customers(places).stops, weights, np.ceil(weights), False, more.pop("kg", None))
    drone = more.pop("drone", None) or em.Drone()
    weather = {name: more.pop(name) for name in ("wind", "wind_from") if name in more}
    built = np.array(built, dtype=float).reshape(-1, 2)
    return SitingProblem(
        model=model,
        stops=stops,
        conditions=FlightConditions(drone=drone, altitude=model.rules.altitude, **weather),
        objective=OBJECTIVES[objective],
        existing=SiteTable.at(model.place_sites(built).stops if len(built) else built, capacity),
        sites=None if sites is None else SiteTable.at(sites, capacity),
        within_s=60 * within,
        **more,
    )


def solve(problem, count, path="matrix", seconds=120):
    """Give what the search finds, and its score without the figures that only break ties."""
    with searching_as(path):
        search = DepotSearch(problem)
        found = search.best(count, TimeBudget(seconds))
    objective = problem.objective
    return found, objective.score(found.assignment, search.costs)[: len(objective.ranking)]
