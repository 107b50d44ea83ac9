"""Make a random town, and replay a mission through it. No geometry here comes from the package."""

import json
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from pyproj import Transformer

from tests.support.towns import CENTRE, make_city
from tests.terrain.ground import on_ground, write_zones, zone

_TO_METRES = Transformer.from_crs(4326, f"+proj=aeqd +lon_0={CENTRE[0]} +lat_0={CENTRE[1]}", always_xy=True)
_STREETS = np.arange(-300, 301, 100)
_STEP_M = 0.5


@dataclass
class Town:
    """Rows of boxes are west, south, east and north, then a height, or a floor and a top."""

    relief: float
    phase: float
    buildings: np.ndarray
    masts: np.ndarray
    """East, north and height."""
    wire_y: float
    zones: np.ndarray
    roof_base: float
    """Where between the lowest and the highest ground under it a building's height counts from."""

    @classmethod
    def random(cls, rng):
        corners = np.array([(x, y) for x in _STREETS[:-1] for y in _STREETS[:-1]])[rng.random(36) < 0.8]
        low, high = (corners + rng.uniform(*span, corners.shape) for span in ((9, 30), (60, 91)))
        heights = rng.choice([6, 14, 25, 38, 47, 70, 130], len(corners))
        centres, floors = rng.uniform(-300, 300, (3, 2)), np.array([rng.choice([62, 72, 90]), 0, 0])
        tops, reach = [400, rng.choice([20, 57]), 300], np.array([[90], [40], [30]])
        return cls(
            relief=rng.choice([0, 15, 45]),
            phase=rng.uniform(0, 6),
            buildings=np.c_[low, high, heights],
            masts=np.c_[rng.uniform(-300, 300, (4, 2)), rng.choice([30, 45, 90], 4)],
            wire_y=rng.uniform(-250, 250),
            zones=np.c_[centres - reach, centres + reach, floors, tops],
            roof_base=rng.choice([0, 1]),
        )

    def ground(self, x, y):
        return self.relief * (3 + np.sin(x / 110 + self.phase) * np.cos(y / 150))

    def wire(self, x):
        pylons = np.array([-340, -100, 130, 340])
        return np.interp(x, pylons, self.ground(pylons, self.wire_y) + 35)

    def roofs(self):
        corners = self.ground(self.buildings[:, [0, 0, 2, 2]], self.buildings[:, [1, 3, 1, 3]])
        return corners.min(axis=1) + self.roof_base * np.ptp(corners, axis=1) + self.buildings[:, 4]

    def surface(self, x, y):
        """The elevation of whatever lies under a point."""
        return max([self.ground(x, y), *self.roofs()[_beside(self.buildings, x, y)[0] == 0]])

    def as_input(self, folder):
        """The city, and the file of its zones."""
        streets = [shapely.LineString([(x, y) for y in _STREETS]) for x in _STREETS]
        streets += [shapely.LineString([(x, y) for x in _STREETS]) for y in _STREETS]
        wire = shapely.LineString([(x, self.wire_y) for x in (-340, -100, 130, 340)])
        city = make_city(
            (640, 640),
            streets=streets,
            buildings=[(shapely.box(*row[:4]), {"height_m": row[4]}) for row in self.buildings],
            structures=[
                *((shapely.Point(x, y), {"height_m": height}) for x, y, height in self.masts),
                (wire, {"kind": "power_line", "height_m": 35.0, "is_wire": True}),
            ],
        )
        zones = [zone(shapely.box(*row[:4]), *row[4:]) for row in self.zones.tolist()]
        return on_ground(city, self.ground, reach=600) if self.relief else city, write_zones(folder, *zones)

    def gaps(self, x, y, z):
        """For each point, the distance to the nearest building, mast or wire, and to the nearest zone."""
        over_roofs = np.maximum(z[:, None] - self.roofs(), 0)
        mast_tops = self.ground(*self.masts[:, :2].T) + self.masts[:, 2]
        beside_masts = np.hypot(x[:, None] - self.masts[:, 0], y[:, None] - self.masts[:, 1])
        solids = np.c_[
            np.hypot(_beside(self.buildings, x, y), over_roofs),
            np.hypot(beside_masts, np.maximum(z[:, None] - mast_tops, 0)),
            np.hypot(np.hypot(y - self.wire_y, np.maximum(np.abs(x) - 340, 0)), z - self.wire(x)),
        ]
        above_ground = (z - self.ground(x, y))[:, None]
        outside = np.maximum(np.maximum(self.zones[:, 4] - above_ground, above_ground - self.zones[:, 5]), 0)
        return solids.min(axis=1), np.maximum(_beside(self.zones, x, y), outside).min(axis=1)


def _beside(boxes, x, y):
    x, y = np.atleast_1d(x)[:, None], np.atleast_1d(y)[:, None]
    east, north = np.maximum(boxes[:, 0] - x, x - boxes[:, 2]), np.maximum(boxes[:, 1] - y, y - boxes[:, 3])
    return np.hypot(east.clip(0), north.clip(0))


def replay(path, town):
    """Give points every half metre along a mission, and whether each is in cruise or straight over an end."""
    items = [item for item in json.loads(path.read_bytes())["mission"]["items"] if item["frame"] == 3]
    lat, lon, height = np.array([item["params"][4:] for item in items]).T
    x, y = _TO_METRES.transform(lon, lat)
    pad = town.surface(x[0], y[0])
    corners = [(x[0], y[0], pad + 0.1)]
    for item, east, north, elevation in zip(items, x, y, pad + height, strict=True):
        landing = (east, north, town.surface(east, north) + 0.1)
        if item["command"] in (16, 22):
            assert elevation > landing[2] + 2, "A plain waypoint this low would strand the drone."
            corners.append((east, north, elevation))
        else:
            feels_m = corners[-1][2] - landing[2]
            assert feels_m > 2 and (item["command"] == 21 or feels_m < item["params"][0])
            corners += [landing, corners[-1]]
    corners = np.array(corners[:-1])
    legs = [
        np.linspace(start, end, 2 + int(np.linalg.norm(end - start) / _STEP_M))
        for start, end in pairwise(corners)
    ]
    is_cruise = np.concatenate([np.full(len(leg), np.ptp(leg[:, :2], axis=0).max() > 0.01) for leg in legs])
    return np.concatenate(legs).T, is_cruise
