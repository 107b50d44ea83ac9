"""Write the files of two made-up places, so that the notebooks run without a download.

Nothing here is real: the streets, buildings, hills, zones, people and weather are generated from a seed. They
are written in the formats in which real ones come, so a notebook reads them just as it would read yours.
"""

import json
from itertools import count, product
from pathlib import Path

import numpy as np
import pandas as pd
import rasterio
from scipy.ndimage import gaussian_filter1d

CENTRE = np.array([9.0, 47.0])
METRES_PER_DEGREE = np.array([76_056, 111_171])
# The flat city's centre and suburbs: where each lies, and how far it spreads east and north, in metres.
DISTRICTS = [
    (0, 0, 1900, 1500),
    (-5200, 2600, 900, 800),
    (4900, 3000, 1100, 800),
    (4600, -3300, 900, 900),
    (-4300, -3200, 1300, 700),
]
WORDS = [
    "Mill",
    "Church",
    "Orchard",
    "Station",
    "Market",
    "School",
    "Meadow",
    "Quarry",
    "Linden",
    "Bridge",
    "Castle",
    "Garden",
    "Well",
]


def hill_town(folder):
    """Write a town in a valley. Return the paths of its map data, its elevation file and its zones."""
    folder = Path(folder)
    town = MapData(2600, 1800)
    town.add_river(lambda x: 90 * np.sin(x / 420) - 60, width=16)
    town.add_streets(
        140, houses=lambda x, y: 3 * bump(x, y, 0, 0, 900, 330) + 2 * bump(x, y, 500, 620, 300, 200)
    )
    town.add_area(box(-640, 330, 170, 110), leisure="park", name="Beacon Wood")
    town.add_area(box(150, 130, 22, 22), building="office", height=75, name="Valley Tower")
    town.add_node((260, 420), man_made="mast", height=95, name="Radio mast")

    xs, ys = np.meshgrid(np.linspace(-1995, 1995, 400), np.linspace(1595, -1595, 320))
    ground = 410 + 210 * bump(xs, ys, 380, 760, 620, 360) + 150 * bump(xs, ys, -650, -760, 560, 330)
    ground += 110 * bump(xs, ys, -850, 620, 330, 300) + 0.004 * np.abs(ys) * np.sin(xs / 130 + ys / 400)
    paths = town.write(folder / "hill-town.osm"), folder / "hill-town.tif", folder / "hill-town-zones.json"
    write_raster(paths[1], ground, (-2000, 1600), 10)

    helipad = {"type": "Circle", "center": lonlat((-520, -40)).tolist(), "radius": 170}
    zones = [
        zone("Prison", "PROHIBITED", polygon(box(560, -250, 130, 90)), 0, 500),
        zone("Hospital helipad", "REQ_AUTHORISATION", helipad, 0, 150),
        zone("Helicopter approach", "CONDITIONAL", polygon(box(-1000, -40, 300, 130)), 90, 300),
    ]
    paths[2].write_text(json.dumps({"features": zones}))
    return paths


def flat_city(folder):
    """Write a flat city of 15 by 11 km with a centre and four suburbs. Return the path of its map data."""
    city = MapData(15_000, 11_000)
    city.add_river(lambda x: 900 * np.sin(x / 2300) + 0.12 * x - 700, width=55)
    city.add_streets(260, houses=lambda x, y: 5.5 * sum(bump(x, y, *district) for district in DISTRICTS))
    city.add_area(box(-1500, 1700, 520, 330), leisure="park", name="City Park")
    city.add_node((350, 260), amenity="fire_station", name="Central station")
    city.add_node((4300, 2900), amenity="fire_station", name="Eastern station")
    return city.write(Path(folder) / "flat-city.osm")


def flat_city_population(folder):
    """Write the flat city's residents as a GeoTIFF with cells of 200 m, and return its path."""
    xs, ys = np.meshgrid(np.arange(-13_900, 14_000, 200), np.arange(11_900, -12_000, -200))
    built_up = sum(bump(xs, ys, *district) for district in DISTRICTS)
    people = np.where(built_up > 0.18, 70 * built_up + 190 * bump(xs, ys, 300, 200, 700, 600), 0)
    people *= np.random.default_rng(1).uniform(0.7, 1.3, people.shape)
    return write_raster(Path(folder) / "flat-city-people.tif", people.round(), (-14_000, 12_000), 200)


def a_year_of_weather(folder):
    """Write a windy, wet year with cold winter nights, as Open-Meteo would. Return the path of the file."""
    hours = pd.date_range("2023-01-01", "2023-12-31 23:00", freq="h")
    winter, day = (
        np.cos(2 * np.pi * (hours.day_of_year - 15) / 365),
        -np.cos(2 * np.pi * (hours.hour - 3) / 24),
    )
    # Smoothed noise makes spells of weather that last a day or two.
    noise = gaussian_filter1d(np.random.default_rng(1).normal(size=(4, len(hours))), 10, mode="wrap")
    east, north, warmth, clouds = noise / noise.std()
    east += 0.8
    table = {
        "temperature_2m (°C)": 9 - 10 * winter + 4 * day + 4 * warmth,
        "precipitation (mm)": np.maximum(0, 2.5 * (clouds - 1.2)),
        "wind_speed_10m (km/h)": np.hypot(east, north) * (10 + 2.5 * winter + 1.5 * day),
        "wind_direction_10m (°)": np.degrees(np.arctan2(-east, -north)).round() % 360,
    }
    path = Path(folder) / "weather.csv"
    pd.DataFrame(table, hours).round(1).to_csv(path, index_label="time")
    return path


