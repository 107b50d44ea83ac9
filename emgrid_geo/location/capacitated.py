"""Solve the capacitated p-median, in which each customer is served whole by one site.

It is the p-median's branch and bound on the sites, with knapsacks in the relaxation. Once all sites are
chosen, an assignment problem is left. Good answers come from alternating location and allocation.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.location.assignment import Assigner, refuse_too_little_capacity, usable_capacities
from emgrid_geo.location.branch_and_bound import MedianAnswer, MedianSearch
from emgrid_geo.location.deadline import NEVER
from emgrid_geo.location.interchange import find_good_sites, swap_sites
from emgrid_geo.location.knapsack import KnapsackRelaxation, capacity_prices
from emgrid_geo.location.lagrangian import Node, Subgradient
from emgrid_geo.location.presolve import ReducedCosts
from emgrid_geo.location.problem import TOLERANCE, Problem

_LEAST_GAIN = 0.1
"""Moving the sites goes on while a turn gains this share of the gap that the caller allows."""


def solve_capacitated(
    problem: Problem, weights: Floats, demands: Floats, capacities: Floats
) -> tuple[MedianAnswer, Ints]:
    """Find the sites with the least weighted total, and each customer's site."""
    if demands.max() > capacities.max() * (1 + TOLERANCE):
        raise InputError(
            f"The customer in row {demands.argmax()} has a demand of {demands.max():,.10g}, which is "
            f"{demands.max() - capacities.max():,.6g} more than any site's capacity. Raise the capacities, "
            "or split that customer into several rows."
        )
    search = CapacitatedSearch(problem, weights, demands, capacities)
    search.start_from(problem.start)
    found = search.run()
    is_forbidden = np.isinf(problem.costs[np.arange(len(demands)), search.assignment])
    if not is_forbidden.any():
        return found, search.assignment
    sites = counted(problem.p, "site")
    missing = (
        f"The best choice that was found lacks a capacity of {demands[is_forbidden].sum():,.6g} within reach "
        f"of {counted(int(is_forbidden.sum()), 'customer')}."
    )
    if found.gap:
        raise EMGridError(
            f"The time limit passed before any choice of {sites} was found that serves every customer. "
            f"{missing} Raise {option('time_limit')} or the capacities, or open more sites."
        )
    raise InputError(
        f"No choice of {sites} serves every customer within the capacities, since too many pairs are "
        f"forbidden (inf). {missing} Raise the capacities, or open more sites."
    )


