"""Group points with their neighbours, so that one of each group can stand for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from emgrid_geo.base.arrays import XY, Floats, Ints


@dataclass(frozen=True)
class Clusters:
    """Groups of about equally many points, each halved across its longer side as in a k-d tree."""

    label: Ints
    """The group of each point."""
    middles: Ints
    """For each group, its point nearest to the centre."""

    @classmethod
    def of(cls, xy: XY, most: int) -> Clusters:
        """Make at most so many groups. If there are no more points than that, each is its own."""
        rows = np.arange(len(xy))
        if len(xy) <= most:
            return cls(rows, rows)
        label = np.zeros(len(xy), dtype=np.int64)
        halvings = int(np.log2(most))
        for _ in range(halvings):
            offsets = _from_centres(xy, label)
            axis = np.argmax([np.bincount(label, each**2) for each in offsets.T], axis=0)
            half = 2 * label + (offsets[rows, axis[label]] > 0)
            label = (np.cumsum(np.bincount(half) > 0) - 1)[half]
        order = np.lexsort((np.hypot(*_from_centres(xy, label).T), label))
        return cls(label, order[np.flatnonzero(np.diff(label[order], prepend=-1))])

    def with_apart(self, points: Ints) -> Clusters:
        """Give each of some points a group of its own, unless it is the middle of one already."""
        points, label = np.setdiff1d(points, self.middles), self.label.copy()
        label[points] = len(self.middles) + np.arange(len(points))
        return Clusters(label, np.concatenate([self.middles, points]))

    def totals(self, values: Floats) -> Floats:
        return np.bincount(self.label, values).astype(np.float64)

    def members(self) -> list[Ints]:
        return np.split(np.argsort(self.label, kind="stable"), np.cumsum(np.bincount(self.label))[:-1])

    def leaders(self, values: Floats) -> Ints:
        """Give the point with the greatest value in each group, the greatest first."""
        order = np.argsort(-values, kind="stable")
        return order[np.sort(np.unique(self.label[order], return_index=True)[1])]


def straight_metres(these: XY, those: XY) -> Floats:
    """Measure the straight line between every pair, as `[this, that]`."""
    east, north = (these[:, axis, None] - those[:, axis] for axis in (0, 1))
    return np.asarray(np.sqrt(east * east + north * north))


def _from_centres(xy: XY, label: Ints) -> XY:
    centres = np.column_stack([np.bincount(label, axis) / np.bincount(label) for axis in xy.T])
    return xy - centres[label]
