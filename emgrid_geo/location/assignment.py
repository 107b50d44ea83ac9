"""Assign each customer to one of a few given sites with capacities: the generalised assignment problem.

The linear relaxation is a transportation problem. Its duals put a *price* on each unit of a site's capacity,
and at those prices nearly every customer goes to its cheapest site. So HiGHS only ever sees the few moves
from one site to another that have a low *regret*, which is their reduced cost.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.spelling import option
from emgrid_geo.location.deadline import NEVER, Deadline
from emgrid_geo.location.highs import Program, moderate_unit
from emgrid_geo.location.problem import TOLERANCE, as_deadline

_LINEAR_MOVES, _LINEAR_MOVES_EACH = 200, 20
"""The moves in the first linear program, and more for each site. Too few only cost a second, larger one."""
_WHOLE_MOVES, _WHOLE_MOVES_EACH, _SECOND_TRY = 20, 6, 8
"""The same for rounding, and how many times as many a second try gets. More fit more often, but slowly."""
_SMOOTH_FROM_CUSTOMERS, _CLIMBS = 500, 60
"""From so many customers, so many quasi-Newton steps guess the prices sooner than linear programs would."""
_ROUNDING_NODES, _ROUNDING_GAP = 20, 1e-4
"""Rounding stops after so many nodes or within this gap. It needs to be good, and a proof comes later."""
_NO_DEMAND = 1e-100
"""Stands for a demand of 0 in a division."""


class Assignment(NamedTuple):
    """Each customer's column in `sites`, their total `cost`, its `lower_bound`, and each site's dual price.

    The `prices` are in weighted cost for each unit of demand, and are 0 for a site with room to spare.
    """

    sites: Ints
    cost: float
    lower_bound: float
    prices: Floats


def assign_customers(
    costs: Floats,
    weights: Floats,
    demands: Floats,
    capacities: ArrayLike,
    time_limit: float = 60,
    gap: float = 1e-3,
) -> Assignment:
    """Give each customer one site, within the capacities and at the least weighted total of `costs`.

    `costs[customer, site]` holds only the open sites, and ``inf`` forbids a pair. The search ends within the
    share `gap` of the optimum. The time limit counts only once the linear relaxation has been rounded.

    >>> found = assign_customers(np.array([[1.0, 5], [1, 2], [1, 9]]), np.ones(3), np.ones(3), 2)
    >>> found.sites.tolist(), found.cost, found.lower_bound
    ([0, 1, 0], 4.0, 4.0)
    """
    deadline = as_deadline(time_limit)
    weighted = np.multiply(costs, weights[:, None], out=np.full(costs.shape, np.inf), where=costs < np.inf)
    assigner = Assigner(weighted, demands, np.full(costs.shape[1], capacities, dtype=np.float64))
    assigner.find_any(deadline)
    assigner.solve(deadline, lambda: assigner.cost * (1 - max(gap, TOLERANCE)))
    is_proven = assigner.bound >= assigner.cost * (1 - TOLERANCE)
    bound = assigner.cost if is_proven else assigner.bound
    return Assignment(assigner.sites, assigner.cost, bound, assigner.prices)


def refuse_too_little_capacity(demand: float, room: float, where: str) -> None:
    """Say how much capacity is missing, if any is. `where` names the sites that have the `room`."""
    if demand > room * (1 + TOLERANCE):
        raise InputError(
            f"The demand is {demand:,.10g}, but {where} can take only {room:,.10g} of it, so a capacity of "
            f"{demand - room:,.6g} is missing. Raise the capacities, or open more sites."
        )


def usable_capacities(capacities: Floats, demands: Floats) -> Floats:
    """Cut capacities down to the total demand, and to a multiple of the demands' common divisor."""
    capacities = np.asarray(np.minimum(capacities, demands.sum()))
    if not ((demands == np.rint(demands)).all() and 0 < demands.max() < 2**53):
        return capacities
    divisor = float(np.gcd.reduce(demands.astype(np.int64)))
    return np.asarray(np.floor(capacities / divisor * (1 + TOLERANCE)) * divisor)