class CapacitatedSearch(MedianSearch):
    """The search for sites and an `assignment` to them. Its incumbent includes the fixed sites."""

    def __init__(self, problem: Problem, weights: Floats, demands: Floats, capacities: Floats) -> None:
        super().__init__(problem, ReducedCosts(problem.costs, weights, problem.fixed[:0], merge=False))
        self._count, self._opened = problem.p, problem.fixed
        self._demands, self._capacities = demands, usable_capacities(capacities, demands)
        self._tried: set[bytes] = set()
        self._prices = np.zeros(problem.p)
        self.assignment = np.empty(0, dtype=np.int64)

    def start_from(self, start: Ints) -> None:
        """Find a first answer whatever the time, or raise an error that says how much capacity is missing."""
        fixed, count = self._opened, self._count - len(self._opened)
        others = np.setdiff1d(np.arange(len(self._costs)), fixed)
        largest = np.append(fixed, others[np.argsort(-self._capacities[others], kind="stable")[:count]])
        which = counted(self._count, "site") + (
            " of the greatest capacity" if np.ptp(self._capacities) else ""
        )
        refuse_too_little_capacity(self._demands.sum(), self._capacities[largest].sum(), which)
        table = np.minimum(self._costs[others], self._costs[fixed].min(axis=0, initial=np.inf))
        given = np.searchsorted(others, start)
        near = others[find_good_sites(table, given, count, self._deadline)]
        for sites in (near, start) if len(start) == count else (near,):
            assigner = self._assigner(sites := np.append(fixed, sites))
            if assigner.relax(NEVER):
                assigner.round(NEVER)
                self._accept_assignment(sites, assigner)
        if self.total == math.inf:
            # Forbidden pairs are only dear in this table, so what does not fit here fits nowhere.
            assigner = self._assigner(largest)
            assigner.find_any(self._deadline)
            self._accept_assignment(largest, assigner)

    @property
    def _suits_benders(self) -> bool:
        """Never, since its cuts send each customer to the nearest open site."""
        return False

    def _relax(self, node: Node) -> KnapsackRelaxation:
        return KnapsackRelaxation(
            self._costs, self._scales, node, self._count, self._demands, self._capacities
        )

    def _first_multipliers(self) -> Floats:
        priced = self._costs[self.incumbent] + np.outer(self._prices, self._demands)
        return self._between_nearest(priced)

    def _finish_if_simple(self, node: Node) -> bool:
        """Deal with a node that lacks the capacity, or has no site left to choose."""
        left = self._count - len(node.opened)
        room = self._capacities[node.opened].sum() + np.sort(self._capacities[node.sites])[::-1][:left].sum()
        if left < len(node.members()) or self._demands.sum() > room * (1 + TOLERANCE):
            return True
        if 0 < left < len(node.sites):
            return False
        assigner = self._assigner(sites := np.concatenate([node.opened, node.sites[:left]]))
        if assigner.relax(self._deadline, self.cutoff):
            assigner.solve(self._deadline, lambda: min(self.cutoff, self._cutoff_for(assigner.cost)))
            self._accept_assignment(sites, assigner)
            if assigner.bound < self.cutoff:
                self._unsettled = min(self._unsettled, max(assigner.bound, node.bound))
        return True

    def _improve(self, node: Node, subgradient: Subgradient, starts: int) -> None:
        """Turn the relaxation's last `starts` choices into answers.

        The choices themselves crowd together. With each capacity at its dual price the problem has no
        capacities, and the swap heuristic spreads them out.
        """
        if not starts or node.bound >= self.cutoff:
            return
        core = Node.root(node.opened, np.flatnonzero(subgradient.usage > 0), node.multipliers)
        sites, opened = np.concatenate([core.opened, core.sites]), len(core.opened)
        prices = capacity_prices(self._costs[sites], node.multipliers, self._demands, self._capacities[sites])
        priced = self._costs[sites] + np.outer(prices, self._demands)
        table = np.minimum(priced[opened:], priced[:opened].min(axis=0, initial=np.inf))
        fees = -(prices * self._capacities[sites])[opened:]
        for choice in subgradient.choices[::-1][:starts]:
            if self._is_finished:
                return
            places = np.searchsorted(core.sites, choice)
            places = swap_sites(table, places, self._deadline, fees) if len(places) > 1 else places
            rows = np.concatenate([np.arange(opened), opened + places])
            self._alternate(sites[rows], prices[rows])

    def _alternate(self, sites: Ints, prices: Floats) -> None:
        """Allocate customers and move each site to the middle of its own, by turns, while it helps."""
        best, best_sites = None, sites
        while (key := np.sort(sites).tobytes()) not in self._tried:
            self._tried.add(key)
            assigner = self._assigner(sites, prices)
            if not assigner.relax(
                self._deadline, best.bound * (1 - _LEAST_GAIN * self._gap) if best else math.inf
            ):
                break
            best, best_sites, prices = assigner, sites, assigner.prices
            sites = self._relocated(sites, assigner.rounded)
        while best and best.bound < self.cutoff:
            best.round(self._deadline, self.cutoff)
            if not self._accept_assignment(best_sites, best):
                return
            sites = self._relocated(best_sites, best.sites)
            if np.array_equal(sites, best_sites):
                return
            best, best_sites = self._assigner(sites, prices), sites
            if not best.relax(self._deadline, self.cutoff):
                return

    def _relocated(self, sites: Ints, places: Ints) -> Ints:
        """Move each site that is not fixed to where its customers cost least and still fit."""
        members = np.eye(len(sites))[places]
        totals, loads, sites = self._costs @ members, self._demands @ members, sites.copy()
        totals[self._capacities[:, None] < np.minimum(loads, self._capacities[sites])] = np.inf
        for place in np.flatnonzero(~np.isin(sites, self._opened)):
            totals[np.delete(sites, place), place] = np.inf
            sites[place] = totals[:, place].argmin()
        return sites

    def _assigner(self, sites: Ints, prices: ArrayLike = 0.0) -> Assigner:
        costs = np.ascontiguousarray(self._costs[sites].T)
        return Assigner(costs, self._demands, self._capacities[sites], prices)

    def _accept_assignment(self, sites: Ints, assigner: Assigner) -> bool:
        if is_better := self._accept(sites, assigner.cost):
            self.assignment, self._prices = sites[assigner.sites], assigner.prices
        return is_better
