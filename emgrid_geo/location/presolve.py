"""Make a problem smaller without changing its answer."""

import zlib

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import Deadline, blocks

_SETS_AT_ONCE = 256
_TRANSPOSED_AT_ONCE = 1 << 19


def merge_equal_rows(matrix: Numbers, weights: Floats) -> tuple[Ints, Floats]:
    """One row of each kind, and the weight of all that equal it."""
    first_with: dict[int, int] = {}
    stand_in = np.arange(len(matrix))
    for number, row in enumerate(matrix):
        first = first_with.setdefault(zlib.crc32(row.tobytes()), number)
        if first != number and np.array_equal(row, matrix[first]):
            stand_in[number] = first
    rows = np.unique(stand_in)
    return rows, np.bincount(stand_in, weights)[rows].astype(np.float64)


def excess_costs(costs: Numbers, rows: Ints, weights: Floats, fixed: Ints) -> tuple[Floats, bool]:
    """`[site, row]`: what a customer pays above its least, with the `fixed` sites open, weighted.

    A forbidden pair costs more than any choice without one. Also says whether there is such a pair.
    """
    excess = np.empty((costs.shape[1], len(rows)))
    worst_total, has_forbidden = 0.0, False
    for part in blocks(len(rows), costs.shape[1], _TRANSPOSED_AT_ONCE):
        block = costs[rows[part]].astype(np.float64, copy=False)
        if len(fixed):
            np.minimum(block, block[:, fixed].min(axis=1, keepdims=True), out=block)
        block -= block.min(axis=1, keepdims=True)
        allowed = block < np.inf
        is_plain = bool(allowed.all())
        np.multiply(block, weights[part, None], out=block, where=is_plain or allowed)
        worst_total += float(block.max(axis=1, where=is_plain or allowed, initial=0).sum())
        has_forbidden |= not is_plain
        excess[:, part] = block.T
    if has_forbidden:
        np.minimum(excess, np.ceil(2 * worst_total + 1), out=excess)
    return excess, has_forbidden


def maximal_sets(sets: Bools, deadline: Deadline) -> Ints:
    """The rows that lie within no other, one of each. At the deadline the untested ones are all kept."""
    sizes = sets.sum(axis=1)
    order = np.argsort(-sizes, kind="stable")
    kept, kept_sets = order[:0], np.empty((0, sets.shape[1]), dtype=np.float32)
    for start in range(0, len(order), _SETS_AT_ONCE):
        if deadline.passed:
            return np.sort(np.concatenate([kept, order[start:]]))
        rows = order[start : start + _SETS_AT_ONCE]
        block = sets[rows].astype(np.float32)
        is_new = ~(block @ kept_sets.T == sizes[rows, None]).any(axis=1)
        rows, block = rows[is_new], block[is_new]
        is_new = ~np.tril(block @ block.T == sizes[rows, None], -1).any(axis=1)
        kept, kept_sets = np.concatenate([kept, rows[is_new]]), np.concatenate([kept_sets, block[is_new]])
    return np.sort(kept)
