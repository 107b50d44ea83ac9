"""Solve a p-median with many open sites by Benders decomposition [1]_, with HiGHS for the master problem.

The master has a variable y for each site and one for what each customer pays. For any *level* D, a customer
pays at least D minus the sum of max(0, D - cost) * y over the sites. That cut is exact for every choice in
which D lies between the customer's nearest and second nearest open site, so few cuts are needed. The first
ones lie on either side of the Lagrangian multipliers.

References
----------
.. [1] C. Duran-Mateluna, Z. Ales and S. Elloumi, "An efficient Benders decomposition for the p-median
   problem", European Journal of Operational Research 308, 2023.
"""

from dataclasses import replace
from typing import Protocol

import numpy as np

from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.deadline import Deadline, blocks
from emgrid_geo.location.highs import SOLVER_TOLERANCE, Program, SolverError, moderate_unit
from emgrid_geo.location.lagrangian import Node

_CELLS_AT_ONCE = 1 << 20
_NEARLY_ALL = 0.999
"""HiGHS stops a little inside the margin that a proof allows, so that rounding cannot spoil the proof."""


class Incumbent(Protocol):
    """The search that owns the best sites so far, and knows which bound is `enough` for it to stop."""

    incumbent: Ints
    total: float
    cutoff: float

    @property
    def enough(self) -> float: ...
    def offer(self, sites: Ints) -> None: ...


