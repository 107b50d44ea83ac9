"""Judge from building heights, or from the best evidence in their place, where a city is urban."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Bools, Floats
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.obstacles.rules import DEFAULT_ALTITUDE_M, HEADROOM_M
from emgrid_geo.city.streets.lattice import Lattice, compass_name
from emgrid_geo.city.streets.street_grid import street_pieces

TALL_M = DEFAULT_ALTITUDE_M - HEADROOM_M

_URBAN_SHARE = 0.10
"""Land is urban where this share of the footprint is tall."""
_GUESSED_URBAN_SHARE = 0.25
"""The same where most heights are guessed."""
_LEAST_CONTRAST = 4.0
_LEAST_SIDE_SHARE = 0.12
_LEAST_TALL_SIDE_SHARE = 0.05
_LEAST_KNOWN_SHARE = 0.25
_SOUND_KNOWN_SHARE = 0.5
_LEAST_KNOWN = 4
_LARGE_M2 = 300.0
_CELL_M = 100.0
_DOWNTOWN_COVER = 0.25
"""In a downtown, buildings that could be tall cover this share of the land."""
_URBAN_STREETS_KM_A_KM2 = 12.0


@dataclass(frozen=True, eq=False)
class Footprints:
    """The buildings in the area: centre, ground area, height (NaN where unknown), and if it may be tall."""

    xy: XY
    area: Floats
    height: Floats
    could_be_tall: Bools


@dataclass(frozen=True, eq=False)
class HeightSplit:
    """The land to the right of `across`, looking along `lattice`, is urban. It is infinite if all is one."""

    lattice: Lattice
    across: float
    evidence: str

    @classmethod
    def undivided(cls, evidence: str, *, is_urban: bool) -> HeightSplit:
        return cls(Lattice(0), -np.inf if is_urban else np.inf, evidence)


@dataclass(frozen=True, eq=False)
class _Skyline:
    """Footprints with the probability that each is tall, and the share of tall ones that makes land urban."""

    xy: XY
    area: Floats
    tall: Floats
    urban_share: float
    wording: str


def footprints(city: City) -> Footprints:
    """List the buildings. Each is as high as its highest part, and a part without a building is one."""
    buildings = city.metric.buildings
    shapes, is_part = buildings.geometry.to_numpy(), buildings["part"].to_numpy(dtype=bool)
    heights = buildings["height_m"].to_numpy(dtype=float, copy=True)
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    part, outline = shapely.STRtree(shapely.point_on_surface(shapes[parts])).query(
        shapes[outlines], predicate="contains"
    )[::-1]
    np.fmax.at(heights, outlines[outline], heights[parts[part]])
    could_be_tall = ~(np.where(np.isnan(heights), buildings["obstacle_height_m"], heights) < TALL_M)
    centres = shapely.centroid(shapes)
    xy = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    counts = np.asarray(shapely.intersects_xy(city.metric.area, *xy.T))
    counts[parts[part]] = False
    return Footprints(xy[counts], shapely.area(shapes[counts]), heights[counts], could_be_tall[counts])


def split_by_heights(city: City, list_choices: Callable[[], list[Lattice]]) -> HeightSplit:
    """Find the column that best parts low buildings on its left from tall ones on its right.

    `list_choices` gives the lattices whose columns are on offer. It is slow, and called only if need be.
    """
    buildings = footprints(city)
    if not buildings.area.sum():
        return _split_by_streets(city)
    is_known = ~np.isnan(buildings.height)
    known_share = float(buildings.area[is_known].sum() / buildings.area.sum())
    coverage = f"heights known for {is_known.sum():,} of {counted(len(is_known), 'building')}"
    is_guess = is_known.sum() < _LEAST_KNOWN or known_share < _LEAST_KNOWN_SHARE
    if is_guess:
        skyline = _guess_skyline(buildings)
    else:
        tall = (buildings.height[is_known] >= TALL_M).astype(float)
        wording = f"is {TALL_M:g} m or taller"
        skyline = _Skyline(buildings.xy[is_known], buildings.area[is_known], tall, _URBAN_SHARE, wording)
    split = _best_split(skyline, city.metric.area, list_choices)
    if is_guess:
        outcome = {np.inf: "all open", -np.inf: "all urban"}.get(split.across, "divided along one street")
        warn(
            f"There are too few heights to place the border ({coverage}, {known_share:.0%} of their "
            f"footprint). Going by the size and density of the buildings, the area is taken as {outcome}. "
            f"Give {option('border')} to decide this yourself, or supply heights with {option('buildings')}."
        )
    elif known_share < _SOUND_KNOWN_SHARE:
        warn(
            f"The border rests on {coverage}, {known_share:.0%} of their footprint. "
            f"Check it, or give {option('border')}."
        )
    return HeightSplit(split.lattice, split.across, f"{split.evidence}; {coverage}")


def _split_by_streets(city: City) -> HeightSplit:
    """Without buildings, dense streets are the only sign of a town, and the safer place to fly in it."""
    density = 1000 * street_pieces(city).metres_inside / city.metric.area.area
    is_urban = density >= _URBAN_STREETS_KM_A_KM2
    evidence = f"no buildings are mapped, and there are {density:.1f} km of streets to a km²"
    warn(
        f"Heights cannot place the border: {evidence}. The area is taken as all "
        f"{'urban' if is_urban else 'open'}. Give {option('border')} to decide this yourself."
    )
    return HeightSplit.undivided(evidence, is_urban=is_urban)


def _guess_skyline(buildings: Footprints) -> _Skyline:
    """Take the unknown buildings of a downtown to be tall as often as the large ones of known height are."""
    is_known, is_tall = ~np.isnan(buildings.height), buildings.height >= TALL_M
    is_sample = is_known & (buildings.area >= _LARGE_M2)
    likelihood = ((is_tall & is_sample).sum() + 1) / (is_sample.sum() + 2)  # Laplace's rule of succession
    x, y = ((buildings.xy - buildings.xy.min(axis=0)) // _CELL_M).astype(int).T + 1
    cover = np.zeros((x.max() + 2, y.max() + 2))
    np.add.at(cover, (x, y), buildings.area * buildings.could_be_tall / _CELL_M**2)
    for axis in (0, 1):
        cover = (cover + np.roll(cover, 1, axis) + np.roll(cover, -1, axis)) / 3
    in_downtown = buildings.could_be_tall & (cover[x, y] >= _DOWNTOWN_COVER)
    tall = np.where(is_known, is_tall, likelihood * in_downtown)
    wording = f"is likely to be {TALL_M:g} m or taller"
    return _Skyline(buildings.xy, buildings.area, tall, _GUESSED_URBAN_SHARE, wording)


def _best_split(
    skyline: _Skyline, area: BaseGeometry, list_choices: Callable[[], list[Lattice]]
) -> HeightSplit:
    if _may_have_tall_side(skyline):
        splits = [split for lattice in list_choices() for split in _splits(lattice, skyline, area)]
        if splits:
            return max(splits, key=lambda ranked: ranked[0])[1]
    share = float(np.average(skyline.tall, weights=skyline.area))
    is_urban = share >= skyline.urban_share
    reason = "and no column parts it from a low side" if is_urban else f"under {skyline.urban_share:.0%}"
    return HeightSplit.undivided(
        f"{share:.0%} of the footprint {skyline.wording}, {reason}", is_urban=is_urban
    )


def _least_tall_side_m2(skyline: _Skyline) -> float:
    """A few towers at the edge of a large city do not make a side of it."""
    return _LEAST_TALL_SIDE_SHARE * float(skyline.area.sum())


def _may_have_tall_side(skyline: _Skyline) -> bool:
    return bool(skyline.tall @ skyline.area >= skyline.urban_share * _least_tall_side_m2(skyline))


def _splits(
    lattice: Lattice, skyline: _Skyline, area: BaseGeometry
) -> list[tuple[tuple[float, float], HeightSplit]]:
    """Return the best column with a low left and a tall right, if there is one, after its rank."""
    across = lattice.from_map(skyline.xy)[:, 0]
    strip, strips = np.searchsorted(lattice.cols, across), len(lattice.cols) + 1
    ground = np.cumsum(np.bincount(strip, skyline.area, strips))
    tall = np.cumsum(np.bincount(strip, skyline.area * skyline.tall, strips))
    left, right = ground[:-1], ground[-1] - ground[:-1]
    low, high = tall[:-1] / np.maximum(left, 1), (tall[-1] - tall[:-1]) / np.maximum(right, 1)
    parts = (left > 0) & (right >= _least_tall_side_m2(skyline))
    parts &= (low < skyline.urban_share) & (high >= skyline.urban_share) & (high >= _LEAST_CONTRAST * low)
    purity = np.round(left * _log_likelihood(low) + right * _log_likelihood(high))
    # Of equally good columns the one nearest the towers wins: empty land is open.
    for col in sorted(np.flatnonzero(parts), key=lambda col: (-purity[col], -col)):
        position = float(lattice.cols[col])
        if 1 - area.intersection(lattice.right_of(position, area)).area / area.area >= _LEAST_SIDE_SHARE:
            evidence = (
                f"{high[col]:.0%} of the footprint to the {compass_name(lattice.bearing + 90)} "
                f"{skyline.wording}, {low[col]:.0%} to the {compass_name(lattice.bearing - 90)}"
            )
            return [((purity[col], -right[col]), HeightSplit(lattice, position, evidence))]
    return []


def _log_likelihood(share: Floats) -> Floats:
    """Per square metre, of a side on which each is tall with this probability."""
    share = np.clip(share, 1e-12, 1 - 1e-12)
    return share * np.log(share) + (1 - share) * np.log(1 - share)