class Assigner:
    """The search on weighted `costs[customer, site]`, from a guess at the `prices`.

    Attributes
    ----------
    sites, cost
        The best assignment so far and its total, which is infinite while there is none.
    bound, prices
        The best lower bound so far, and the prices of the linear relaxation.
    rounded
        For each customer, the site that takes most of it in the linear relaxation. It may overfill a site.
    """

    def __init__(self, costs: Floats, demands: Floats, capacities: Floats, prices: ArrayLike = 0.0) -> None:
        self._costs, self._demands = costs, demands
        self._capacities = usable_capacities(capacities, demands)
        self._everybody = np.arange(len(costs))
        self.sites = self.rounded = costs.argmin(axis=1)
        self.cost, self.bound = math.inf, -math.inf
        self.prices = np.full(len(capacities), prices, dtype=np.float64)

    def find_any(self, deadline: Deadline) -> None:
        """Find an assignment, or raise an error that says why there is none."""
        sites = f"the {len(self._capacities):,} sites"
        refuse_too_little_capacity(self._demands.sum(), self._capacities.sum(), sites)
        if np.isinf(self._costs).any():
            refuse_too_little_capacity(self._demands.sum(), self._most_served(), f"{sites} within reach")
        if self.relax(NEVER):
            self.round(NEVER)
            if self.cost == math.inf:
                moves = np.flatnonzero(self._regrets() < np.inf)
                self._search(moves, deadline, is_enough=lambda _: self.cost < math.inf)
        if self.cost < math.inf:
            return
        if deadline.passed:
            raise EMGridError(
                "The time limit passed before the customers could be fitted into the capacities. "
                f"Raise {option('time_limit')} or the capacities."
            )
        raise InputError(
            f"The capacities add up to the demand of {self._demands.sum():,.10g}, but the customers do not "
            f"fit into them whole, each at one site. Raise each by up to {self._demands.max():,.6g}, which "
            "is the greatest demand, or open more sites."
        )

    def relax(self, deadline: Deadline, cutoff: float = math.inf) -> bool:
        """Solve the linear relaxation, and say whether it has a solution below `cutoff`."""
        if self._keep(self._costs.argmin(axis=1)):
            self.bound, self.prices = self.cost, np.zeros(len(self.prices))
            return self.bound < cutoff
        if self._demands.sum() > self._capacities.sum() * (1 + TOLERANCE):
            return False
        if len(self._costs) >= _SMOOTH_FROM_CUSTOMERS:
            self._guess_prices()
        size = _LINEAR_MOVES + _LINEAR_MOVES_EACH * len(self.prices)
        while True:
            self.rounded = self._priced().argmin(axis=1)
            regrets = self._regrets()
            moves = _lowest(regrets / np.maximum(self._demands, _NO_DEMAND)[:, None], size)
            program, unit = self._program(moves, deadline)
            is_all, size = len(moves) < size, 2 * size
            if not len(moves) or (solution := program.solve_linear()) is None:
                if is_all:
                    self.bound = math.inf
                    return False
                continue
            total = self._total(self.rounded) + float(solution.values @ self._changes(moves))
            self.prices = np.maximum(-solution.duals[: len(self.prices)], 0) * unit / self._demand_unit
            self.bound = max(self.bound, self._dual_bound())
            if self.bound >= cutoff:
                return False
            if is_all or self.bound >= total - TOLERANCE * abs(total):
                self.rounded = self._moved(moves[solution.values > 0.5])
                self._keep(self.rounded)
                return True

    def round(self, deadline: Deadline, cutoff: float = math.inf) -> None:
        """Look briefly for a good assignment near the linear relaxation's solution."""
        size, regrets = _WHOLE_MOVES + _WHOLE_MOVES_EACH * len(self.prices), self._regrets(cutoff)
        for moves in (_lowest(regrets, size), _lowest(regrets, _SECOND_TRY * size)):
            if self.cost < math.inf:
                return
            self._search(
                moves,
                deadline,
                cutoff,
                lambda bound: bound >= self.cost * (1 - _ROUNDING_GAP),
                _ROUNDING_NODES,
            )
            if cutoff < math.inf:
                return

    def solve(self, deadline: Deadline, cutoff: Callable[[], float]) -> None:
        """Raise the bound to the `cutoff`, which may fall as better assignments are found."""
        if self.bound < cutoff() and not deadline.passed:
            moves = np.flatnonzero(self._regrets(cutoff()) < np.inf)
            self.bound = max(
                self.bound, self._search(moves, deadline, cutoff(), lambda bound: bound >= cutoff())
            )

    def _search(
        self,
        moves: Ints,
        deadline: Deadline,
        cutoff: float = math.inf,
        is_enough: Callable[[float], bool] = lambda bound: False,
        most_nodes: int | None = None,
    ) -> float:
        """Search the assignments that `moves` lead to, and return a bound on them up to `cutoff`."""
        if not len(moves):
            return min(self.cost, cutoff)
        (program, unit), base = self._program(moves, deadline), self._total(self.rounded)
        if cutoff < math.inf:
            entries = np.zeros(len(moves), dtype=np.int64), np.arange(len(moves)), self._changes(moves) / unit
            program.add_rows(1, entries, -np.inf, (cutoff - base) / unit)
        bound = program.solve_integer(
            len(moves),
            lambda values: self._keep(self._moved(moves[values > 0.5])),
            lambda bound: is_enough(base + unit * bound),
            most_nodes=most_nodes,
        )
        return min(base + unit * bound, cutoff)

    def _program(self, moves: Ints, deadline: Deadline) -> tuple[Program, float]:
        """Write the program that has a column for each move away from `rounded`, with its unit of cost."""
        customers, targets = np.divmod(moves, len(self.prices))
        changes, columns = self._changes(moves), np.arange(len(moves))
        unit = moderate_unit(float(np.median(np.abs(changes[changes != 0]))) if changes.any() else 0)
        program, loads = Program(changes / unit, 1.0, deadline), self._demands[customers] / self._demand_unit
        entries = np.append(targets, self.rounded[customers]), np.tile(columns, 2), np.append(loads, -loads)
        room = (self._capacities - self._loads(self.rounded)) / self._demand_unit
        program.add_rows(len(room), entries, -np.inf, room)
        movers, rows = np.unique(customers, return_inverse=True)
        program.add_rows(len(movers), (rows, columns, 1.0), -np.inf, 1.0)
        return program, unit

    def _guess_prices(self) -> None:
        """Climb the dual function by a quasi-Newton method. With many customers it is nearly smooth."""
        from scipy.optimize import minimize

        least, demand = self._costs.min(axis=1), float(self._demands.sum())
        unit = float(np.median(np.partition(self._costs, 1, axis=1)[:, 1] - least)) * len(least) / demand
        if not 0 < unit < math.inf:
            unit = float(least.sum()) / demand or 1.0

        def descent(scaled: Floats) -> tuple[float, Floats]:
            self.prices = unit * scaled
            sites = self._priced().argmin(axis=1)
            spare = (self._capacities - self._loads(sites)) / demand
            return float(scaled @ spare) - (self._total(sites) - float(least.sum())) / (unit * demand), spare

        bounds, start = [(0.0, None)] * len(self.prices), self.prices / unit
        found = minimize(
            descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options={"maxfun": _CLIMBS}
        )
        self.prices = unit * found.x

    def _most_served(self) -> float:
        """Find the most demand that the allowed pairs can carry, which is a maximum flow."""
        patterns, kinds = np.unique(self._costs < np.inf, axis=0, return_inverse=True)
        rows, sites = np.nonzero(patterns)
        program, columns = Program(-np.ones(len(rows)), np.inf, NEVER), np.arange(len(rows))
        program.add_rows(len(patterns), (rows, columns, 1.0), 0.0, np.bincount(kinds.ravel(), self._demands))
        program.add_rows(len(self._capacities), (sites, columns, 1.0), 0.0, self._capacities)
        solution = program.solve_linear()
        return float(solution.values.sum()) if solution else 0.0

    @property
    def _demand_unit(self) -> float:
        return moderate_unit(float(self._demands.mean()))

    def _priced(self) -> Floats:
        return np.asarray(self._costs + np.outer(self._demands, self.prices))

    def _dual_bound(self) -> float:
        return float(self._priced().min(axis=1).sum() - self.prices @ self._capacities)

    def _regrets(self, cutoff: float = math.inf) -> Floats:
        """Tabulate each move's reduced cost, or inf if the move rules out a total below `cutoff`."""
        regrets = self._priced()
        regrets -= regrets.min(axis=1, keepdims=True)
        regrets[regrets > cutoff - self._dual_bound()] = np.inf
        regrets[self._everybody, self.rounded] = np.inf
        return regrets

    def _changes(self, moves: Ints) -> Floats:
        customers = moves // len(self.prices)
        return np.asarray(self._costs.take(moves) - self._costs[customers, self.rounded[customers]])

    def _moved(self, moves: Ints) -> Ints:
        sites: Ints = self.rounded.copy()
        sites[moves // len(self.prices)] = moves % len(self.prices)
        return sites

    def _loads(self, sites: Ints) -> Floats:
        return np.bincount(sites, self._demands, len(self._capacities)).astype(np.float64)

    def _total(self, sites: Ints) -> float:
        return float(self._costs[self._everybody, sites].sum())

    def _keep(self, sites: Ints) -> bool:
        """Keep the assignment `sites` if it is the best so far, and say whether it fits the capacities."""
        fits = bool((self._loads(sites) <= self._capacities * (1 + TOLERANCE)).all())
        if fits and (total := self._total(sites)) < self.cost:
            self.sites, self.cost = sites, total
        return fits


def _lowest(table: Floats, count: int) -> Ints:
    """Find the flat positions of the `count` lowest finite cells, in order of position."""
    cells = np.flatnonzero(table < np.inf)
    return cells if len(cells) <= count else np.sort(cells[table.take(cells).argpartition(count)[:count]])
