"""Hold each layer of a surface against the terrain and the map, to learn how far it can be trusted."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely

from emgrid_geo.base.arrays import Geometries
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.surface.runs import Runs, running_totals
from emgrid_geo.city.surface.surface import COARSEST_M, STANDING_M, Surface, SurfaceLayer
from emgrid_geo.city.terrain.terrain import ground_elevation
from emgrid_geo.readers.elevations.height_file import ABOVE_GROUND
from emgrid_geo.readers.elevations.patches import Patch

_SAMPLED_CELLS, _SAMPLED_BUILDINGS = 10_000, 400
_SAME_LEVEL_M = 3.0
"""On bare ground, a surface and a fine terrain agree to within this."""
_BURIED_SHARE = 0.25
"""A few cells lie under the terrain in cuttings and beside walls. More than this share is an error."""
_FARTHEST_SHIFT_M = 10.0
_NOTABLE_SHIFT_M, _NOTABLE_GAIN = 2.5, 0.02
"""A shift is reported from this length, if it puts this much more of the footprints on something standing."""
_ROOFED_SHARE, _ENOUGH_BUILDINGS = 0.6, 5
"""A layer holds the buildings if this share of their footprints stands, and lacks them if so many fail."""
_STANDING_SHARE, _SURELY_STANDING_M = 0.01, 15.0
"""Without footprints, a layer differs from bare ground if this share stands, or anything is this tall."""


@dataclass(frozen=True)
class _Fit:
    """How a layer fits a sample of the map's footprints, once it is shifted to fit best."""

    buildings: int = 0
    standing_share: float = 0.0
    shift_m: tuple[float, float] | None = None


def judge_layers(surface: Surface, footprints: Geometries) -> tuple[list[bool], tuple[float, float] | None]:
    """Tell which layers show the buildings and how they are shifted, and warn of what that means.

    Raises
    ------
    InputError
        If a layer lies under the terrain.
    """
    verdicts, shifts = [], []
    for layer, heights in zip(surface.layers, surface.above_ground, strict=True):
        _check_level(layer, surface)
        if layer.resolution_m > COARSEST_M:
            verdicts.append(False)
            warn(
                f"The cells of {layer.name} are {layer.resolution_m:.0f} m wide, which hides towers. What it "
                "shows is avoided, but it gives no building a height and clears no route."
            )
            continue
        fit = _fit(heights, footprints, surface)
        verdicts.append(_shows_buildings(layer, heights, fit, surface))
        if verdicts[-1] and fit.shift_m:
            shifts.append(fit.shift_m)
            _warn_of_shift(layer, *fit.shift_m)
    _warn_of_missing_buildings(surface, verdicts)
    return verdicts, next(iter(shifts), None)


def _check_level(layer: SurfaceLayer, surface: Surface) -> None:
    if layer.is_above_ground:
        if (least_m := float(np.nanmin(layer.values))) > _SAME_LEVEL_M and not np.isnan(layer.values).any():
            warn(
                f"Even the lowest part of {layer.name} is {least_m:,.0f} m high. If its heights count from "
                f"sea level, leave out the ending :{ABOVE_GROUND}.",
                Rank.DECISIVE,
            )
        return
    if surface.terrain is None or surface.terrain.from_surface:
        return
    step = math.ceil(math.sqrt(layer.values.size / _SAMPLED_CELLS))
    rows, columns = step * np.array(np.nonzero(np.isfinite(layer.values[::step, ::step])))
    xy = layer.patch.grid.points_at(np.column_stack([columns, rows]) + 0.5, surface.frame)
    is_known = np.isfinite(surface.terrain.heights(xy))
    values, ground = layer.values[rows, columns][is_known], ground_elevation(surface.terrain, xy[is_known])
    if not len(values):
        return
    # A coarse terrain holds part of the roofs and trees, so it may lie well above the streets.
    tolerance_m = _SAME_LEVEL_M + 2 * surface.ground_slack_m
    is_buried = (values < ground - tolerance_m) | ((np.abs(values) < 0.5) & (ground > STANDING_M))
    if is_buried.mean() > _BURIED_SHARE:
        name = layer.sources[0]
        raise InputError(
            f"{is_buried.mean():.0%} of {layer.name} lies under the terrain, by "
            f"{np.median((ground - values)[is_buried]):,.0f} m or so. If its heights count from the ground, "
            f"give it as {name}:{ABOVE_GROUND}. Otherwise check that both have the same unit and datum, and "
            "that its voids are declared as NoData."
        )
    if (least_m := float(np.quantile(values - ground, 0.02))) > tolerance_m:
        warn(
            f"Even the lowest parts of {layer.name} lie {least_m:,.0f} m above the terrain, and count as "
            "standing on it. Check that both have the same unit and datum.",
            Rank.DECISIVE,
        )


