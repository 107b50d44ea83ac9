"""What a drone must not touch: buildings near its altitude, and no-fly zones."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.arrays import Bools, Floats, Geometries, Texts
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.frame import WGS84, LocalFrame
from emgrid_geo.base.spelling import option
from emgrid_geo.city.city import City
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.boundaries import read_no_fly
from emgrid_geo.readers.vectors import ShapeSource

DEFAULT_ALTITUDE_M = 60.0
HEADROOM_M = 10.0
"""A roof this close below the flight altitude, or closer, is an obstacle."""


@dataclass(frozen=True, eq=False)
class Obstacles(Stored):
    """Obstacle polygons in the local frame, with the assumptions behind them."""

    altitude: float
    assumed_height: float
    unknown_heights: int
    shapes: Geometries
    is_no_fly: Bools
    heights: Floats
    names: Texts

    @cached_property
    def _index(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    def touched_by(self, shapes: Geometries) -> Bools:
        """Which of the given routes or points touch an obstacle."""
        touched = np.zeros(len(shapes), dtype=bool)
        touched[self._index.query(shapes, predicate="intersects")[0]] = True
        return touched

    def with_rules(
        self, city: City, *, altitude: float | None, no_fly: ShapeSource | None, assumed_height: float | None
    ) -> Obstacles:
        """Return the city's obstacles under these rules. None keeps a rule, and `no_fly` adds zones."""
        altitude = self.altitude if altitude is None else altitude
        assumed_height = self.assumed_height if assumed_height is None else assumed_height
        check_heights(altitude, assumed_height)
        if no_fly is None and (altitude, assumed_height) == (self.altitude, self.assumed_height):
            return self
        obstacles = find_obstacles(city, altitude=altitude, assumed_height=assumed_height)
        obstacles = obstacles.with_zones(self.shapes[self.is_no_fly], self.names[self.is_no_fly])
        if no_fly is None:
            return obstacles
        added = read_no_fly(no_fly)
        shapes = city.frame.to_metres(added.geometry.to_numpy())
        return obstacles.with_zones(shapes, added["name"].to_numpy(dtype=object))

    def with_zones(self, shapes: Geometries, names: Texts) -> Obstacles:
        """Return these obstacles with more no-fly zones, given in metres."""
        return replace(
            self,
            shapes=np.concatenate([self.shapes, shapes]),
            is_no_fly=np.append(self.is_no_fly, np.ones(len(shapes), dtype=bool)),
            heights=np.append(self.heights, np.full(len(shapes), np.nan)),
            names=np.concatenate([self.names, names]),
        )

    def layers(self, frame: LocalFrame) -> dict[str, GeoDataFrame]:
        """`obstacles` (buildings) and `no_fly`, each only if it holds something."""
        table = GeoDataFrame(
            {"name": self.names, "height_m": self.heights}, geometry=frame.to_lonlat(self.shapes), crs=WGS84
        )
        layers = {"obstacles": table[~self.is_no_fly], "no_fly": table[self.is_no_fly][["name", "geometry"]]}
        return {name: layer.reset_index(drop=True) for name, layer in layers.items() if len(layer)}


def check_heights(altitude: float, assumed_height: float) -> None:
    if not (isinstance(altitude, Real) and 0 < altitude < math.inf):
        raise InputError(
            f"The altitude is {altitude!r}. "
            f"Give {option('altitude')} as a positive number of metres above ground."
        )
    if not (isinstance(assumed_height, Real) and 0 <= assumed_height < math.inf):
        raise InputError(
            f"The assumed height is {assumed_height!r}. "
            f"Give {option('assumed_height')} in metres, as 0 or more."
        )


def find_obstacles(
    city: City,
    *,
    altitude: float = DEFAULT_ALTITUDE_M,
    assumed_height: float = 0.0,
    no_fly: GeoDataFrame | None = None,
) -> Obstacles:
    """The obstacles at `altitude`. `no_fly` holds named polygons in longitude and latitude."""
    check_heights(altitude, assumed_height)
    buildings = city.metric.buildings
    heights = buildings["height_m"].to_numpy(dtype=float)
    unknown = np.isnan(heights)
    tall = np.where(unknown, assumed_height, heights) >= altitude - HEADROOM_M
    zones = city.frame.to_metres(no_fly.geometry.to_numpy()) if no_fly is not None else np.empty(0, object)
    zone_names = no_fly["name"].to_numpy(dtype=object) if no_fly is not None else np.empty(0, object)
    in_area = buildings.intersects(city.metric.area).to_numpy() & ~buildings["part"].to_numpy(dtype=bool)
    return Obstacles(
        altitude=float(altitude),
        assumed_height=float(assumed_height),
        unknown_heights=int((unknown & in_area).sum()),
        shapes=np.concatenate([buildings.geometry.to_numpy()[tall], zones]),
        is_no_fly=np.repeat([False, True], [int(tall.sum()), len(zones)]),
        heights=np.concatenate([heights[tall], np.full(len(zones), np.nan)]),
        names=np.concatenate([buildings["name"].to_numpy(dtype=object)[tall], zone_names]),
    )
