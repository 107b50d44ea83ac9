"""A tiny made-up town and its customers, built without the package so that any release can read them."""

import json
from itertools import count, pairwise

import geopandas
import numpy as np
import pandas as pd
import rasterio
import shapely

XS, YS = range(-250, 251, 100), range(-200, 201, 100)
"""The streets, in metres east and north of the centre. Towers stand east of x = -50."""


def lonlat(x, y):
    return round(11 + x / 74_625, 7), round(48 + y / 111_190, 7)


def box(west, south, east, north):
    return shapely.box(*lonlat(west, south), *lonlat(east, north))


AREA = box(-270, -220, 270, 220)
BORDER = shapely.LineString([lonlat(-50, -300), lonlat(-50, 300)])
NO_FLY = box(-230, 120, -170, 180)
OPENAIR = "AC P\nAN Prison\nAL GND\nAH 500ft AGL\nV X=47:59:55 N 010:59:53 E\nDC 0.015\n"
PLACE = "Testville"


def points(*places, **columns):
    return pd.DataFrame([lonlat(*place) for place in places], columns=["lon", "lat"]).assign(**columns)


def customers():
    places = [(-250, -200), (-150, 100), (-245, 3), (50, -100), (150, 200), (250, 0), (250, -200)]
    return points(*places, name=["Bakery", "Töölö", *"CDEFG"], parcels=[3, 1, 2, 1, 4, 1, 2])


def footprints():
    return geopandas.GeoDataFrame(
        {"roof": [400, 20]}, geometry=[box(70, 20, 130, 80), box(-130, 20, -70, 80)], crs=4326
    )


def census():
    return geopandas.GeoDataFrame({"residents": [40]}, geometry=[AREA], crs=4326)


def overpass_reply(_query=None):
    """Streets, a building on each block, a stream and a park."""
    ids, nodes, ways = count(1), {}, []

    def add_way(corners, **tags):
        refs = [nodes.setdefault(corner, next(ids)) for corner in corners]
        ways.append({"type": "way", "id": next(ids), "nodes": refs, "tags": tags})

    for x in XS:
        add_way([(x, y) for y in YS], highway="residential", name=f"Avenue {x}")
    for y in YS:
        add_way([(x, y) for x in XS], highway="residential", name=f"Street {y}")
    add_way([(-60, -300), (-60, 300)], waterway="river", name="Brook")
    special = {
        (-250, 100): {"leisure": "park", "name": "Green"},
        (-250, -200): {"building": "house"},
        (150, 100): {"building": "office", "building:levels": "30"},
    }
    for west, east in pairwise(XS):
        for south, north in pairwise(YS):
            ring = shapely.box(west + 20, south + 20, east - 20, north - 20).exterior.coords
            usual = {"building": "yes", "height": "120" if west >= -50 else "8"}
            add_way(ring, **special.get((west, south), usual))
    places = [
        {"type": "node", "id": number, **dict(zip(("lon", "lat"), lonlat(*xy), strict=True))}
        for xy, number in nodes.items()
    ]
    return {"version": 0.6, "elements": places + ways}


def write_hill(path):
    """A hill of 80 m, 200 m west of the centre of the test towns."""
    north, east = np.mgrid[1500:-1500:120j, -1500:1500:120j]
    heights = 400 + 80 * np.exp(-((east + 200) ** 2 + north**2) / 200**2)
    corner = rasterio.Affine(25 / 74_625, 0, 11 - 1500 / 74_625, 0, -25 / 111_190, 48 + 1500 / 111_190)
    with rasterio.open(path, "w", "GTiff", 120, 120, 1, "EPSG:4326", corner, "float32") as file:
        file.write(heights, 1)
    return path


def write_surface(path):
    """A survey above the ground, of 2 m cells: the town's roofs, and a crane that the map lacks."""
    north, east = np.mgrid[299:-299:300j, -299:299:300j]
    is_roof = (abs(east) < 250) & (abs(north) < 200) & (abs((east + 50) % 100 - 50) < 30)
    is_roof &= (abs(north % 100 - 50) < 30) & ~((east < -150) & (north > 100))
    heights = np.where(is_roof, np.where(east > -50, 120, 8), 0)
    heights[(abs(east + 150) < 3) & (abs(north + 100) < 3)] = 90
    corner = rasterio.Affine(2 / 74_625, 0, 11 - 300 / 74_625, 0, -2 / 111_190, 48 + 300 / 111_190)
    with rasterio.open(path, "w", "GTiff", 300, 300, 1, "EPSG:4326", corner, "float32") as file:
        file.write(heights, 1)
    return path


def weather():
    return pd.DataFrame(
        {"wind_speed (m/s)": np.linspace(0, 14, 48), "temperature (C)": 5, "rain (mm)": 0},
        index=pd.date_range("2024-01-01", periods=48, freq="h"),
    )


def write_files(folder):
    (folder / "town.json").write_text(json.dumps(overpass_reply()))
    for name, shape in {"area": AREA, "border": BORDER, "no_fly": NO_FLY}.items():
        (folder / f"{name}.geojson").write_text(shapely.to_geojson(shape))
    footprints().to_file(folder / "footprints.geojson")
    customers().to_csv(folder / "customers.csv", index=False)
    customers().rename(columns={"lon": "a", "lat": "b"}).to_csv(folder / "unnamed.csv", index=False)
    points((-150, 0), (150, 0), (50, 200)).to_csv(folder / "sites.csv", index=False)
    points((-250, -100)).to_csv(folder / "existing.csv", index=False)
