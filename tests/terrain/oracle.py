"""Judge written missions against the raw elevation files, with none of the product's code."""

import re
import zipfile
from dataclasses import dataclass, field

import numpy as np
import rasterio
import shapely
from pyproj import Geod, Transformer
from scipy.ndimage import map_coordinates

GEOD = Geod(ellps="WGS84")
STEP_M = 5.0
WAYPOINT, TAKE_OFF, PLACE_PAYLOAD = 16, 22, 94


def raw_ground(*paths):
    """A function of longitudes and latitudes: bilinear in the files, 0 at sea, and NaN beside a void."""
    tiles = [_srtm_tile(path) if path.name.endswith(".hgt.zip") else _geotiff(path) for path in paths]

    def ground(lon, lat):
        heights = np.full(len(lon), np.nan)
        for values, locate in tiles:
            sampled = map_coordinates(values, locate(lon, lat), order=1, cval=np.nan)
            heights = np.fmax(heights, sampled)
        return np.maximum(heights, 0)

    return ground


def _srtm_tile(path):
    south, west = map(int, re.match(r"N(\d+)E(\d+)", path.name).groups())
    with zipfile.ZipFile(path) as archive:
        values = np.frombuffer(archive.read(archive.namelist()[0]), ">i2").reshape(1201, 1201)
    return np.where(values == -32768, np.nan, values), lambda lon, lat: [
        (south + 1 - lat) * 1200,
        (lon - west) * 1200,
    ]


def _geotiff(path):
    with rasterio.open(path) as file:
        values, placing = file.read(1), file.transform
        to_file = Transformer.from_crs("EPSG:4326", file.crs.to_wkt(), always_xy=True)

    def locate(lon, lat):
        x, y = to_file.transform(lon, lat)
        return [(y - placing.f) / placing.e - 0.5, (x - placing.c) / placing.a - 0.5]

    return values, locate


def read_mission(path):
    """The number of items, home, and every point in the air, as longitude, latitude and elevation."""
    items = np.array([line.split("\t") for line in path.read_text().splitlines()[1:]], dtype=float)
    home, flown = items[0, [9, 8, 10]], items[1:][np.isin(items[1:, 3], (TAKE_OFF, WAYPOINT, PLACE_PAYLOAD))]
    assert (flown[:, 2] == 3).all(), "heights must be relative to home"
    return len(items) - 1, home, flown[:, [9, 8, 10]] + [0, 0, home[2]]


def cruise(points):
    """Longitude, latitude, elevation and bearing every 5 m along the legs that are not vertical."""
    bearing, _, length = GEOD.inv(*points[:-1, :2].T, *points[1:, :2].T)
    legs = np.flatnonzero(length > 0.02)
    counts = np.ceil(length[legs] / STEP_M).astype(int) + 1
    leg = np.repeat(legs, counts)
    share = np.concatenate([np.linspace(0, 1, count) for count in counts])[:, None]
    return *(points[leg] * (1 - share) + points[leg + 1] * share).T, bearing[leg]


@dataclass
class Findings:
    """One figure for each mission."""

    items: list = field(default_factory=list)
    lowest_m: list = field(default_factory=list)
    """Above the ground, across the clearance to either side."""
    highest_m: list = field(default_factory=list)
    over_roofs_m: list = field(default_factory=list)
    home_error_m: list = field(default_factory=list)
    over_drop_m: list = field(default_factory=list)
    """How far above the ground the quick descent to the drop ends."""


def inspect_missions(folder, ground, *, clearance=5, buildings=(), heights=(), every=1):
    """Measure the missions of a folder. A building stands on the highest ground at its corners."""
    index, findings = shapely.STRtree(buildings), Findings()
    roofs = (
        np.array([np.fmax.reduce(ground(*shapely.get_coordinates(each).T)) for each in buildings]) + heights
    )
    for path in sorted(folder.glob("*.waypoints"))[::every]:
        items, home, points = read_mission(path)
        lon, lat, elevation, bearing = cruise(points)
        under = ground(lon, lat)
        east, north = np.cos(np.radians(bearing)) / np.cos(np.radians(lat)), -np.sin(np.radians(bearing))
        aside = [
            ground(lon + east * side, lat + north * side) for side in np.array([-1, 1]) * clearance / 111_200
        ]
        sample, building = (
            index.query(shapely.points(lon, lat), predicate="intersects") if len(roofs) else ([], [])
        )
        findings.items.append(items)
        findings.lowest_m.append(np.nanmin(elevation - np.fmax.reduce([under, *aside])))
        findings.highest_m.append(np.nanmax(elevation - under))
        findings.over_roofs_m.append(np.nanmin(elevation[sample] - roofs[building], initial=np.inf))
        findings.home_error_m.append(home[2] - ground(*home[:2, None])[0])
        at_drop = points[(points[:, :2] == points[np.argmax(_is_turn(points)), :2]).all(axis=1)]
        findings.over_drop_m.append(at_drop[:, 2].min() - ground(*at_drop[:1, :2].T)[0])
    return findings


def _is_turn(points):
    """Marks the point at which half of the way has been flown, which is the drop."""
    flown = np.r_[0, np.cumsum(GEOD.inv(*points[:-1, :2].T, *points[1:, :2].T)[2])]
    return flown >= flown[-1] / 2 - 0.01
