"""What building heights say about where the city is urban."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import XY, Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.text import counted
from emgrid_geo.city.city import City
from emgrid_geo.city.lattice import Lattice, compass_name
from emgrid_geo.city.obstacles import DEFAULT_ALTITUDE_M, HEADROOM_M

TALL_M = DEFAULT_ALTITUDE_M - HEADROOM_M

_URBAN_SHARE = 0.10
"""Land is urban where this share of the footprint is tall."""
_LEAST_CONTRAST = 4.0
_LEAST_SIDE_SHARE = 0.12
_LEAST_KNOWN_SHARE = 0.25
_SOUND_KNOWN_SHARE = 0.5
_LEAST_KNOWN = 4


@dataclass(frozen=True, eq=False)
class Footprints:
    """The buildings in the area: centre, ground area, and height (NaN where unknown)."""

    xy: XY
    area: Floats
    height: Floats


@dataclass(frozen=True, eq=False)
class HeightSplit:
    """The land to the right of `across`, looking along `lattice`, is urban. It is infinite if all is one."""

    lattice: Lattice
    across: float
    evidence: str


def footprints(city: City) -> Footprints:
    """A building is as high as its highest part; a part without a building counts as one."""
    buildings = city.metric.buildings
    shapes, is_part = buildings.geometry.to_numpy(), buildings["part"].to_numpy(dtype=bool)
    heights = buildings["height_m"].to_numpy(dtype=float, copy=True)
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    part, outline = shapely.STRtree(shapely.point_on_surface(shapes[parts])).query(
        shapes[outlines], predicate="contains"
    )[::-1]
    np.fmax.at(heights, outlines[outline], heights[parts[part]])
    centres = shapely.centroid(shapes)
    xy = np.column_stack([shapely.get_x(centres), shapely.get_y(centres)])
    counts = np.asarray(shapely.intersects_xy(city.metric.area, *xy.T))
    counts[parts[part]] = False
    return Footprints(xy[counts], shapely.area(shapes[counts]), heights[counts])


def split_by_heights(city: City, choices: list[Lattice]) -> HeightSplit:
    """The column, among those of the `choices`, that best parts low on its left from tall on its right."""
    every = footprints(city)
    is_known = ~np.isnan(every.height)
    coverage = _check_coverage(every, int(is_known.sum()), float(every.area[is_known].sum()))
    known = Footprints(every.xy[is_known], every.area[is_known], every.height[is_known])
    splits = [split for lattice in choices for split in _splits(lattice, known, city.metric.area)]
    if splits:
        _, split = max(splits, key=lambda ranked: ranked[0])
        return HeightSplit(split.lattice, split.across, f"{split.evidence}; {coverage}")
    share = float(np.average(known.height >= TALL_M, weights=known.area))
    is_urban = share >= _URBAN_SHARE
    reason = "and no column parts it from a low side" if is_urban else f"under {_URBAN_SHARE:.0%}"
    evidence = f"{share:.0%} of the footprint is {TALL_M:g} m or taller, {reason}; {coverage}"
    return HeightSplit(choices[0], -np.inf if is_urban else np.inf, evidence)


def _check_coverage(every: Footprints, known: int, known_area: float) -> str:
    if not len(every.area):
        raise InputError(
            f"The area has no buildings, so heights cannot place the border. "
            f"Give {option('border')} as a line, river, all-urban or all-open."
        )
    share = known_area / float(every.area.sum())
    coverage = f"heights known for {known:,} of {counted(len(every.area), 'building')}"
    if known < _LEAST_KNOWN or share < _LEAST_KNOWN_SHARE:
        raise InputError(
            f"Too few heights to place the border: {coverage}, {share:.0%} of their footprint. "
            f"Give {option('border')} as a line, river, all-urban or all-open. "
            f"Or supply heights with {option('buildings')}."
        )
    if share < _SOUND_KNOWN_SHARE:
        warn(
            f"The border rests on {coverage}, {share:.0%} of their footprint. "
            f"Check it, or give {option('border')}."
        )
    return coverage


def _splits(
    lattice: Lattice, known: Footprints, area: BaseGeometry
) -> list[tuple[tuple[float, float], HeightSplit]]:
    """The best column with a low left and a tall right, if there is one, after its rank."""
    across = lattice.from_map(known.xy)[:, 0]
    strip, strips = np.searchsorted(lattice.cols, across), len(lattice.cols) + 1
    ground = np.cumsum(np.bincount(strip, known.area, strips))
    tall = np.cumsum(np.bincount(strip, known.area * (known.height >= TALL_M), strips))
    left, right = ground[:-1], ground[-1] - ground[:-1]
    low, high = tall[:-1] / np.maximum(left, 1), (tall[-1] - tall[:-1]) / np.maximum(right, 1)
    parts = (left > 0) & (low < _URBAN_SHARE) & (high >= _URBAN_SHARE) & (high >= _LEAST_CONTRAST * low)
    purity = np.round(left * _log_likelihood(low) + right * _log_likelihood(high))
    # Of equally good columns the one nearest the towers wins: empty land is open.
    for col in sorted(np.flatnonzero(parts), key=lambda col: (-purity[col], -col)):
        position = float(lattice.cols[col])
        if 1 - area.intersection(lattice.right_of(position, area)).area / area.area >= _LEAST_SIDE_SHARE:
            evidence = (
                f"{high[col]:.0%} of the footprint to the {compass_name(lattice.bearing + 90)} is "
                f"{TALL_M:g} m or taller, {low[col]:.0%} to the {compass_name(lattice.bearing - 90)}"
            )
            return [((purity[col], -right[col]), HeightSplit(lattice, position, evidence))]
    return []


def _log_likelihood(share: Floats) -> Floats:
    """Per square metre, of a side on which each is tall with this probability."""
    share = np.clip(share, 1e-12, 1 - 1e-12)
    return share * np.log(share) + (1 - share) * np.log(1 - share)