def _fit(heights: Patch, footprints: Geometries, surface: Surface) -> _Fit:
    grid, frame = heights.grid, surface.frame
    footprints = footprints[shapely.STRtree(footprints).query(grid.outline(frame), "contains")]
    sample = footprints[:: math.ceil(len(footprints) / _SAMPLED_BUILDINGS) or 1]
    runs = Runs.inside(sample, lambda xy: grid.cells_at(xy, frame))
    known = runs.count(running_totals(~np.isnan(heights.elevation)), grid.shape)
    if not known.any():
        return _Fit()
    standing = running_totals(heights.elevation >= surface.roof_m)
    reaches = [round(_FARTHEST_SHIFT_M / size) for size in grid.cell_size(frame)]
    moves = sorted(
        product(*(range(-reach, reach + 1) for reach in reaches)), key=lambda move: math.hypot(*move)
    )
    shares = np.array([runs.moved(*move).count(standing, grid.shape).sum() for move in moves]) / known.sum()
    start, end = grid.points_at(np.array([(0, 0), moves[shares.argmax()][::-1]]), frame)
    east, north = (end - start).tolist()
    is_shifted = math.hypot(east, north) >= _NOTABLE_SHIFT_M and shares.max() - shares[0] >= _NOTABLE_GAIN
    count = int(np.count_nonzero(known))
    return _Fit(
        count, float(shares.max()), (east, north) if is_shifted and count >= _ENOUGH_BUILDINGS else None
    )


def _shows_buildings(layer: SurfaceLayer, heights: Patch, fit: _Fit, surface: Surface) -> bool:
    if fit.standing_share >= _ROOFED_SHARE:
        return True
    # Without footprints, nothing tells a canopy model from one that holds the buildings too.
    if fit.buildings >= _ENOUGH_BUILDINGS or layer.is_above_ground:
        return False
    known = heights.elevation[~np.isnan(heights.elevation)] - surface.ground_slack_m
    return len(known) > 0 and bool(
        (known >= STANDING_M).mean() >= _STANDING_SHARE or known.max() >= _SURELY_STANDING_M
    )


def _warn_of_shift(layer: SurfaceLayer, east: float, north: float) -> None:
    ways = ((east, "east" if east > 0 else "west"), (north, "north" if north > 0 else "south"))
    where = " and ".join(f"{abs(metres):.0f} m {way}" for metres, way in ways if abs(metres) >= 0.5)
    warn(
        f"The map and {layer.name} are shifted against each other: it shows the buildings {where} of their "
        "outlines. Routes keep clear of both, but one of them is that far from where a drone will find it.",
        Rank.DECISIVE,
    )


def _warn_of_missing_buildings(surface: Surface, verdicts: list[bool]) -> None:
    for layer, shows_buildings in zip(surface.layers, verdicts, strict=True):
        is_canopy_beside_roofs = layer.is_above_ground and any(verdicts)
        if not shows_buildings and not is_canopy_beside_roofs and layer.resolution_m <= COARSEST_M:
            warn(
                f"{layer.name} does not seem to hold the buildings, or the map has none to confirm it. What "
                "it shows is avoided, but it gives no building a height and clears no route. The bare "
                f"ground belongs in {option('terrain')}, and a canopy model beside a surface model."
            )
