"""Masts, wires and the like; railways; and the warning of aerodromes."""

import warnings

import geopandas as gpd
import networkx as nx
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.readers.osm import extract
from emgrid_geo.readers.osm.structures import DEFAULT_SIZES, structure_values
from tests.support.needs import ROOT
from tests.support.osm import box_area, sketch_town
from tests.support.towns import lonlat

AREA = box_area(540, 340)
THINGS = {
    "mast": (shapely.Point(50, 0), {"man_made": "mast", "height": "150"}),
    "chimney": (shapely.box(45, 20, 55, 30), {"man_made": "chimney"}),
    "line": (shapely.LineString([(-900, 50), (900, 50)]), {"power": "line"}),
    "loop": (shapely.LineString([(0, 0), (9, 0), (9, 9), (0, 0)]), {"aerialway": "gondola"}),
    "gantry": (shapely.LineString([(0, 60), (20, 60)]), {"man_made": "crane"}),
    "turbine": (shapely.Point(450, 0), {"power": "generator", "generator:source": "wind"}),
    "panel": (shapely.Point(40, 0), {"power": "generator", "generator:source": "solar"}),
    "far": (shapely.Point(900, 0), {"man_made": "mast"}),
    "track": (shapely.LineString([(0, 70), (90, 70)]), {"railway": "rail", "bridge": "viaduct"}),
    "gone": (shapely.LineString([(0, 80), (90, 80)]), {"railway": "abandoned"}),
}


def town_with(things):
    town = sketch_town()
    for name, (shape, tags) in things.items():
        (town.node if shape.geom_type == "Point" else town.way)(shape, tags | {"name": name})
    return town


@pytest.mark.parametrize(
    ("tags", "kind", "height", "radius"),
    [
        ({"man_made": "tower"}, "tower", 60, 6),
        ({"man_made": "tower", "tower:type": "cooling"}, "cooling_tower", 150, 50),
        ({"man_made": "mast", "tower:type": "lighting"}, "lighting_mast", 35, 2),
        ({"man_made": "mast", "height": "200", "tower:construction": "guyed_lattice"}, "mast", 200, 140),
        ({"man_made": "chimney", "height": "500 ft", "diameter": "16"}, "chimney", 152.4, 8),
        ({"man_made": "crane", "height": "tall"}, "crane", 80, 50),
        ({"man_made": "tower", "generator:source": "wind"}, "wind_turbine", 200, 65),
        ({"generator:source": "wind", "height:hub": "100", "rotor:diameter": "80"}, "wind_turbine", 140, 40),
        ({"generator:source": "wind", "height:hub": "160"}, "wind_turbine", 225, 65),
        ({"bridge:support": "pylon"}, "bridge_pylon", 100, 10),
        ({"power": "line", "voltage": "110000"}, "power_line", 40, 10),
        ({"power": "line", "voltage": "380000;110000"}, "extra_high_voltage_line", 60, 15),
        ({"aerialway": "cable_car"}, "cable_car", 80, 8),
    ],
)
def test_tags_give_the_kind_and_size(tags, kind, height, radius):
    values = structure_values(tags, is_area=False)
    assert (values["kind"], values["height_m"], values["radius_m"]) == (kind, pytest.approx(height), radius)


@pytest.mark.parametrize("source", ["town.osm", "town.osm.pbf", "town.json", "osmnx"])
def test_points_lines_and_outlines_are_read_from_every_source(tmp_path, source):
    if source == "osmnx":
        things = THINGS | {"house": (shapely.box(-200, -100, 200, 100), {"building": "yes", "height": "9"})}
        rows = [tags | {"name": name, "geometry": lonlat(shape)} for name, (shape, tags) in things.items()]
        graph = nx.MultiDiGraph([(0, 1), (1, 2), (2, 3)], crs="EPSG:4326")
        for node, (x, y) in enumerate(shapely.box(*AREA).exterior.coords[:4]):
            graph.add_node(node, x=x, y=y)
        with warnings.catch_warnings(action="ignore"):
            city = em.City.from_osmnx(graph, gpd.GeoDataFrame(rows, crs="EPSG:4326"))
    else:
        city = em.City.read(town_with(THINGS).save(tmp_path / source), AREA)
    found = city.structures.assign(shape=city.structures.geom_type).set_index("name")
    assert found[["shape", "height_m", "height_source", "radius_m", "is_wire"]].T.to_dict("list") == {
        "mast": ["Point", 150, "measured", 3, False],
        "chimney": ["Polygon", 100, "default", 0, False],
        "line": ["LineString", 40, "default", 10, True],
        "loop": ["LineString", 80, "default", 8, True],
        "gantry": ["LineString", 80, "default", 50, False],
        "turbine": ["Point", 200, "default", 65, False],
    }
    assert city.railways.drop(columns="geometry").to_numpy().tolist() == [["track", "rail", False, True]]


def test_a_mast_on_a_roof_is_counted_from_that_roof_once(tmp_path):
    things = {"aerial": (shapely.Point(100, 0), {"man_made": "mast", "height": "12", "location": "roof"})}
    city = em.City.read(town_with(things).save(tmp_path / "town.osm"), AREA)
    assert city.structures["height_m"].tolist() == city.metric.structures["height_m"].tolist() == [132]
    assert em.City.read(city.save(tmp_path / "town.emgrid")) == city


def test_structures_stay_when_the_buildings_are_the_citys_own(tmp_path):
    own = gpd.GeoDataFrame(
        {"height": [9]}, geometry=[lonlat(shapely.box(-250, -150, 250, 150))], crs="EPSG:4326"
    )
    city = em.City.read(town_with(THINGS).save(tmp_path / "town.osm"), AREA, buildings=own)
    assert (len(city.buildings), len(city.structures)) == (1, 6)


@pytest.mark.parametrize("whole_index_bytes", [0, 10**9])
def test_aerodromes_and_helipads_nearby_are_named(tmp_path, monkeypatch, whole_index_bytes):
    monkeypatch.setattr(extract, "WHOLE_INDEX_BYTES", whole_index_bytes)
    things = {
        "Near Field": (shapely.box(4270, 0, 6000, 900), {"aeroway": "aerodrome"}),
        "Far Field": (shapely.box(-7000, 0, -6000, 900), {"aeroway": "aerodrome"}),
        "Hospital": (shapely.Point(0, 0), {"aeroway": "helipad"}),
        "Farm": (shapely.Point(0, 3000), {"aeroway": "helipad"}),
    }
    message = (
        r"1 aerodrome and 1 helipad in or near the area \(Near Field, 4.0 km away; Hospital, in the area\)"
    )
    with pytest.warns(em.EMGridWarning, match=message):
        city = em.City.read(town_with(things).save(tmp_path / "town.osm.pbf"), AREA)
    assert set(city.aerodromes["name"]) == {"Near Field", "Hospital", "Farm"}


def test_the_manual_states_every_default_size():
    page = (ROOT / "docs/heights.md").read_text(encoding="utf-8")
    for kind, (height, radius) in DEFAULT_SIZES.items():
        assert f"| `{kind}` | {height} | {radius} |" in page
