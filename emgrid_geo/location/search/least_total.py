"""From a checked matrix to the sites with the least weighted total."""

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Floats, Ints
from emgrid_geo.location.search.clock import Deadline
from emgrid_geo.location.search.covering import Covering
from emgrid_geo.location.search.reduction import excess_costs, merge_equal_rows
from emgrid_geo.location.search.starts import serving_everybody
from emgrid_geo.location.search.swaps import open_greedily, swap_sites
from emgrid_geo.location.search.tree import Tree


def least_total(
    costs: Numbers, weights: Floats, p: int, fixed: Ints, start: Ints, deadline: Deadline
) -> tuple[Ints, float]:
    """Sites to open beside `fixed`, and how far below their total the optimum may lie: 0 once proven."""
    count = p - len(fixed)
    if count == 0:
        return serving_everybody(Covering(costs, fixed, deadline), start, p), 0.0
    rows, weights = merge_equal_rows(costs, weights)
    excess, has_forbidden = excess_costs(costs, rows, weights, fixed)
    if count == 1:
        sites = excess.sum(axis=1).argmin(keepdims=True)
    else:
        sites = swap_sites(excess, open_greedily(excess, start, count, deadline), deadline)
    if has_forbidden:
        sites = serving_everybody(Covering(costs, fixed, deadline), sites, p)
    if count == 1:
        return sites, 0.0
    # A customer of no weight may still need a site, and so a price that can move.
    scales = np.where(weights > 0, weights, weights.mean() or 1)
    return Tree(excess, scales / scales.max(), count, sites, deadline).search()
