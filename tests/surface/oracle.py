"""Judge flights against raw rasters and points, every half metre, with none of the product's geometry."""

from dataclasses import dataclass

import laspy
import numpy as np
import rasterio
from pyproj import Transformer
from scipy.spatial import KDTree

STEP_M = 0.5
FOOT_M = 2.0
"""A column ends on the surface, so it touches only what rises this far above its foot."""


class RawRasters:
    """The highest of a surface model and of any canopy on its ground model, cell by cell."""

    def __init__(self, surface, canopy=None, ground=None):
        with rasterio.open(surface) as file:
            self.crs = file.crs.to_wkt()
        self._files = [surface, canopy, ground]

    def tops(self, x, y):
        surface, canopy, ground = self._files
        tops = _sample(surface, x, y)
        if canopy is not None:
            trees = _sample(canopy, x, y)
            tops = np.fmax(tops, np.where(trees > 0, trees + _sample(ground, x, y), np.nan))
        return tops


class RawPoints:
    """The highest point within half a metre, but for noise."""

    def __init__(self, files, crs):
        clouds = [laspy.read(file) for file in files]
        self.crs = crs
        self._points = np.vstack([cloud.xyz[~np.isin(cloud.classification, (7, 18))] for cloud in clouds])
        self._tree = KDTree(self._points[:, :2])

    def tops(self, x, y):
        _, near = self._tree.query(np.column_stack([x, y]), k=32, distance_upper_bound=STEP_M)
        return np.fmax.reduce(np.append(self._points[:, 2], np.nan)[near], axis=1)


@dataclass
class Verdict:
    """For each route: its check, its least height over the surface, and how deep its columns' feet lie."""

    checks: np.ndarray
    headroom_m: np.ndarray
    buried_m: np.ndarray

    @property
    def is_clear(self):
        return self.checks == "clear"

    @property
    def touches(self):
        return (self.headroom_m <= 0) | (self.buried_m > FOOT_M)


def judge(plan, raw):
    to_raw = Transformer.from_crs(plan.city.frame.crs, raw.crs, always_xy=True)
    tracks = [plan.profiles.track(row) for row in range(len(plan.profiles))]
    cruises = [_every_step(track[1:-1]) for track in tracks]
    x, y, z = np.vstack(cruises).T
    gaps = z - raw.tops(*to_raw.transform(x, y))
    headroom = np.fmin.reduceat(gaps, np.cumsum([0, *map(len, cruises[:-1])]))
    x, y, z = np.vstack([track[[0, -1]] for track in tracks]).T
    buried = np.fmax.reduce((raw.tops(*to_raw.transform(x, y)) - z).reshape(-1, 2), axis=1)
    return Verdict(plan.routes["check"].to_numpy(), headroom, buried)


def _every_step(points):
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(points[:, :2], axis=0).T))]
    at = np.union1d(np.arange(0, along[-1], STEP_M), along)
    return np.column_stack([np.interp(at, along, axis) for axis in points.T])


def _sample(path, x, y):
    with rasterio.open(path) as file:
        values, t = file.read(1, masked=True).astype(float).filled(np.nan), file.transform
    rows, columns = np.floor((y - t.f) / t.e).astype(int), np.floor((x - t.c) / t.a).astype(int)
    inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
    return np.where(inside, values[rows * inside, columns * inside], np.nan)
