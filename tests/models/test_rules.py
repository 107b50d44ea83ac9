"""Flight rules on both models: zones, ceiling and terrain, as given, changed and saved."""

import json
import pickle

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.record import quietly
from emgrid_geo.city.terrain.terrain import Terrain
from emgrid_geo.models.airspace.build import build_airspace
from emgrid_geo.models.grid.city_grid import CityGrid
from emgrid_geo.models.grid.fit import fit_grid
from tests.models.airspace.scenes import drawn, metres, xy
from tests.support.needs import ROOT
from tests.support.towns import grid_town, lonlat

TOWN = grid_town(tall_from_x=999)
MIDDLE = shapely.box(-60, -60, 60, 60)
PLATEAU = Terrain(
    elevation=np.full((200, 200), 500, dtype=np.float32), frame=TOWN.frame, west=-1000, north=1000, cell_m=10
)


@pytest.fixture
def zone(tmp_path):
    """Write one ED-269 zone, and return its file."""

    def write(lower, upper, restriction="PROHIBITED", reference="AGL", shape=MIDDLE, name="Clinic"):
        volume = {
            "uomDimensions": "M",
            "lowerLimit": lower,
            "upperLimit": upper,
            "lowerVerticalReference": reference,
            "upperVerticalReference": reference,
            "horizontalProjection": shapely.geometry.mapping(lonlat(shape)),
        }
        feature = {"identifier": name, "name": name, "restriction": restriction, "geometry": [volume]}
        (tmp_path / f"{name}.json").write_text(json.dumps({"features": [feature]}))
        return tmp_path / f"{name}.json"

    return write


def bends(airspace):
    return metres(airspace, (-200, 0), (200, 0)) > 401


def test_a_geozone_blocks_only_at_its_own_heights(zone):
    with quietly():
        low = build_airspace(TOWN, "all-open", geozones=zone(0, 70))
        high = low.with_rules(altitude=90)
    assert (bends(low), bends(high)) == (True, False)
    assert low.layers()["no_fly"]["name"].tolist() == ["Clinic"]
    assert "no_fly" not in high.layers() and len(high.layers()["geozones"]) == 1
    assert bends(pickle.loads(pickle.dumps(low)))


def test_nothing_lands_in_a_zone_that_lies_below_the_flight(zone):
    with quietly():
        airspace = build_airspace(TOWN, "all-open", geozones=zone(0, 30))
    placement = airspace.place_customers(xy((0, 0), (55, 0)))
    assert placement.status.tolist() == ["no_fly", "served"]
    assert placement.reason[0] == "60 m inside the geozone Clinic"
    columns = np.concatenate([placement.stops[1:], airspace.candidate_sites()])
    assert shapely.distance(MIDDLE, shapely.points(columns)).min() >= 5


def test_an_authorisation_opens_a_zone_that_asks_for_one(zone):
    with quietly():
        closed = build_airspace(TOWN, "all-open", geozones=zone(0, 150, "REQ_AUTHORISATION"))
        assert (bends(closed), bends(closed.with_rules(authorised=True))) == (True, False)


def test_terrain_settles_a_limit_above_sea_level_and_ends_its_warning(zone):
    with pytest.warns(EMGridWarning, match="Clinic"):
        flat = build_airspace(TOWN, "all-open", geozones=zone(900, 2000, reference="AMSL"))
    hilly = flat.with_rules(terrain=PLATEAU)
    assert (bends(flat), bends(hilly)) == (True, False)
    assert (len(flat.warnings), hilly.warnings) == (1, ())


def test_zones_add_up_and_outlast_other_changes(zone):
    corner = shapely.box(200, 100, 260, 160)
    with quietly():
        airspace = build_airspace(TOWN, "all-open", geozones=zone(0, 150), no_fly=drawn([corner], name=["A"]))
        airspace = airspace.with_rules(geozones=zone(0, 150, shape=corner, name="B"))
        airspace = airspace.with_rules(no_fly=drawn([corner], name=["C"])).with_rules(altitude=80)
    assert sorted(airspace.layers()["no_fly"]["name"]) == ["A", "B", "C", "Clinic"]
    assert airspace.with_rules(altitude=80, unknown_heights="low") is airspace


def test_a_grid_is_saved_with_all_its_rules(zone, tmp_path):
    rules = {"altitude": 50, "clearance": 8, "ceiling": 100, "unknown_heights": "avoid", "authorised": True}
    with quietly():
        grid = fit_grid(TOWN, "all-open").with_rules(geozones=zone(0, 150), terrain=PLATEAU, **rules)
    loaded = CityGrid.load(grid.save(tmp_path / "grid.emgrid"))
    assert loaded == grid
    assert vars(loaded.rules).items() >= rules.items()
    assert loaded.city.terrain.heights(xy((0, 0))).tolist() == [500]
    assert loaded.layers()["no_fly"]["name"].tolist() == ["Clinic"]


def test_a_long_edge_stays_on_its_parallel():
    """Joined in metres, the ends of this edge would lie about 480 m north of the town's centre line."""
    north = shapely.box(10, 48, 12, 49)
    closed = build_airspace(TOWN, "all-open", no_fly=north)
    assert closed.place_customers(xy((0, 40), (0, -40))).status.tolist() == ["no_fly", "served"]
    zones = GeoDataFrame({"side": ["urban"]}, geometry=[north], crs=4326)
    for airspace in (
        build_airspace(TOWN, zones=zones),
        build_airspace(TOWN, shapely.LineString([(10, 48), (12, 48)]), urban_side="north"),
    ):
        assert dict(airspace.facts())["Zones"].startswith("50% open")


def test_a_mask_over_the_whole_world_leaves_its_hole_open():
    mask = shapely.box(-180, -90, 180, 90).difference(lonlat(shapely.box(-300, -200, 300, 200)))
    airspace = build_airspace(TOWN, "all-open", no_fly=mask)
    assert airspace.place_customers(xy((0, 0), (350, 0))).status.tolist() == ["served", "no_fly"]


def test_geozones_that_close_everything_are_named_as_the_cause(zone):
    with quietly(), pytest.raises(InputError, match=r"Nothing.*closed by Clinic.*`altitude`.*below 40 m"):
        build_airspace(TOWN, "all-open", geozones=zone(40, 150, shape=shapely.box(-900, -900, 900, 900)))


@pytest.mark.parametrize("name", ["grid", "airspace"])
def test_a_model_pickled_by_the_first_release_knows_which_buildings_could_be_tall(name):
    model = pickle.loads((ROOT / f"tests/release/stored/0.1.0/pickles/{name}.pickle").read_bytes())
    unknown = model.city.metric.buildings.query("height_source == 'unknown'")
    assert len(model.obstacles.unknown_shapes) >= len(unknown) > 0
