"""A first choice of sites, and one that serves everybody where pairs are forbidden."""

import sys

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Ints
from emgrid_geo.base.errors import EMGridError, InputError
from emgrid_geo.base.text import counted
from emgrid_geo.location.search.clock import OutOfTimeError
from emgrid_geo.location.search.covering import Covering

_ANY_FINITE_COST = sys.float_info.max


def farthest_first(costs: Numbers, paid: Numbers, count: int) -> Ints:
    """Each time, the nearest site of the customer who is served worst."""
    sites = np.empty(count, dtype=np.int64)
    for slot in range(count):
        sites[slot] = costs[paid.argmax()].argmin()
        paid = np.minimum(paid, costs[:, sites[slot]])
    return sites


def serving_everybody(covering: Covering, start: Ints, p: int) -> Ints:
    """`start`, or as many other sites, such that nobody is left with forbidden pairs only."""
    if covering.paid(start).max() < np.inf:
        return start
    try:
        sites = covering.decide(_ANY_FINITE_COST, start)
    except OutOfTimeError:
        raise EMGridError(
            f"The time limit passed before any choice of {counted(p, 'site')} was found that serves every "
            "customer. Raise --time-limit, or open more sites."
        ) from None
    if sites is None:
        raise InputError(
            f"No choice of {counted(p, 'site')} serves every customer: too many pairs are forbidden (inf). "
            "Raise p, or leave out the customers that are hard to reach."
        )
    return sites
