"""Siting instances with published answers, read in place from a folder laid out like ../shared/siting."""

import csv

import numpy as np
from scipy.spatial.distance import cdist

EARTH_RADIUS_M = 6_378_100


def read_published(folder):
    """The rows of published.tsv, as dictionaries of text."""
    return list(csv.DictReader((folder / "published.tsv").read_text().splitlines(), delimiter="\t"))


def read_tsplib(folder, name):
    """The Euclidean distances between all points of a TSPLIB file, rounded down."""
    numbers = (folder / f"{name}.tsp").read_text().partition("NODE_COORD_SECTION")[2].replace("EOF", "")
    points = np.array(numbers.split(), float).reshape(-1, 3)[:, 1:]
    distances = cdist(points, points)
    return np.floor(distances, out=distances)


def read_covering(folder, name):
    """The great-circle metres between all population points, and the people at each."""
    words = (folder / f"{name}.txt").read_text().partition("NODE_COORD_SECTION")[2].split()
    numbers = np.array([word for word in words if not word[0].isalpha()], float)
    count = len(numbers) // 3
    lat, lon = np.radians(numbers[: 2 * count].reshape(-1, 2).T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    return 2 * EARTH_RADIUS_M * np.arcsin(cdist(points, points) / 2), numbers[2 * count :]


def read_pmedcap(folder, number):
    """The rounded-down distances, p, the demands, the capacity and the published optimum."""
    _, optimum, _, p, capacity, *rest = map(int, (folder / f"pmedcap{number:02}.txt").read_text().split())
    table = np.reshape(rest, (-1, 4))
    return np.floor(cdist(table[:, 1:3], table[:, 1:3])), p, table[:, 3], capacity, optimum


def read_sjc(folder, name):
    """The distances, p, the demands and the capacities."""
    _, p, *rest = map(float, (folder / f"{name}.dat").read_text().split())
    table = np.reshape(rest, (-1, 4))
    return cdist(table[:, :2], table[:, :2]), int(p), table[:, 3], table[:, 2]


def read_san_francisco(folder):
    """The network metres from each census tract to each store, and the people of each tract."""
    rows = list(csv.DictReader((folder / "distances.csv").read_text().splitlines()))
    _, tracts = np.unique([row["DestinationName"] for row in rows], return_inverse=True)
    _, stores = np.unique([row["name"] for row in rows], return_inverse=True)
    metres, people = np.full((tracts.max() + 1, stores.max() + 1), np.nan), np.zeros(tracts.max() + 1)
    metres[tracts, stores] = [float(row["distance"]) for row in rows]
    people[tracts] = [float(row["demand"]) for row in rows]
    return metres, people
