"""The real places of ../shared/surfaces, each with its surface and the oracle's reading of it."""

import networkx as nx
import numpy as np

import emgrid_geo as em
from tests.support.needs import shared
from tests.surface.oracle import RawPoints, RawRasters


def made_up_streets(box, count=12):
    """An even street grid, for a place that has no map data."""
    west, south, east, north = box
    lons, lats = np.linspace(west, east, count), np.linspace(south, north, count)
    graph = nx.MultiDiGraph(nx.grid_2d_graph(count, count), crs="EPSG:4326")
    nx.set_node_attributes(graph, {(i, j): {"x": lons[i], "y": lats[j]} for i, j in graph})
    nx.set_edge_attributes(graph, "residential", "highway")
    return em.City.from_osmnx(nx.convert_node_labels_to_integers(graph), area=box)


def with_canopy(city, folder):
    surface, canopy, ground = (shared(f"surfaces/{folder}/{name}.tif") for name in ("dsm", "canopy", "dtm"))
    city = city.with_terrain(ground).with_surface([surface, f"{canopy}:above-ground"])
    return city, RawRasters(surface, canopy, ground)


def london():
    city = em.City.read(shared("cities/london/london.osm.pbf"), (-0.0988, 51.5158, -0.0940, 51.5209))
    return *with_canopy(city, "london_barbican"), "buildings"


def delft():
    folder = shared("surfaces/delft")
    city = em.City.read(
        folder / "streets.overpass.json",
        (4.3645, 51.9926, 4.3838, 52.0075),
        buildings=folder / "bag_footprints.geojson",
        terrain=folder / "dtm.tif",
        surface=folder / "dsm.tif",
    )
    return city, RawRasters(folder / "dsm.tif"), "buildings"


def gothenburg():
    return *with_canopy(made_up_streets((11.9526, 57.7001, 11.9815, 57.7122)), "gothenburg"), "random:500"


def delft_cloud():
    files = [shared(f"surfaces/delft/ahn3_centre_{tile}.laz") for tile in (1, 2)]
    city = made_up_streets((4.3650, 52.0108, 4.3685, 52.0125), 4).with_surface(files, crs="EPSG:7415")
    return city, RawPoints(files, "EPSG:28992"), "random:200"


def gothenburg_cloud():
    file = shared("surfaces/gothenburg/gvc.laz")
    city = made_up_streets((11.9617, 57.6873, 11.9692, 57.6911), 5).with_surface(f"{file}:EPSG:3006")
    return city, RawPoints([file], "EPSG:3006"), "random:200"
