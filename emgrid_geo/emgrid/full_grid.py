"""The paper's five methods for serving every vertex of an even grid (its section 4).

Each takes the paper's R, C and K, and returns a vertex counted from 1.
"""

from emgrid_geo.emgrid.column_costs import RowCosts
from emgrid_geo.emgrid.ties import find_minimum, is_cheaper
from emgrid_geo.emgrid.vertices import Vertex


def mid(count: int) -> int:
    return (count + 1) // 2


def opt_f(rows: int, cols: int, border: int) -> Vertex:
    """Algorithm 1: the optimum, in O(log K) once the column costs have their prefix sums."""
    cost = RowCosts(rows, cols, border, mid(rows)).one_way
    if border <= mid(cols):
        col = find_minimum(cost, mid(border), border)
        return mid(rows), col if is_cheaper(cost(col), cost(mid(cols))) else mid(cols)
    return mid(rows), find_minimum(cost, mid(border), mid(cols))


def cmall_f(rows: int, cols: int, border: int) -> Vertex:
    """The centre, wherever the border is: within sqrt(2) of the optimum. O(1)."""
    return mid(rows), mid(cols)


def cemb_f(rows: int, cols: int, border: int) -> Vertex:
    """The mean column once every urban vertex has moved to the border; halves round down. O(1)."""
    return mid(rows), (border * (2 * cols - border + 1) + cols - 1) // (2 * cols)


def cmeb_f(rows: int, cols: int, border: int) -> Vertex:
    """The median column once every open vertex has moved to the border. O(1)."""
    return mid(rows), max(border, mid(cols))


def best_f(rows: int, cols: int, border: int) -> Vertex:
    """The cheaper of `cemb_f` and `cmeb_f`: O(1) once the column costs have their prefix sums."""
    cost = RowCosts(rows, cols, border, mid(rows)).one_way
    open_pick, urban_pick = cemb_f(rows, cols, border), cmeb_f(rows, cols, border)
    return urban_pick if is_cheaper(cost(urban_pick[1]), cost(open_pick[1])) else open_pick
