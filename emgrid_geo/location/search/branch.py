"""A part of the search space: sites that are open, sites that may open, and groups that need one."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from emgrid_geo.base.arrays import Bools, Floats, Ints

NO_GROUP = -1


@dataclass(frozen=True)
class Branch:
    """`groups` labels each of `sites`. At least one site of every group must open."""

    opened: Ints
    sites: Ints
    groups: Ints
    prices: Floats
    """One a customer: where the relaxation starts."""
    bound: float

    def members(self) -> list[Ints]:
        """For each group, its positions in `sites`."""
        return [np.flatnonzero(self.groups == label) for label in np.unique(self.groups[self.groups >= 0])]

    def closing(self, closed: Bools) -> Branch:
        """No group may lose all its sites. One that is down to a single site opens it."""
        rest = replace(self, sites=self.sites[~closed], groups=self.groups[~closed])
        sizes = np.bincount(rest.groups - NO_GROUP)[rest.groups - NO_GROUP]
        return rest.opening((sizes == 1) & (rest.groups != NO_GROUP))

    def opening(self, opened: Bools) -> Branch:
        if not opened.any():
            return self
        groups = np.where(np.isin(self.groups, self.groups[opened]), NO_GROUP, self.groups)
        return replace(
            self,
            opened=np.concatenate([self.opened, self.sites[opened]]),
            sites=self.sites[~opened],
            groups=groups[~opened],
        )

    def needing_one_of(self, wanted: Bools) -> Branch:
        """`wanted` lies within one group, which it makes redundant, or outside all."""
        if wanted.sum() == 1:
            return self.opening(wanted)
        groups = np.where(self.groups == self.groups[wanted][0], NO_GROUP, self.groups)
        groups[wanted] = self.groups.max() + 1
        return replace(self, groups=groups)
