"""Whole plans on hills: the written missions against the raw raster, and the flights in KML."""

import json
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.export import kml
from emgrid_geo.export.missions import write_missions
from tests.support.towns import grid_town
from tests.terrain.ground import hills, write_ground, write_zones, zone
from tests.terrain.oracle import inspect_missions, raw_ground

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

MODELS = {"airspace": em.build_airspace, "grid": em.fit_grid}


@pytest.fixture(scope="module")
def town():
    return grid_town(rows=6, cols=7, block=(150, 150), tall_from_x=1000)


@pytest.fixture(scope="module")
def raster(tmp_path_factory):
    return write_ground(tmp_path_factory.mktemp("terrain") / "hills.tif", hills, cell=30)


@pytest.fixture(scope="module")
def hill_town(town, raster):
    return town.with_terrain(raster)


def inspect(plan, folder, raster):
    write_missions(plan, folder)
    buildings = plan.city.buildings
    return inspect_missions(
        folder,
        raw_ground(raster),
        buildings=buildings.geometry.to_numpy(),
        heights=buildings["height_m"].to_numpy(),
    )


@pytest.mark.parametrize("altitude", [25, 60])
@pytest.mark.parametrize("model", MODELS)
def test_written_missions_keep_the_band_over_the_raw_raster(hill_town, raster, tmp_path, model, altitude):
    plan = em.plan_deliveries(MODELS[model](hill_town, "all-open"), altitude=altitude)
    found = inspect(plan, tmp_path / "missions", raster)
    assert len(found.items) == len(plan.routes) > 30
    assert min(found.lowest_m) > altitude - 1
    assert max(found.highest_m) < 121
    assert min(found.over_roofs_m) > 9
    assert np.abs(found.home_error_m).max() < 1
    assert min(found.over_drop_m) > 2
    assert max(found.items) < 60
    assert plan.routes["min_agl_m"].min() >= altitude
    assert plan.routes["climb_m"].max() > 30


def test_the_oracle_catches_missions_that_assume_flat_ground(town, raster, tmp_path):
    plan = em.plan_deliveries(em.build_airspace(town, "all-open"))
    found = inspect(plan, tmp_path / "missions", raster)
    # These missions put home at sea level, so their heights are judged from the true ground of the depot.
    assert min(found.lowest_m) - found.home_error_m[0] < 0
    assert plan.summary()["terrain"] is None
    assert "flat" in " ".join(value for _, value in plan.facts()).lower()


@pytest.mark.parametrize("model", MODELS)
def test_flat_terrain_gives_the_routes_of_no_terrain(town, tmp_path, model):
    plateau = town.with_terrain(write_ground(tmp_path / "flat.tif", lambda x, y: 520.3, cell=90))
    without, flat = (
        em.plan_deliveries(MODELS[model](city, "all-open"), depots=2) for city in (town, plateau)
    )
    pd.testing.assert_frame_equal(flat.routes[without.routes.columns], without.routes)
    pd.testing.assert_frame_equal(flat.deliveries, without.deliveries)
    assert set(flat.routes["climb_m"]) == {0}


def test_steep_ground_slows_the_drone_to_its_climb_rate(town, tmp_path):
    slope = town.with_terrain(write_ground(tmp_path / "slope.tif", lambda x, y: 900 + 0.6 * x, cell=90))
    plan = em.plan_deliveries(em.build_airspace(slope, "all-open"))
    rise_m = plan.profiles.drop_ground - plan.profiles.home_ground
    assert rise_m.max() > 200
    assert (plan.trips.out.seconds > rise_m / plan.drone.climb_m_s).all()


def test_a_saved_city_gives_the_same_flights(hill_town, tmp_path):
    loaded = em.City.load(hill_town.save(tmp_path / "town.emgrid"))
    first, second = (em.plan_deliveries(em.build_airspace(city, "all-open")) for city in (hill_town, loaded))
    np.testing.assert_array_equal(first.profiles.elevation, second.profiles.elevation)
    assert json.dumps(first.summary()["terrain"]) == json.dumps(second.summary()["terrain"])


def flights_in(path):
    tables = [pyogrio.read_dataframe(path, layer=layer) for layer, _ in pyogrio.list_layers(path)]
    shapes = np.concatenate([table.geometry.to_numpy() for table in tables])
    return shapes[shapely.get_dimensions(shapes) == 1]


def test_kml_holds_each_flight_from_the_ground_up_and_names_stay_text(hill_town, raster, tmp_path):
    zones = write_zones(
        tmp_path,
        zone(shapely.box(20, 20, 60, 60), name="<b>A & B\x01"),
        zone(shapely.box(-90, -90, -20, -20), 110, 500),
    )
    plan = em.plan_deliveries(em.build_airspace(hill_town, "all-open", geozones=zones))
    kml.write_kml(plan, path := tmp_path / "flights.kml")
    flights = flights_in(path)
    assert len(flights) == len(plan.routes)
    for flight in flights:
        lon, lat, elevation = shapely.get_coordinates(flight, include_z=True).T
        over = elevation - raw_ground(raster)(lon, lat)
        assert over[[0, -1]] == pytest.approx(0, abs=1)
        assert 59 < over[1:-1].min() <= over.max() < 121
    root = ElementTree.parse(path).getroot()
    assert {mode.text for mode in root.iterfind(".//{*}LineString/{*}altitudeMode")} == {"absolute"}
    assert len(root.findall(".//{*}Polygon")) == 2
    assert "OpenStreetMap" in root.findtext(".//{*}description")
    assert any("&lt;b>A & B" in name.text for name in root.iterfind(".//{*}name"))


def test_kml_of_a_large_plan_is_a_sample_that_keeps_the_conflicts(town, tmp_path, monkeypatch):
    monkeypatch.setattr(kml, "MOST_FLIGHTS", 10)
    closed = write_zones(tmp_path, zone(shapely.box(410, 335, 440, 365)))
    plan = em.plan_deliveries(em.fit_grid(town, "all-open"), geozones=closed)
    kml.write_kml(plan, path := tmp_path / "flights.kml")
    text = path.read_text()
    assert len(flights_in(path)) == 10
    assert text.count("#conflict") == plan.conflicts > 0
    assert f"a sample of 10 of the plan's {len(plan.routes)} flights" in text
    assert "Flat ground is assumed" in text
