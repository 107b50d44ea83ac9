"""What makes one choice of depots better than another."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from emgrid_geo.base.arrays import Bools
from emgrid_geo.pickles import Stored
from emgrid_geo.planning.search.trip_costs import Assignment, PairCosts, TripCosts

Figure: TypeAlias = Literal["late", "missed", "longest", "total"]
"""The parcels that do not arrive in time, those out of range, the dearest round trip, and all of them."""

Score: TypeAlias = tuple[float, ...]

TOLERANCE = 1e-8
"""Figures within this share of each other are equal. A proof rules out anything better by more."""


@dataclass(frozen=True)
class Objective(Stored):
    """Rank assignments by figures that are to be small, the most important first."""

    name: str
    ranking: tuple[Figure, ...]
    tie_break: tuple[Figure, ...] = ()
    """What decides among equals. `optimal` does not speak of it."""
    refuted_above: float = math.inf
    """A search may stop once it has proved that the first figure must exceed this."""

    def score(self, assignment: Assignment, costs: TripCosts) -> Score:
        return tuple(measure(figure, assignment, costs) for figure in self.ranking + self.tie_break)

    def value(self, assignment: Assignment, costs: TripCosts) -> float:
        """Give the last figure of the ranking, of which a lower bound speaks."""
        return measure(self.ranking[-1], assignment, costs)

    def better_of(self, first: Assignment, second: Assignment, costs: TripCosts) -> Assignment:
        """Give the better assignment, and the first in a tie."""
        return second if is_better(self.score(second, costs), self.score(first, costs)) else first

    def fails(self, pairs: PairCosts) -> Bools:
        """Mark the pairs that count towards the first figure, by being late or else out of range."""
        return pairs.is_late if self.ranking[0] == "late" else np.isinf(pairs.cost)

    def failed(self, assignment: Assignment) -> Bools:
        return assignment.is_late if self.ranking[0] == "late" else ~assignment.served


TOTAL = Objective("total", ("missed", "total"))
LONGEST = Objective("longest", ("missed", "longest"), tie_break=("total",))
COVERAGE = Objective("coverage", ("late", "missed", "total"))
IN_TIME = Objective("in time", ("late",))
"""Coverage without its ties, for finding out how many depots are needed."""

OBJECTIVES = {objective.name: objective for objective in (TOTAL, LONGEST, COVERAGE)}


@dataclass(frozen=True)
class Found:
    """What a search found, and what it proved."""

    assignment: Assignment
    optimal: bool
    lower_bound: float
    """No choice serves the same stops, and the same ones in time, at a lower `Objective.value`."""
    least_late: float = 0.0
    """No choice has fewer late parcels. Only a ranking that begins with them bounds this."""

    def checked(self, objective: Objective, costs: TripCosts) -> Found:
        """Withdraw all claims if one of these bounds, or any that they rest on, lies above what it bounds."""
        costs.guard.check(self.lower_bound, objective.value(self.assignment, costs), "the best depots' cost")
        costs.guard.check(self.least_late, measure("late", self.assignment, costs), "the late parcels")
        return Found(self.assignment, False, 0.0) if costs.guard.is_broken else self

    @classmethod
    def proven(cls, assignment: Assignment, objective: Objective, costs: TripCosts) -> Found:
        late = measure("late", assignment, costs) if objective.ranking[0] == "late" else 0.0
        return cls(assignment, True, objective.value(assignment, costs), late)


def measure(figure: Figure, assignment: Assignment, costs: TripCosts) -> float:
    if figure == "late":
        return float(costs.stops.weights[assignment.is_late].sum())
    if figure == "missed":
        return float(costs.stops.weights[~assignment.served].sum())
    if figure == "longest":
        return float(assignment.cost[costs.weights > 0].max(initial=0))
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


def check_bound(bound: Score, score: Score, costs: TripCosts) -> None:
    """Guard a bound on a whole score. Only the first figure in which the two differ is bounded."""
    for least, figure in zip(bound, score, strict=True):
        if abs(least - figure) > TOLERANCE * max(least, figure):
            costs.guard.check(least, figure, "a choice of depots")
            return


def is_within(gap: float, bound: Score, score: Score) -> bool:
    """Tell whether `score` equals its `bound`, but for a share `gap` of the last figure."""
    return not is_better(bound, (*score[:-1], score[-1] * (1 - gap)))
