"""What makes one choice of depots better than another. Reaching the most parcels always comes first."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol, TypeAlias

from emgrid_geo.base.arrays import Ints
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.trip_costs import Assignment, TripCosts

Score: TypeAlias = tuple[float, ...]
"""Figures to make small, the most important first."""

TOLERANCE = 1e-8
"""Figures within this share of each other are equal. A proof rules out anything better by more."""


@dataclass(frozen=True)
class Found:
    """What a search found, and what it proved."""

    assignment: Assignment
    optimal: bool
    lower_bound: float
    """On the objective's `value`, among the choices that are as good in all that comes before it."""


class Search(Protocol):
    """Choose `count` sites, existing depots included, no worse than those of `start`."""

    def least_total(self, count: int, start: Ints | None) -> Found: ...

    def least_longest(self, count: int, start: Ints | None) -> Found: ...


class Objective(Stored, ABC):
    """Rank assignments, and say which search finds the best."""

    name: ClassVar[str]
    proven_figures: ClassVar[int]
    """How many leading figures of the score `optimal` speaks of. The last of them is the `value`."""

    @abstractmethod
    def score(self, assignment: Assignment, costs: TripCosts) -> Score: ...

    @abstractmethod
    def solve(self, search: Search, count: int, start: Ints | None) -> Found: ...

    def value(self, assignment: Assignment, costs: TripCosts) -> float:
        return self.score(assignment, costs)[self.proven_figures - 1]


@dataclass(frozen=True)
class TotalCost(Objective):
    """The least cost of all round trips: the p-median problem."""

    name = "total"
    proven_figures = 2

    def score(self, assignment: Assignment, costs: TripCosts) -> Score:
        return missed_weight(assignment, costs), total_cost(assignment, costs)

    def solve(self, search: Search, count: int, start: Ints | None) -> Found:
        return search.least_total(count, start)


@dataclass(frozen=True)
class LongestTrip(Objective):
    """The least cost of the dearest round trip, which is the p-center problem; then the least total."""

    name = "longest"
    proven_figures = 2

    def score(self, assignment: Assignment, costs: TripCosts) -> Score:
        longest = float(assignment.cost[costs.weights > 0].max(initial=0))
        return missed_weight(assignment, costs), longest, total_cost(assignment, costs)

    def solve(self, search: Search, count: int, start: Ints | None) -> Found:
        return search.least_longest(count, start)


OBJECTIVES: dict[str, Objective] = {objective.name: objective for objective in (TotalCost(), LongestTrip())}


def missed_weight(assignment: Assignment, costs: TripCosts) -> float:
    return float(costs.stops.weights[~assignment.served].sum())


def total_cost(assignment: Assignment, costs: TripCosts) -> float:
    return float(costs.weights @ assignment.cost)


def is_better(score: Score, other: Score) -> bool:
    """Compare in order, and take no rounding error for a difference.

    >>> is_better((3.0, 10.0), (3.0 - 1e-12, 11.0)), is_better((3.0, 10.0), (2.0, 11.0))
    (True, False)
    """
    for mine, theirs in zip(score, other, strict=True):
        if abs(mine - theirs) > TOLERANCE * max(mine, theirs):
            return mine < theirs
    return False
