"""Cities built from shapes in metres, so that a test knows the truth."""

from itertools import pairwise

import numpy as np
import shapely
from shapely.affinity import rotate

from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.city.city import City
from emgrid_geo.city.geozones.geozones import load_geozones
from emgrid_geo.city.obstacles.built import find_built
from emgrid_geo.city.obstacles.obstacles import find_obstacles
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.flight.profile import fly_profiles
from emgrid_geo.models.landing import find_landing_places
from emgrid_geo.readers.features import COLUMNS, make_table

CENTRE = (11.0, 48.0)
STREET = {
    "name": None,
    "highway": "residential",
    "service": None,
    "tunnel": False,
    "bridge": False,
    "covered": False,
    "layer": 0,
    "oneway": 0,
    "maxspeed_km_h": np.nan,
    "motor_access": None,
}
BUILDING = {
    "name": None,
    "least_height_m": 0.0,
    "height_m": np.nan,
    "part": False,
    "kind": "yes",
    "pitched_roof": False,
}
WATER = {"name": None, "kind": "river"}
PARK = {"name": None}
STRUCTURE = {
    "name": None,
    "kind": "mast",
    "height_m": 100.0,
    "height_source": "measured",
    "radius_m": 3.0,
    "is_wire": False,
    "above_roof_m": np.nan,
}
RAILWAY = {"name": None, "kind": "rail", "tunnel": False, "bridge": False}
AERODROME = {"name": None, "kind": "helipad"}
PLACE = {"name": None, "amenity": "parking", "operator": None, "access": None, "open_air": True}
DEFAULTS = {
    "streets": STREET,
    "buildings": BUILDING,
    "water": WATER,
    "parks": PARK,
    "structures": STRUCTURE,
    "railways": RAILWAY,
    "aerodromes": AERODROME,
    "places": PLACE,
    "land_use": {"name": None, "kind": "wood"},
    "unmapped": {},
}


def lonlat(shape, centre=CENTRE):
    """A shape given in metres from `centre`, in longitude and latitude."""
    return LocalFrame(*centre).to_lonlat(shape)


def make_city(size, *, centre=CENTRE, **layers):
    """A city of `size` = (width, height) metres round (0, 0), with features by the names of its tables.

    A feature is a shape or (shape, columns). A building is `measured` if it has a `height_m` and `unknown`
    otherwise, unless it gives `height_source` and `obstacle_height_m`. No land is `unmapped` unless given.
    """

    def table(layer):
        pairs = [each if isinstance(each, tuple) else (each, {}) for each in layers.pop(layer, ())]
        rows = [DEFAULTS[layer] | given for _, given in pairs]
        for row in rows if layer == "buildings" else ():
            row.setdefault("height_source", "unknown" if np.isnan(row["height_m"]) else "measured")
            row.setdefault("obstacle_height_m", row["height_m"])
        shapes = lonlat(np.array([shape for shape, _ in pairs], dtype=object), centre)
        return make_table(layer, shapes, {name: [row[name] for row in rows] for name in COLUMNS[layer]})

    east, north = LocalFrame(*centre).unproject(np.array([[size[0] / 2, 0], [0, size[1] / 2]])).diagonal()
    tables = {layer: table(layer) for layer in COLUMNS}
    return City(
        area=shapely.box(2 * centre[0] - east, 2 * centre[1] - north, east, north), **tables, **layers
    )


def grid_town(rows=6, cols=8, *, block=(100, 100), tall_from_x=0.0, bearing=0.0, centre=CENTRE, size=None):
    """Even streets with one building a block: 120 m tall east of `tall_from_x`, else 8 m.

    `block` is the (east, north) spacing, before the town is turned clockwise by `bearing`.
    """
    xs = (np.arange(cols) - (cols - 1) / 2) * block[0]
    ys = (np.arange(rows) - (rows - 1) / 2) * block[1]

    def turned(shape):
        return rotate(shape, -bearing, origin=(0, 0))

    streets = [turned(shapely.LineString([(x, y) for y in ys])) for x in xs]
    streets += [turned(shapely.LineString([(x, y) for x in xs])) for y in ys]
    buildings = [
        (
            turned(shapely.box(west + 12, south + 12, east - 12, north - 12)),
            {"height_m": 120.0 if west >= tall_from_x else 8.0},
        )
        for west, east in pairwise(xs)
        for south, north in pairwise(ys)
    ]
    size = size or (np.ptp(xs) + 40, np.ptp(ys) + 40)
    return make_city(size, streets=streets, buildings=buildings, centre=centre)


def obstacles_of(city, *, geozones=None, no_fly=None, **rules):
    zones = None if geozones is None else load_geozones(geozones, city)
    return find_obstacles(city, FlightRules(geozones=zones, **rules)).with_no_fly(city, no_fly)


def profiles_over(routes, city, obstacles):
    """Fly lines in metres, from whatever stands at their first point to whatever stands at their last."""
    built, kinds = find_built(city, obstacles.rules), np.full(len(routes), None)
    ends = (np.array([(0, 0) if route is None else route.coords[end] for route in routes]) for end in (0, -1))
    places = (find_landing_places(xy.reshape(-1, 2).astype(float), kinds, built, city.terrain) for xy in ends)
    return fly_profiles(routes, city, obstacles, *places)
