"""Towns with uneven, shaky streets and the oddities of real ones, whose true lines a test knows."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely
from shapely.affinity import rotate, translate

from tests.support.towns import CENTRE, lonlat, make_city


@dataclass(frozen=True)
class StreetPlan:
    """Streets at `xs` and `ys`, turned clockwise by `bearing`, each junction shaken by `noise` metres."""

    xs: tuple = tuple(range(-450, 451, 100))
    ys: tuple = tuple(range(-360, 361, 80))
    bearing: float = 0.0
    noise: float = 0.0
    seed: int = 0

    def turned(self, shape):
        return rotate(shape, -self.bearing, origin=(0, 0))

    def line(self, *points):
        """A line given in the plan's own coordinates."""
        return self.turned(shapely.LineString(points))

    def streets(self):
        junctions = np.stack(np.meshgrid(self.xs, self.ys), axis=2).astype(float)
        junctions += np.random.default_rng(self.seed).normal(0, self.noise, junctions.shape)
        return [self.line(*points) for points in (*junctions, *junctions.transpose(1, 0, 2))]

    def buildings(self, height):
        """One a block, of `height(x, y)` metres at its centre; None leaves the block empty."""
        blocks = [
            shapely.box(west + 12, south + 12, east - 12, north - 12)
            for west, east in pairwise(self.xs)
            for south, north in pairwise(self.ys)
        ]
        heights = [height(block.centroid.x, block.centroid.y) for block in blocks]
        return [
            (self.turned(block), {"height_m": metres})
            for block, metres in zip(blocks, heights, strict=True)
            if metres is not None
        ]

    def city(self, size=None, *, more_streets=(), height=None, water=(), centre=CENTRE):
        return make_city(
            size or (np.ptp(self.xs) + 40, np.ptp(self.ys) + 40),
            streets=[*self.streets(), *more_streets],
            buildings=self.buildings(height) if height else (),
            water=water,
            centre=centre,
        )


def tall_in_the_east(x, y):
    return 120.0 if x > 50 else 8.0


def drawn(*points):
    """A line given in metres from the town's centre, in longitude and latitude."""
    return lonlat(shapely.LineString(points))


def tangled_town(seed=0, *, height=8.0):
    """An old town of 1,000 by 800 m: its streets are the edges of random cells."""
    seeds = np.random.default_rng(seed).uniform(-700, 700, (160, 2))
    edges = shapely.voronoi_polygons(shapely.multipoints(seeds), only_edges=True)
    houses = [(shapely.box(x - 8, y - 8, x + 8, y + 8), {"height_m": height}) for x, y in seeds]
    return make_city((1000, 800), streets=list(shapely.get_parts(edges)), buildings=houses)


def moved(city, east, north):
    """The same map data under an area that is moved by so many metres."""
    return replace(city, area=city.frame.to_lonlat(translate(city.frame.to_metres(city.area), east, north)))


def lines_in_metres(grid, kind=None, frame=None):
    """The exported grid lines, or those of one `kind`, in `frame` or else the city's."""
    layer = grid.layers()["grid"]
    layer = layer if kind is None else layer[layer["kind"] == kind]
    return (frame or grid.city.frame).to_metres(layer.geometry.to_numpy())


def measured_shares(grid, streets):
    """On street and covered, by buffering and cutting the exported lines and the given `streets`."""
    area = grid.city.metric.area
    lines = shapely.intersection(lines_in_metres(grid), area)
    streets = streets[shapely.dwithin(streets, area, 15)]

    def share_near(shapes, others):
        near = shapely.union_all(shapely.buffer(others, 15, quad_segs=4))
        return shapely.length(shapely.intersection(shapes, near)).sum() / shapely.length(shapes).sum()

    return share_near(lines, streets), share_near(shapely.intersection(streets, area), lines)


def share_astray(lines, others, core, metres):
    """The share of points along the `lines`, inside `core`, that are over `metres` from all `others`."""
    xy = shapely.get_coordinates(shapely.segmentize(lines, 20))
    points = shapely.points(xy[shapely.contains_xy(core, xy)])
    return 1 - len(np.unique(shapely.STRtree(others).query(points, "dwithin", metres)[0])) / len(points)
