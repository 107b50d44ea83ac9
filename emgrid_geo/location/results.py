"""What the solvers for several sites return, and how they say what is proven."""

from dataclasses import dataclass, field

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import html_summary
from emgrid_geo.pickles import Stored


@dataclass(frozen=True)
class Siting(Stored):
    """The sites that `p_median`, `p_center` or `set_cover` opens, and what is proven about them.

    Attributes
    ----------
    sites : tuple of int
        The open sites, as ascending column numbers from 0.
    cost : float
        The objective's value: the weighted total, the highest cost, or the number of sites.
    lower_bound : float
        No choice of sites costs less than this. It equals `cost` when `optimal`.
    optimal : bool
        Whether the search ended in a proof.
    assignment : tuple of int
        The site that serves each customer. Without capacities it is the first of its cheapest open sites.
    multipliers : numpy.ndarray or None
        From `p_median`, each customer's Lagrangian multiplier, in weighted cost. They bound the total from
        below for any candidate sites, also for those that were not in the matrix.

    Examples
    --------
    >>> from emgrid_geo import p_median
    >>> siting = p_median([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 2, weights=[3, 1, 1])
    >>> siting.sites, siting.assignment, siting.optimal
    ((0, 2), (0, 0, 2), True)
    """

    sites: tuple[int, ...]
    cost: float
    lower_bound: float
    optimal: bool
    assignment: tuple[int, ...] = field(repr=False)
    multipliers: Floats | None = field(default=None, repr=False, compare=False)

    def _repr_html_(self) -> str:
        figures = {"Cost": self.cost, "Lower bound": self.lower_bound}
        return _card("Siting", self.sites, figures, optimal=self.optimal)


@dataclass(frozen=True)
class Coverage(Stored):
    """The sites that `max_cover` opens, and what is proven about them.

    Attributes
    ----------
    sites : tuple of int
        The open sites, as ascending column numbers from 0.
    covered : float
        The weight of the customers that have an open site within the radius.
    upper_bound : float
        No choice of sites covers more than this. It equals `covered` when `optimal`.
    optimal : bool
        Whether the search ended in a proof.
    assignment : tuple of int
        The first of each customer's cheapest open sites, or -1 if the customer is not covered.
    multipliers : numpy.ndarray
        Each customer's Lagrangian multiplier, from 0 to its weight. No p sites cover more than the sum of
        weight minus multiplier, plus the p greatest sums of the multipliers that one site covers.

    Examples
    --------
    >>> from emgrid_geo import max_cover
    >>> coverage = max_cover([[0, 4, 9], [4, 0, 5], [9, 5, 0]], 1, radius=4, weights=[1, 1, 5])
    >>> coverage.covered, coverage.assignment
    (5.0, (-1, -1, 2))
    """

    sites: tuple[int, ...]
    covered: float
    upper_bound: float
    optimal: bool
    assignment: tuple[int, ...] = field(repr=False)
    multipliers: Floats = field(repr=False, compare=False)

    def _repr_html_(self) -> str:
        figures = {"Covered": self.covered, "Upper bound": self.upper_bound}
        return _card("Coverage", self.sites, figures, optimal=self.optimal)


def warn_if_unproven(what: str, value: float, bound: float, gap: float = 0.0) -> None:
    """Warn that the objective `what` is further from its bound than the share `gap` that was asked for."""
    if abs(value - bound) > gap * value * (1 + 1e-6):
        share = np.ceil(1e4 * abs(value - bound) / (value or bound)) / 100
        warn(
            f"The time limit ended the search before a proof: the best possible {what} is at most {share:g}% "
            f"{'below' if bound < value else 'above'} this one. Raise {option('time_limit')} to search on."
        )


def _card(title: str, sites: tuple[int, ...], figures: dict[str, float], *, optimal: bool) -> str:
    facts = [
        ("Sites", ", ".join(map(str, sites))),
        *((label, f"{figure:,.10g}") for label, figure in figures.items()),
        ("Optimal", "proven" if optimal else "not proven"),
    ]
    return html_summary(title, facts)
