"""Decide where flights pass under a zone, where they pass over it, and where it blocks them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.arrays import Bools, Floats
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.city.obstacles.slopes import lift_over_roofs
from emgrid_geo.city.terrain.cells import Cells
from emgrid_geo.city.terrain.envelope import ground_envelope, spread
from emgrid_geo.readers.geozones import volumes
from emgrid_geo.readers.geozones.volumes import Volume
from emgrid_geo.readers.rasters import Raster

if TYPE_CHECKING:
    from emgrid_geo.city.city import City

BLOCKS = "blocks"
BLOCKS_PARTLY = "blocks_partly"
CAPS_HEIGHT = "caps_height"
AUTHORISED = "authorised"
ABOVE = "above"
BELOW = "below"
FREE = "free"

_REASONS = {
    BLOCKS: "Flights cannot pass under or over it.",
    BLOCKS_PARTLY: "It is closed where the ground leaves no room to pass under or over it.",
    CAPS_HEIGHT: "Flights stay under it.",
    AUTHORISED: "Routes may enter it, and list it among their authorisations.",
    ABOVE: "It lies above the ceiling.",
    BELOW: "Flights pass over it, but do not take off or land in it.",
    FREE: "It sets no restriction.",
}
NEED_PERMISSION = (volumes.AUTHORISATION, volumes.CONDITIONAL)

# How far each datum may lie from sea level: the geoid's greatest height, and about 35 hPa of weather.
_DATUM_ERROR_M = {"ground": 0.0, "sea": 0.0, "ellipsoid": 110.0, "pressure": 300.0}
_HIGHEST_TOWN_M = 5_200.0
_NOWHERE = shapely.Polygon()
_GROUND_SAMPLES = 40
"""The ground under a zone is sampled this often each way. A miss only makes the zone count as wider."""


class Limits(NamedTuple):
    """A volume's floor and top in metres, each either relative to the ground or above sea level."""

    floor: float
    floor_is_relative: bool
    top: float
    top_is_relative: bool

    def over(self, ground: Any) -> tuple[Any, Any]:
        """Give the elevations of the floor and the top where the ground has this elevation."""
        sea = np.zeros_like(ground)
        return (
            self.floor + (ground if self.floor_is_relative else sea),
            self.top + (ground if self.top_is_relative else sea),
        )


_EVERY_HEIGHT = Limits(0.0, True, math.inf, True)


@dataclass(frozen=True, eq=False)
class Ruling:
    """What one volume means for flights."""

    volume: Volume
    limits: Limits
    verdict: str
    closed: BaseGeometry = _NOWHERE
    no_landing: BaseGeometry = _NOWHERE
    needs_terrain: bool = False

    @property
    def reason(self) -> str:
        sentences = [
            _REASONS[self.verdict],
            *(f"{each[0].upper()}{each[1:]}." for each in (*self.volume.doubts, *self.volume.assumptions)),
        ]
        if self.needs_terrain:
            sentences.append("Without terrain, its limits above sea level cannot be placed.")
        return " ".join(sentences)


class _Blocks(NamedTuple):
    """Extremes of the ground in and beside square blocks, which are at least one step of a route wide."""

    cells: Cells
    highest: Raster
    lowest: Raster
    relief: Raster
    """The most by which a flight must exceed its altitude, to clear the ground and the roofs beside it."""


