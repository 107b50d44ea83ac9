"""Make a problem smaller without changing its answer."""

import math
import zlib

import numpy as np

from emgrid_geo.base.arguments import Numbers
from emgrid_geo.base.arrays import Bools, Floats, Ints
from emgrid_geo.location.deadline import Deadline, blocks

_SETS_AT_ONCE = 256
"""Larger batches multiply more quickly, but compare more sets that an earlier one would have ruled out."""
_TRANSPOSED_AT_ONCE = 1 << 19
"""The cells of a block. Wider blocks write longer runs of the table, but leave the processor's cache."""


class ReducedCosts:
    """A p-median's costs in the form that the searches take, with equal customers merged.

    Attributes
    ----------
    table
        By `[site, merged customer]`, the weighted cost above the customer's least, with the fixed sites open.
        A forbidden pair costs more than any choice without one.
    offset
        The weighted sum of the least costs, which every choice pays on top.
    worst_total, forbidden_cost
        No choice without a forbidden pair has a higher total of the table, and what such a pair costs there.
    weight
        The weight of all customers.
    scales
        The merged customers' weights. One without weight may still need a site, so it gets the mean.
    """

    def __init__(self, costs: Numbers, weights: Floats, fixed: Ints, *, merge: bool = True) -> None:
        rows, self._merged_into = _distinct_rows(costs) if merge else (np.arange(len(costs)),) * 2
        merged = np.bincount(self._merged_into, weights)
        self.table, least = np.empty((costs.shape[1], len(rows))), np.empty(len(rows))
        worst_total, self.has_forbidden = 0.0, False
        for part in blocks(len(rows), costs.shape[1], cells=_TRANSPOSED_AT_ONCE):
            block = costs[rows[part]].astype(np.float64, copy=False)
            if len(fixed):
                np.minimum(block, block[:, fixed].min(axis=1, keepdims=True), out=block)
            least[part] = block.min(axis=1)
            block -= least[part, None]
            allowed = block < np.inf
            is_plain = bool(allowed.all())
            np.multiply(block, merged[part, None], out=block, where=is_plain or allowed)
            worst_total += float(block.max(axis=1, where=is_plain or allowed, initial=0).sum())
            self.has_forbidden |= not is_plain
            self.table[:, part] = block.T
        self.worst_total, self.forbidden_cost = worst_total, math.ceil(2 * worst_total + 1)
        if self.has_forbidden:
            np.minimum(self.table, float(self.forbidden_cost), out=self.table)
        self._least = weights * least[self._merged_into]
        self.offset, self.weight = float(self._least.sum()), float(weights.sum())
        self.scales = np.where(merged > 0, merged, merged.mean() or 1)
        shares = np.where(merged[self._merged_into] > 0, weights, 1.0)
        self._shares = shares / np.bincount(self._merged_into, shares)[self._merged_into]

    def restore(self, multipliers: Floats) -> Floats:
        """Convert the table's multipliers to those of the given customers and their weighted costs."""
        return np.asarray(self._least + self._shares * multipliers[self._merged_into])


def maximal_sets(sets: Bools, deadline: Deadline) -> Ints:
    """Find the rows that lie within no other, one of each. At the deadline the untested ones are all kept."""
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


def _distinct_rows(matrix: Numbers) -> tuple[Ints, Ints]:
    """Find one row of each kind, and for every row the position of its kind among them."""
    first_with: dict[int, int] = {}
    stand_in = np.arange(len(matrix))
    for number, row in enumerate(matrix):
        first = first_with.setdefault(zlib.crc32(row.tobytes()), number)
        if first != number and np.array_equal(row, matrix[first]):
            stand_in[number] = first
    return np.unique(stand_in, return_inverse=True)
