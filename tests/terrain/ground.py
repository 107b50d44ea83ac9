"""Elevation files and zone files whose truth a test knows. Places are metres from the test towns' centre."""

import json
from dataclasses import replace

import numpy as np
import rasterio
import shapely
from pyproj import Transformer
from rasterio.transform import Affine

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.city.terrain.terrain import Terrain
from tests.support.towns import CENTRE, lonlat

FRAME = LocalFrame(*CENTRE)


def hills(x, y):
    """Slopes of up to 70%, with valleys deeper than the default band."""
    return 400 + 0.1 * x + 60 * np.sin(x / 130) * np.cos(y / 170) + 12 * np.sin((x + 2 * y) / 70)


def write_raster(path, values, transform, crs, units=None, **profile):
    profile = {"driver": "GTiff", "dtype": values.dtype, "crs": crs, "transform": transform} | profile
    with rasterio.open(path, "w", width=values.shape[1], height=values.shape[0], count=1, **profile) as file:
        file.write(values, 1)
        if units:
            file.units = [units]
    return path


def sample_ground(ground, crs="EPSG:32632", cell=20, reach=1300):
    """The cells and the transform of a raster of `ground(x, y)`. `cell` is in the unit of the CRS."""
    corners = shapely.get_coordinates(shapely.box(-reach, -reach, reach, reach))
    xs, ys = Transformer.from_crs(FRAME.crs, crs, always_xy=True).transform(*corners.T)
    east, north = np.meshgrid(np.arange(min(xs), max(xs), cell), np.arange(max(ys), min(ys), -cell))
    x, y = Transformer.from_crs(crs, FRAME.crs, always_xy=True).transform(east, north)
    transform = Affine(cell, 0, min(xs) - cell / 2, 0, -cell, max(ys) + cell / 2)
    return (ground(x, y) + 0 * x).astype(np.float32), transform


def write_ground(path, ground, crs="EPSG:32632", cell=20, reach=1300, **profile):
    return write_raster(path, *sample_ground(ground, crs, cell, reach), crs, **profile)


def on_ground(city, ground, reach=1200, resolution_m=5):
    """The city on terrain that is made without a file."""
    axis = np.arange(-reach + 2.5, reach, 5)
    x, y = np.meshgrid(axis, -axis)
    elevation = (ground(x, y) + 0 * x).astype(np.float32)
    terrain = Terrain(
        elevation=elevation, frame=city.frame, west=-reach, north=reach, cell_m=5, resolution_m=resolution_m
    )
    return replace(city, terrain=terrain)


def zone(shape, lower=0, upper=150, *, kind="PROHIBITED", name="Zone", above="AGL", unit="m", **properties):
    """An ED-318 feature."""
    layer = {"lower": lower, "upper": upper, "lowerReference": above, "upperReference": above, "uom": unit}
    return {
        "type": "Feature",
        "geometry": shapely.geometry.mapping(lonlat(shape)) | {"layer": layer},
        "properties": {"name": [{"text": name, "lang": "en-GB"}], "type": kind} | properties,
    }


def facility_cell(shape, feet):
    properties = {"CEILING": feet, "UNIT": "Feet", "APT1_NAME": "Test Field"}
    return {"type": "Feature", "geometry": shapely.geometry.mapping(lonlat(shape)), "properties": properties}


def write_zones(folder, *features, name="zones.json", **members):
    path = folder / name
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))
    return path


def lines(*corners):
    return np.array([shapely.LineString(each) for each in corners])


def along(profile):
    """x, y and the elevation at each waypoint of one profile, and at every metre."""
    distance = np.r_[0, np.cumsum(np.hypot(*np.diff(profile.xy, axis=0).T))]
    metres = np.union1d(np.arange(distance[-1]), distance)
    return [np.interp(metres, distance, values) for values in (*profile.xy.T, profile.elevation)]