@dataclass(frozen=True, eq=False)
class Judge:
    """Gives verdicts for flights in one city, under one set of rules."""

    city: City
    rules: FlightRules

    def rule_on(self, volume: Volume) -> Ruling:
        """Give the verdict on a volume whose outline is in the city's frame."""
        limits, needs_terrain = self._limits(volume)
        altitude = self.rules.altitude
        if volume.type == volumes.FREE:
            return Ruling(volume, limits, FREE)
        volume, limits = self._above_ground(volume, limits)
        blocks = self._blocks_under(volume.shape)
        is_inside = _touched(volume.shape, blocks.cells)
        # Both are heights above the ground of each block.
        room = limits.floor - (blocks.relief if limits.floor_is_relative else blocks.highest).astype(float)
        lowest = blocks.lowest.astype(float)
        top = np.full_like(lowest, limits.top) if limits.top_is_relative else limits.top - lowest
        is_met = (room < altitude) & (top > 0)
        is_closed = is_met & (top >= altitude)
        if not is_met[is_inside].any():
            floor = limits.floor if limits.floor_is_relative else room[is_inside].min()
            is_above = floor >= self.rules.effective_ceiling
            return Ruling(volume, limits, ABOVE if is_above else CAPS_HEIGHT)
        if self.rules.authorised and volume.type in NEED_PERMISSION:
            return Ruling(volume, limits, AUTHORISED, needs_terrain=needs_terrain)
        closed = _part(volume.shape, is_closed, is_inside, blocks.cells)
        no_landing = _part(volume.shape, is_met & ~is_closed, is_inside, blocks.cells)
        verdict = BLOCKS if closed is volume.shape else BELOW if closed.is_empty else BLOCKS_PARTLY
        return Ruling(volume, limits, verdict, closed, no_landing, needs_terrain)

    def _limits(self, volume: Volume) -> tuple[Limits, bool]:
        """Widen the limits by the doubt in their datums. Also say whether terrain would narrow them."""
        lower, upper = volume.lower, volume.upper
        floor, top = (
            lower.metres - _DATUM_ERROR_M[lower.reference],
            upper.metres + _DATUM_ERROR_M[upper.reference],
        )
        limits = Limits(floor, lower.reference == "ground", top, upper.reference == "ground")
        if self.city.terrain is not None:
            return limits, False
        floor = floor if limits.floor_is_relative else max(0.0, floor - _HIGHEST_TOWN_M)
        top = top if limits.top_is_relative else math.inf
        is_placed = limits.floor_is_relative and limits.top_is_relative
        return Limits(floor, True, top, True), not is_placed

    def _above_ground(self, volume: Volume, limits: Limits) -> tuple[Volume, Limits]:
        """Widen a volume that the ground leaves no thickness, since no authority publishes an empty zone."""
        if math.isinf(limits.top):
            return volume, limits
        is_fixed = limits.floor_is_relative and limits.top_is_relative
        ground = np.zeros(1) if is_fixed else self._ground_under(volume.shape)
        floor, top = limits.over(ground)
        is_empty = top <= np.maximum(floor, ground)
        if is_empty.all():
            where = "the ground" if (top <= ground).all() else "its floor"
            doubt, limits = f"its top lies under {where}, so it counts at every height", _EVERY_HEIGHT
        elif (top <= ground).any():
            doubt = "its top lies under the ground in part of it, where it closes nothing"
        else:
            return volume, limits
        return replace(volume, doubts=(*volume.doubts, doubt)), limits

    def _ground_under(self, shape: BaseGeometry) -> Floats:
        """Sample the elevation of the part of a shape that the terrain covers, or else of the nearest."""
        terrain = self.city.terrain
        assert terrain is not None
        part = shapely.clip_by_rect(shape, *terrain.bounds) or shape
        west, south, east, north = part.bounds
        x, y = np.meshgrid(
            np.linspace(west, east, _GROUND_SAMPLES), np.linspace(south, north, _GROUND_SAMPLES)
        )
        is_inside = shapely.contains_xy(shape, x, y)
        x, y = np.vstack([np.column_stack([x[is_inside], y[is_inside]]), shapely.get_coordinates(part)]).T
        cells = terrain.cells
        rows = np.clip((cells.north - y) // cells.size, 0, cells.rows - 1).astype(int)
        columns = np.clip((x - cells.west) // cells.size, 0, cells.columns - 1).astype(int)
        return np.asarray(terrain.completed[rows, columns], dtype=float)

    def _blocks_under(self, shape: BaseGeometry) -> _Blocks:
        cells, *rasters = self._blocks
        west, south, east, north = shape.bounds
        corners = np.array(
            [[west - cells.west, cells.north - north], [east - cells.west, cells.north - south]]
        )
        (left, top), (right, bottom) = np.clip(
            corners // cells.size + [[-2], [2]], 0, [cells.columns - 1, cells.rows - 1]
        ).astype(int)
        corner = cells.west + left * cells.size, cells.north - top * cells.size
        window = Cells(*corner, cells.size, bottom - top + 1, right - left + 1)
        return _Blocks(window, *(raster[top : bottom + 1, left : right + 1] for raster in rasters))

    @cached_property
    def _blocks(self) -> _Blocks:
        if self.city.terrain is None:
            return _Blocks(Cells(0, 0, 1, 1, 1), *np.zeros((3, 1, 1), dtype=np.float32))
        envelope = ground_envelope(self.city.terrain, self.rules.clearance)
        cells, base = envelope.cells, lift_over_roofs(envelope, self.city, self.rules)
        width = round(envelope.step_m / cells.size) + 1

        def greatest(raster: Raster) -> Raster:
            for axis, count in enumerate(raster.shape):
                raster = np.maximum.reduceat(raster, np.arange(0, count, width), axis=axis)
            # One ring of blocks is for the steps of a route, and one for the smoothing of outlines.
            return spread(raster, 2)

        highest = greatest(base)
        return _Blocks(
            Cells(cells.west, cells.north, width * cells.size, *highest.shape),
            highest,
            -greatest(-envelope.lowest),
            greatest(base - envelope.lowest),
        )


def _touched(shape: BaseGeometry, cells: Cells) -> Bools:
    """Find the blocks under a shape. If it lies beyond them, they are the nearest, and all stand for it."""
    if (
        cells.rows * cells.columns > 1
        and (touched := np.isfinite(cells.burn([shape], [0], touched=True))).any()
    ):
        return touched
    return np.ones((cells.rows, cells.columns), dtype=bool)


def _part(shape: BaseGeometry, is_chosen: Bools, is_inside: Bools, cells: Cells) -> BaseGeometry:
    """Cut the chosen blocks out of a shape. Whatever lies beyond the blocks counts as chosen."""
    if is_chosen[is_inside].all():
        return shape
    if not is_chosen[is_inside].any():
        return _NOWHERE
    from rasterio.features import shapes

    outlines = shapes(np.ones(is_chosen.shape, dtype=np.uint8), mask=~is_chosen, transform=cells.transform)
    rest = shapely.union_all([shapely.geometry.shape(outline) for outline, _ in outlines])
    # Steps would give the airspace thousands of corners to route round.
    return shape.difference(shapely.make_valid(rest.simplify(0.95 * cells.size), method="structure"))
