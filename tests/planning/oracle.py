"""Every choice of depots tried, on the figures of one-depot plans, which involve no search."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.flight.profile import fly_routes
from emgrid_geo.flight.trips import measure_trips


@dataclass
class Trials:
    """`[customer, site]` as flown. A trip that cannot be made costs, and arrives after, infinity."""

    cost: dict
    arrival_min: np.ndarray

    @classmethod
    def fly(cls, model, customers, sites, **options):
        shape = (len(customers), len(sites))
        cost, arrival = (
            {name: np.full(shape, np.inf) for name in ("km", "time", "energy")},
            np.full(shape, np.inf),
        )
        for site in range(len(sites)):
            try:
                with quietly():
                    plan = em.plan_deliveries(
                        model, customers, existing=sites.iloc[[site]], sites=sites.iloc[[site]], **options
                    )
            except em.InputError as error:
                assert "No customer is within" in str(error)
                continue
            served, routed = (plan.customers["status"] == "served").to_numpy(), plan.routes["customer"] - 1
            trips = plan.trips
            figures = (trips.km, trips.seconds / 60, trips.energy_wh, trips.seconds_to_drop / 60)
            for table, figure in zip([*cost.values(), arrival], figures, strict=True):
                table[served, site], table[routed, site] = 0, figure
        return cls(cost, arrival)

    def best(self, weights, count, objective="total", cost="km", within=np.inf, built=0, capacities=None):
        """The least score: (late,) missed, then the total or the longest."""
        scores = []
        for new in combinations(range(built, self.arrival_min.shape[1]), count - built):
            chosen = [*range(built), *new]
            costs, late = self.cost[cost][:, chosen], self.arrival_min[:, chosen] > within
            for paid, is_late in _assignments(costs, late, objective, weights, capacities, chosen):
                missed = np.isinf(paid)
                paid = np.where(missed, 0, paid)
                value = paid.max(axis=-1) if objective == "longest" else paid @ weights
                first = [(is_late | missed) @ weights] if objective == "coverage" else []
                scores += zip(
                    *(np.atleast_1d(each).tolist() for each in (*first, missed @ weights, value)), strict=True
                )
        return min(scores, default=None)


def _assignments(costs, late, objective, weights, capacities, chosen):
    rows = np.arange(len(costs))
    if capacities is None:
        ranks = costs + 1e6 * late if objective == "coverage" else costs
        yield costs[rows, ranks.argmin(axis=1)], late[rows, ranks.argmin(axis=1)]
        return
    nowhere = len(chosen)
    every = np.array(list(product(range(nowhere + 1), repeat=len(costs))))
    fits = np.all(
        [(every == depot) @ weights <= capacities[site] for depot, site in enumerate(chosen)], axis=0
    )
    costs, late = np.column_stack([costs, np.full(len(costs), np.inf)]), np.column_stack([late, rows >= 0])
    yield costs[rows, every[fits]], late[rows, every[fits]]


def score_of(plan):
    customers = plan.customers
    missed = customers["weight"][customers["status"] != "served"].sum()
    late = [customers["weight"][~customers["in_time"]].sum()] if plan.objective == "coverage" else []
    return (*late, missed, plan.objective_value)


def flown_matrix(problem):
    """`[site, stop]`: the minutes to the drop, and there and back; infinite where a trip cannot be made."""
    model, stops, sites = problem.model, problem.stops.xy, problem.candidates().xy
    pads, drops, metres = (
        model.landing_places(sites),
        model.landing_places(stops),
        model.distances(stops, sites),
    )
    to_drop, round_trip = np.empty((2, len(sites), len(stops)))
    for site in range(len(sites)):
        routes = model.routes(sites[[site]], stops)
        _, profiles = fly_routes(routes, model, pads[np.full(len(stops), site)], drops)
        trips = measure_trips(
            profiles, problem.conditions, one_way_m=np.nan_to_num(metres[:, site], posinf=0)
        )
        fails = np.isinf(metres[:, site]) | (trips.battery_share > 1)
        fails |= profiles.conflict.astype(bool) & model.serves_only_flyable
        to_drop[site], round_trip[site] = np.where(fails, np.inf, [trips.seconds_to_drop, trips.seconds]) / 60
    return to_drop, round_trip


def swap_search(costs, count):
    """Add the best sites of `costs[site, stop]` one by one, then make the best exchange while one helps."""
    costs, chosen = np.minimum(costs, 1e6), []

    def totals_with_each(others):
        return np.minimum(costs, costs[others].min(axis=0, initial=np.inf)).sum(axis=1)

    while len(chosen) < count:
        chosen.append(totals_with_each(chosen).argmin())
    while True:
        totals = np.array([totals_with_each(np.delete(chosen, place)) for place in range(count)])
        place, site = np.unravel_index(totals.argmin(), totals.shape)
        if totals[place, site] >= totals[0, chosen[0]] * (1 - 1e-12):
            return chosen
        chosen[place] = site


def fewest_by_swaps(is_late):
    """The first number of sites for which `swap_search` leaves nobody late whom some site serves in time."""
    is_late = is_late[:, ~is_late.all(axis=0)]
    counts = range(1, len(is_late) + 1)
    return next(count for count in counts if not is_late[swap_search(1.0 * is_late, count)].all(axis=0).any())
