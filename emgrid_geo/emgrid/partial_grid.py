"""The paper's five methods for a list of n customers (its section 5). Vertices count from 0 here.

`Demand.straight_cost` is the paper's cost of H', in which urban customers have moved to the border.
"""

from collections.abc import Iterator
from functools import partial

from emgrid_geo.base.progress import progress
from emgrid_geo.emgrid.ties import Cheapest, Index, find_minimum, lower_median
from emgrid_geo.emgrid.total_cost import Demand

# Below this many terms for one pass over the rows, a progress display would cost more than it tells.
_SLOW_TERMS = 1_000_000


def cemb_p(demand: Demand) -> Index:
    """Algorithm 2: the best open or border vertex, by a binary search on each row. O(n R log K)."""
    best = Cheapest()
    for row in _every_row(demand):
        vertex = (row, _best_open_col(demand, row))
        best.offer(vertex, demand.cost(*vertex))
    return best.vertex


def cmeb_p(demand: Demand) -> Index:
    """Algorithm 3: the best border or urban vertex, from each row of the median column. O(n R)."""
    col = _best_urban_col(demand)
    best = Cheapest()
    for row in _every_row(demand):
        best.offer((row, col), demand.cost(row, col))
    return best.vertex


def opt_p(demand: Demand) -> Index:
    """The optimum: the cheaper of the two sides' best. O(n R log K)."""
    return _cheaper(demand, cemb_p(demand), cmeb_p(demand))


def s_opt_p(demand: Demand) -> Index:
    """`opt_p` with a binary search over the rows too. O(n log R log K).

    The rows' minima need not fall and then rise, since columns are whole numbers: it can miss.
    """
    last_row, urban_col = len(demand.lines.y) - 1, _best_urban_col(demand)
    open_row = find_minimum(lambda row: demand.cost(row, _best_open_col(demand, row)), 0, last_row)
    urban_row = find_minimum(lambda row: demand.cost(row, urban_col), 0, last_row)
    return _cheaper(demand, (open_row, _best_open_col(demand, open_row)), (urban_row, urban_col))


def cmall_p(demand: Demand) -> Index:
    """The median row and the median column, as if all were urban. O(n), by counting."""
    return lower_median(demand.row_weights), lower_median(demand.col_weights)


def _best_open_col(demand: Demand, row: int) -> int:
    return find_minimum(partial(demand.cost, row), 0, demand.lines.open_cols - 1)


def _best_urban_col(demand: Demand) -> int:
    """The median column once open customers have moved to the border."""
    return max(lower_median(demand.col_weights), demand.lines.open_cols - 1)


def _cheaper(demand: Demand, *vertices: Index) -> Index:
    best = Cheapest()
    for vertex in vertices:
        best.offer(vertex, demand.cost(*vertex))
    return best.vertex


def _every_row(demand: Demand) -> Iterator[int]:
    rows = len(demand.lines.y)
    if rows * (demand.size + 1_000) < _SLOW_TERMS:
        yield from range(rows)
        return
    with progress("Searching every row", total=rows) as advance:
        for row in range(rows):
            yield row
            advance()