class BendersMaster:
    """The cuts found so far, which hold in every node. `costs[site, customer]` is finite and weighted."""

    def __init__(self, costs: Floats, weights: Floats, count: int, node: Node, deadline: Deadline) -> None:
        self._costs, self._count, self._deadline = costs, count, deadline
        self._customers, self._levels = np.empty(0, dtype=np.int64), np.empty(0)
        self.add_cuts_around(node, 1)
        # HiGHS has absolute tolerances, so the rows are unweighted and all numbers are of moderate size.
        self._row_units = weights * moderate_unit(node.multipliers.sum() / weights.sum())
        self._unit = moderate_unit(float(node.multipliers.mean()))

    def add_cuts_around(self, node: Node, depth: int) -> None:
        """Add each customer's `depth` levels on either side of its multiplier, as far as the node has any."""
        ceiling = self._costs[node.opened].min(axis=0, initial=np.inf)
        table = np.minimum(self._costs[node.sites], ceiling)
        customers = np.flatnonzero(table.min(axis=0) < ceiling)
        table = table.take(customers, axis=1)
        above, lowest, highest = node.multipliers[customers], table.min(axis=0), table.max(axis=0)
        below = np.nextafter(above, np.inf)
        for _ in range(depth):
            above = np.minimum(np.min(table, axis=0, where=table > above, initial=np.inf), highest)
            below = np.max(table, axis=0, where=table < below, initial=0)
            self._add_cuts(customers, above)
            self._add_cuts(customers, np.where(below > lowest, below, 0))

    def solve_linear(self, node: Node) -> tuple[Node, Floats]:
        """Solve the linear relaxation. Returns the node with its multipliers, and how far each site opens."""
        program, size = self._program(node), len(node.sites)
        while (solution := program.solve_linear()) is not None:
            known = len(self._levels)
            if not self._separate(node, solution.values[:size], solution.values[size:]):
                shares = solution.duals[1:] * self._unit / self._row_units[self._customers]
                levels = self._levels_within(node)
                from_cuts = np.bincount(self._customers, shares * levels, len(self._row_units))
                # What the cuts leave of a customer's weight rests on its least cost.
                rest = 1 - np.bincount(self._customers, shares, len(self._row_units))
                multipliers: Floats = from_cuts + rest * self._least_costs(node)
                return replace(node, multipliers=multipliers), solution.values[:size]
            self._write_cuts(program, node, known)
        raise SolverError("HiGHS found no solution to a master problem that has one.")

    def solve_integer(self, node: Node, search: Incumbent, most_nodes: int | None = None) -> float:
        """Solve the master, and again while its solutions bring new cuts. Returns a bound for the node.

        HiGHS starts from the search's incumbent, so the node must hold that. Better solutions go back to it.
        """
        bound, known, size = -np.inf, 0, len(node.sites)

        def keep(values: Floats) -> None:
            opened = values[:size].round()
            search.offer(np.concatenate([node.opened, node.sites[opened > 0]]))
            self._separate(node, opened, values[size:])

        while known < len(self._levels) and bound < search.enough and not self._deadline.passed:
            start = np.isin(node.sites, search.incumbent).astype(np.float64)
            start[np.flatnonzero(start == 0)[: self._count - len(node.opened) - int(start.sum())]] = 1
            paid = self._costs[search.incumbent].min(axis=0)
            self._add_cuts_for_incumbent(node, start)
            known = len(self._levels)
            found = self._program(node).solve_integer(
                size,
                keep,
                lambda bound: bound * self._unit >= search.enough,
                start=np.concatenate([start, paid / self._row_units]),
                least_gain=_NEARLY_ALL * (search.total - search.cutoff) / self._unit,
                most_nodes=most_nodes,
            )
            bound = max(bound, found * self._unit)
        return bound

    def _add_cuts_for_incumbent(self, node: Node, opened: Floats) -> None:
        """Add the cuts without which the master would take this choice for cheaper than it is."""
        table = self._costs[np.concatenate([node.opened, node.sites[opened > 0]])]
        paid, values = self._least_costs(node), np.empty(len(self._levels))
        for part in blocks(len(values), len(table)):
            levels = self._levels[part]
            values[part] = levels - np.maximum(levels - table[:, self._customers[part]], 0).sum(axis=0)
        np.maximum.at(paid, self._customers, values)
        self._separate(node, opened, paid / self._row_units)

    def _program(self, node: Node) -> Program:
        size, left = len(node.sites), self._count - len(node.opened)
        objective = np.concatenate([np.zeros(size), self._row_units / self._unit])
        lower = np.concatenate([np.zeros(size), self._least_costs(node) / self._row_units])
        program = Program(objective, np.where(objective, np.inf, 1), self._deadline, lower)
        program.add_rows(1, (np.zeros(size, dtype=np.int64), np.arange(size), 1.0), left, left)
        self._write_cuts(program, node, 0)
        return program

    def _least_costs(self, node: Node) -> Floats:
        return np.asarray(self._costs[np.concatenate([node.opened, node.sites])].min(axis=0))

    def _levels_within(self, node: Node) -> Floats:
        """Lower each level to the cost at the node's opened sites, which then drop out of the cut."""
        ceiling = self._costs[node.opened].min(axis=0, initial=np.inf)
        return np.asarray(np.minimum(self._levels, ceiling[self._customers]))

    def _write_cuts(self, program: Program, node: Node, first: int) -> None:
        customers, levels = self._customers[first:], self._levels_within(node)[first:]
        units = self._row_units[customers]
        for part in blocks(len(customers), len(node.sites), cells=_CELLS_AT_ONCE):
            margins = (levels[part] - self._costs.take(customers[part], axis=1)[node.sites]).T
            sites, rows = np.nonzero(margins.T > 0)
            entries = (
                np.concatenate([rows, np.arange(len(margins))]),
                np.concatenate([sites, len(node.sites) + customers[part]]),
                np.concatenate([margins[rows, sites] / units[part][rows], np.ones(len(margins))]),
            )
            program.add_rows(len(margins), entries, levels[part] / units[part], np.inf)

    def _separate(self, node: Node, opened: Floats, paid: Floats) -> bool:
        """Add each customer's most violated cut, and say whether there was any."""
        used = np.flatnonzero(opened > 0)
        table = self._costs[np.concatenate([node.opened, node.sites[used]])].T
        shares = np.concatenate([np.ones(len(node.opened)), opened[used]])
        order, everybody = np.argsort(table, axis=1), np.arange(len(table))
        critical = (shares[order].cumsum(axis=1)[:, :-1] < 1 - SOLVER_TOLERANCE).sum(axis=1)
        levels = table[everybody, order[everybody, critical]]
        due = levels - np.maximum(levels[:, None] - table, 0) @ shares
        violated = np.flatnonzero(due / self._row_units > paid + SOLVER_TOLERANCE)
        return self._add_cuts(violated, levels[violated])

    def _add_cuts(self, customers: Ints, levels: Floats) -> bool:
        known = set(zip(self._customers.tolist(), self._levels.tolist(), strict=True))
        is_known = [cut in known for cut in zip(customers.tolist(), levels.tolist(), strict=True)]
        is_new = (levels > 0) & ~np.array(is_known, dtype=bool)
        self._customers = np.concatenate([self._customers, customers[is_new]])
        self._levels = np.concatenate([self._levels, levels[is_new]])
        return bool(is_new.any())