def write_raster(path, values, north_west, cell_m):
    (west, north), (across, up) = lonlat(north_west), cell_m / METRES_PER_DEGREE
    layout = {"height": values.shape[0], "width": values.shape[1], "count": 1, "dtype": "float32"}
    cells = rasterio.Affine(across, 0, west, 0, -up, north)
    with rasterio.open(path, "w", crs="EPSG:4326", transform=cells, **layout) as file:
        file.write(values.astype("float32"), 1)
    return path


class MapData:
    """OpenStreetMap XML, from shapes in metres east and north of the centre."""

    def __init__(self, width, height):
        self.half = np.array([width, height]) / 2
        self.random = np.random.default_rng(1)
        self.nodes, self.ways, self.numbers = [], [], count(1)
        self.is_dry = lambda x, y: True

    def add_node(self, xy, **tags):
        (lon, lat), number = lonlat(xy), next(self.numbers)
        self.nodes.append(f'<node id="{number}" lon="{lon:.7f}" lat="{lat:.7f}">{xml_tags(tags)}</node>')
        return number

    def add_way(self, nodes, **tags):
        references = "".join(f'<nd ref="{node}"/>' for node in nodes)
        self.ways.append(f'<way id="{next(self.numbers)}">{references}{xml_tags(tags)}</way>')

    def add_area(self, corners, **tags):
        nodes = [self.add_node(corner) for corner in corners]
        self.add_way([*nodes, nodes[0]], **tags)

    def add_river(self, course, width):
        xs = np.linspace(-1.2, 1.2, 90) * self.half[0]
        self.add_way([self.add_node((x, course(x))) for x in xs], waterway="river", name="Made-up River")
        banks = [(x, course(x) + width) for x in xs] + [(x, course(x) - width) for x in xs[::-1]]
        self.add_area(banks, natural="water")
        self.is_dry = lambda x, y: abs(y - course(x)) > width + 25

    def add_streets(self, block, houses):
        """Lay winding streets wherever `houses(x, y)`, the mean number along a block, is worth a street."""

        def corner(column, row):
            return block * np.array([column + 0.9 * np.sin(row / 4.3), row + 0.7 * np.sin(column / 5.1 + 1)])

        columns, rows = (range(-reach, reach + 1) for reach in (self.half // block).astype(int))
        nodes = {place: self.add_node(corner(*place)) for place in product(columns, rows)}
        for (column, row), (right, up) in product(nodes, [(1, 0), (0, 1)]):
            start, end, line = corner(column, row), corner(column + right, row + up), row if right else column
            mean, is_main = houses(*(start + end) / 2), line % 6 == 0
            if (column + right, row + up) not in nodes or (mean < 1 and not is_main):
                continue
            name = f"{WORDS[line % len(WORDS)]} {'Road' if is_main else 'Street' if right else 'Lane'}"
            ends = [nodes[column, row], nodes[column + right, row + up]]
            kind, limit = ("trunk", 60) if is_main else ("unclassified", 40)
            self.add_way(ends, highway=kind, maxspeed=limit, name=name)
            for share in self.random.permutation(np.linspace(0.2, 0.8, 5))[
                : round(mean) + 1 if mean >= 1 else 0
            ]:
                x, y = start + share * (end - start) + self.random.choice([-19, 19]) * np.array([up, right])
                if self.is_dry(x, y):
                    self.add_area(box(x, y, 9, 7), building="house", height=self.random.integers(6, 16))

    def write(self, path):
        (west, south), (east, north) = lonlat([-self.half, self.half])
        bounds = (
            f'<bounds minlon="{west:.6f}" minlat="{south:.6f}" maxlon="{east:.6f}" maxlat="{north:.6f}"/>'
        )
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("\n".join(['<osm version="0.6">', bounds, *self.nodes, *self.ways, "</osm>"]))
        return path


def zone(name, restriction, outline, lower, upper):
    """Describe a zone as ED-269 does, with its limits in metres above the ground."""
    limits = {"lowerLimit": lower, "upperLimit": upper, "uomDimensions": "M"}
    limits |= {"lowerVerticalReference": "AGL", "upperVerticalReference": "AGL"}
    return {
        "name": name,
        "restriction": restriction,
        "geometry": [limits | {"horizontalProjection": outline}],
    }


def polygon(corners):
    return {"type": "Polygon", "coordinates": [lonlat([*corners, corners[0]]).tolist()]}


def box(x, y, across, up):
    return [(x - across, y - up), (x + across, y - up), (x + across, y + up), (x - across, y + up)]


def bump(x, y, east, north, across, up):
    return np.exp(-(((x - east) / across) ** 2 + ((y - north) / up) ** 2) / 2)


def lonlat(xy):
    return CENTRE + np.array(xy) / METRES_PER_DEGREE


def xml_tags(tags):
    return "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
