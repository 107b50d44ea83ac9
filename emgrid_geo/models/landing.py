"""A landing place as a value: where it is, how high, what it is, and how that is known."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from emgrid_geo.base.arrays import XY, Bools, Floats, Ints, Texts, compass
from emgrid_geo.city.obstacles.built import Built
from emgrid_geo.city.obstacles.slopes import ground_under
from emgrid_geo.city.surface.measuring import SURFACE
from emgrid_geo.city.terrain.terrain import Terrain, ground_elevation
from emgrid_geo.models.ground import UNSAFE_GROUND, WALL_GAP_M

GROUND_DOUBT_M = 10.0
"""The real ground may lie this much higher than it is mapped, or than the flat ground that is assumed."""
LEVEL_M = 1.5
"""How much a measured surface may vary round a landing place. More finds more places, and rougher ones."""
HAZARDS = {
    "water": "on water",
    "bridge": "on a bridge",
    "motorway": "on a motorway",
    "railway": "on a railway",
    "structure": "beside a mast or the like",
    "wire": "under a wire",
    "trees": "among trees",
    "pitched_roof": "on a pitched roof",
    "uneven": "where the measured surface is not level and free",
}
"""What forbids a mission to take off or land, and how a sentence says it."""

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
    hazard
        Why no mission may take off or land there, as a key of `HAZARDS`. It is None at a safe place.
    ground_m
        The elevation of the bare ground. Under a roof, it is the ground from which the height counts.
    height_m
        How high above that ground the drone lands: 0, or the height of a roof or of a measured surface.
        It is NaN on a roof of unknown height.
    height_source
        How that height is known, as for buildings. It is None on ground that no surface measures.
    roof_doubt_m, ground_doubt_m
        How much higher the roof and the ground may really be. They are infinite where nothing bounds them.
    """

    xy: XY
    kind: Texts
    hazard: Texts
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
    measured_m = built.measured_round(xy, 0)[1]
    # A mapped roof that the surface does not show may have been built since, so its height stands.
    is_measured = measured_m > np.where(roof >= 0, LEVEL_M + built.ground_slack_m, 0)
    is_map_higher = (source != SURFACE) & (cautious_m > measured_m)
    cautious_m = np.where(is_measured & ~is_map_higher, measured_m, cautious_m)
    height_m[is_measured], source[is_measured] = measured_m[is_measured], SURFACE
    ground_m = ground_elevation(terrain, xy)
    # On a slope, a mapped height may count from any side of its building. Flights count on the lowest.
    mapped = np.flatnonzero((roof >= 0) & ~is_measured)
    lowest_m, highest_m = ground_under(terrain, built.shapes[roof[mapped]])
    base_m = ground_m.copy()
    base_m[mapped] = np.maximum(lowest_m, ground_m[mapped] - np.nan_to_num(height_m[mapped]))
    cautious_m[mapped] += np.maximum(highest_m - base_m[mapped], 0)
    return LandingPlaces(
        xy=xy,
        kind=kind,
        hazard=find_hazards(xy, kind, built),
        ground_m=base_m,
        height_m=height_m,
        height_source=source,
        roof_doubt_m=np.where(np.isnan(cautious_m), np.inf, cautious_m - np.nan_to_num(height_m)),
        ground_doubt_m=_ground_doubt(terrain, xy, ground_m),
    )


def find_hazards(xy: XY, kind: Texts, built: Built) -> Texts:
    """Return the key in `HAZARDS` of the gravest hazard at each point, or None. `kind` is its ground."""
    hazard = np.full(len(xy), None)
    lowest_m, highest_m = built.measured_round(xy, WALL_GAP_M)
    # What stands where the map has no roof may be the top of a tree, however level it measures.
    is_raised = (kind != "roof") & (highest_m > LEVEL_M + built.ground_slack_m)
    hazard[is_raised | (highest_m - lowest_m > LEVEL_M)] = "uneven"
    roofs = np.flatnonzero(kind == "roof")
    hazard[roofs[built.pitched_at(xy[roofs])]] = "pitched_roof"
    is_unsafe = np.isin(kind, list(UNSAFE_GROUND))
    hazard[is_unsafe] = kind[is_unsafe]
    return hazard


def _ground_doubt(terrain: Terrain | None, xy: XY, ground_m: Floats) -> Floats:
    """Allow for a slope too: the ground in a coarse source's cell may be as high as its uphill edge."""
    doubt_m = np.full(len(xy), GROUND_DOUBT_M)
    if terrain is None:
        return doubt_m
    for direction in compass(np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)):
        edge = xy + terrain.resolution_m / 2 * direction
        np.maximum(doubt_m, ground_elevation(terrain, edge) - ground_m, out=doubt_m)
    return np.where(np.isnan(terrain.heights(xy)), np.inf, doubt_m)
