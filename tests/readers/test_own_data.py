"""osmnx graphs and a city's own building file."""

import numpy as np
import osmnx
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from tests.support.cities import real_city
from tests.support.needs import BBOXES, shared
from tests.support.osm import as_xml, box_area, sketch_town
from tests.support.towns import lonlat

# Two plots stand for a whole building file here.
pytestmark = pytest.mark.filterwarnings("ignore:.*has buildings near only:emgrid_geo.EMGridWarning")

AREA = box_area(540, 340)
PLOTS = lonlat(np.array([shapely.box(0, 0, 20, 20), shapely.box(60, 60, 80, 80)]))


@pytest.fixture
def town(tmp_path):
    return sketch_town().save(tmp_path / "town.osm")


@pytest.fixture
def graph(tmp_path):
    sketch = sketch_town()
    sketch.ways[2]["tags"]["tunnel"] = "yes"
    (tmp_path / "streets.osm").write_text(as_xml(sketch.nodes + sketch.ways[:10]))
    return osmnx.graph_from_xml(tmp_path / "streets.osm")


def test_a_graph_gives_each_street_once_from_memory_from_graphml_and_projected(graph, tmp_path):
    osmnx.save_graphml(graph, tmp_path / "town.graphml")
    city = em.City.from_osmnx(graph, area=AREA)
    assert city.metric.streets.length.sum() == pytest.approx(6 * 300 + 4 * 500, abs=1)
    assert city.metric.streets.query("tunnel").length.sum() == pytest.approx(300, abs=0.1)
    assert em.City.read(tmp_path / "town.graphml", AREA) == city
    assert em.City.from_osmnx(osmnx.project_graph(graph), area=AREA) == city


def test_osmnxs_buildings_table_gives_the_buildings_of_the_file(graph, tmp_path):
    sketch = sketch_town()
    sketch.way(shapely.box(0, 0, 9, 9), {"building": "no"})
    sketch.way(shapely.box(0, 0, 8, 8), {"building:part": "yes", "height": "72 ft", "building:levels": "9"})
    sketch.nodes.append({"type": "node", "id": 10**6, "lon": 11.0, "lat": 48.0, "tags": {"building": "yes"}})
    path = sketch.save(tmp_path / "town.osm")
    table = osmnx.features_from_xml(path, tags={"building": True, "building:part": True})
    with pytest.warns(em.EMGridWarning, match="Left out 1 feature"):
        ours = em.City.from_osmnx(graph, table, AREA)
    with quietly():
        assert ours.buildings.equals(em.City.read(path, AREA).buildings)


def test_what_is_no_graph_is_refused(tmp_path):
    with pytest.raises(em.InputError, match="osmnx made"):
        em.City.from_osmnx("streets")
    (tmp_path / "cut.graphml").write_text("<graphml><graph>")
    with pytest.raises(em.InputError, match="cut short"):
        em.City.read(tmp_path / "cut.graphml", AREA)


def test_philadelphias_graphml_fits_like_its_reply():
    city = em.City.read(shared("cities/philadelphia/center_city.graphml"), BBOXES["philadelphia"])
    ours, theirs = (em.fit_grid(each, "all-urban") for each in (city, real_city("philadelphia")))
    assert (ours.fit, ours.bearing_deg) == ("good", pytest.approx(theirs.bearing_deg, abs=0.2))
    assert (ours.rows, ours.cols) == pytest.approx((theirs.rows, theirs.cols), abs=2)


@pytest.mark.parametrize(
    ("columns", "chosen", "metres"),
    [
        ({"height": [30, None]}, None, [30, np.nan]),
        ({"HEIGHT_FT": [100, 10]}, None, [30.48, 3.048]),
        ({"Stories": ["10", "2"], "height_m": [5, 50]}, None, [30, 50]),
        ({"z": [10, 20], "height": [1, 1]}, "Z:storeys", [30, 60]),
        ({"z": [10, 20]}, "z:ft", [3.048, 6.096]),
    ],
)
def test_a_building_file_in_any_crs_replaces_the_buildings(town, tmp_path, columns, chosen, metres):
    GeoDataFrame(columns, geometry=PLOTS, crs=4326).to_crs(25832).to_file(tmp_path / "own.gpkg")
    city = em.City.read(town, AREA, buildings=tmp_path / "own.gpkg", height_column=chosen)
    assert city.buildings["height_m"].tolist() == pytest.approx(metres, nan_ok=True)
    assert city.metric.buildings.area.tolist() == pytest.approx([400, 400])


@pytest.mark.parametrize(("column", "message"), [("heightroof", "read as metres.*:ft"), ("use", "No column")])
def test_an_unclear_height_is_a_warning(town, column, message):
    with pytest.warns(em.EMGridWarning, match=message):
        em.City.read(town, AREA, buildings=GeoDataFrame({column: [9, 9]}, geometry=PLOTS, crs=4326))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"height_column": "z"}, "`buildings`"),
        ({"buildings": list(PLOTS), "height_column": "z"}, "no column 'z'"),
        ({"buildings": shapely.box(0, 0, 1, 1)}, "No polygon.*lies in the area"),
    ],
)
def test_buildings_that_cannot_be_used_are_refused(town, options, message):
    with pytest.raises(em.InputError, match=message):
        em.City.read(town, AREA, **options)
