"""A landing place as a value: where it is, how high, what it is, and how that is known."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from emgrid_geo.base.arrays import XY, Bools, Floats, Ints, Texts
from emgrid_geo.city.obstacles.built import Built
from emgrid_geo.city.terrain.terrain import Terrain, ground_elevation

GROUND_DOUBT_M = 10.0
"""The real ground may lie this much higher than it is mapped, or than the flat ground that is assumed."""
_DIRECTIONS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class LandingPlaces:
    """Places where a drone takes off or puts a parcel down, a row each. Heights are in metres.

    Attributes
    ----------
    xy
        Where it is, in the city's frame.
    kind
        What the drone lands on, as one of `ground.GROUND_KINDS`.
    ground_m
        The elevation of the bare ground.
    height_m
        How high above that ground the drone lands: 0, or the height of a roof. It is NaN if that is unknown.
    height_source
        How the height of a roof is known, as for buildings. It is None on the ground.
    roof_doubt_m, ground_doubt_m
        How much higher the roof and the ground may really be. They are infinite where nothing bounds them.
    """

    xy: XY
    kind: Texts
    ground_m: Floats
    height_m: Floats
    height_source: Texts
    roof_doubt_m: Floats
    ground_doubt_m: Floats

    def __len__(self) -> int:
        return len(self.xy)

    def __getitem__(self, rows: Ints | Bools | slice) -> LandingPlaces:
        return LandingPlaces(**{field.name: getattr(self, field.name)[rows] for field in fields(self)})

    @property
    def roof_m(self) -> Floats:
        """The height that flights count on. A roof of unknown height is 0 high, and all of it is in doubt."""
        return np.nan_to_num(self.height_m)

    @property
    def elevation_m(self) -> Floats:
        return self.ground_m + self.roof_m

    @property
    def doubt_m(self) -> Floats:
        """How much higher than `elevation_m` the drone may touch down.

        The two doubts do not add up, since a roof's cautious height already holds a margin.
        """
        return np.maximum(self.roof_doubt_m, self.ground_doubt_m - self.roof_m)


def find_landing_places(xy: XY, kind: Texts, built: Built, terrain: Terrain | None) -> LandingPlaces:
    """Work out how high a drone lands at each point. Depots and drops of every origin come through here."""
    roof = built.roofs_at(xy)
    on_roof = np.flatnonzero(roof >= 0)
    height_m, cautious_m, source = np.zeros(len(xy)), np.zeros(len(xy)), np.full(len(xy), None)
    height_m[on_roof], cautious_m[on_roof] = built.likely_m[roof[on_roof]], built.cautious_m[roof[on_roof]]
    source[on_roof] = built.height_sources[roof[on_roof]]
    ground_m = ground_elevation(terrain, xy)
    return LandingPlaces(
        xy=xy,
        kind=kind,
        ground_m=ground_m,
        height_m=height_m,
        height_source=source,
        roof_doubt_m=np.where(np.isnan(cautious_m), np.inf, cautious_m - np.nan_to_num(height_m)),
        ground_doubt_m=_ground_doubt(terrain, xy, ground_m),
    )


def _ground_doubt(terrain: Terrain | None, xy: XY, ground_m: Floats) -> Floats:
    """Allow for a slope too: the ground in a coarse source's cell may be as high as its uphill edge."""
    doubt_m = np.full(len(xy), GROUND_DOUBT_M)
    if terrain is None:
        return doubt_m
    for angle in np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False):
        edge = xy + terrain.resolution_m / 2 * np.array([np.cos(angle), np.sin(angle)])
        np.maximum(doubt_m, ground_elevation(terrain, edge) - ground_m, out=doubt_m)
    return np.where(np.isnan(terrain.heights(xy)), np.inf, doubt_m)
