import json

import numpy as np
import pandas as pd
import pytest
import shapely
from pymavlink.dialects.v20 import common as mavlink

import emgrid_geo as em
from emgrid_geo.base.limits import Limit
from emgrid_geo.export.missions import fences, write_missions, writing
from tests.export.mission_readers import mavsdk_importer, read_parameters, read_waypoints
from tests.planning.conftest import BORDER, points
from tests.support.towns import grid_town, lonlat, make_city
from tests.terrain.ground import write_zones, zone

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

TOWN = grid_town(6, 8, tall_from_x=-50)
RING = lonlat(shapely.box(-300, -100, -150, 100).difference(shapely.box(-260, -40, -200, 40)))
CUSTOMERS = points(
    [(-350, 0), (350, 250), (50, 150), (-350, -250)], name=["../../x", "a/b", "=1+1", "C:\\y"], n=[1, 3, 1, 1]
)


def planned(model):
    return em.plan_deliveries(
        model, CUSTOMERS, weight="n", existing=points([(50, 50)]), altitude=45, no_fly=RING
    )


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    plan, folder = planned(em.build_airspace(TOWN, BORDER)), tmp_path_factory.mktemp("flown")
    write_missions(plan, folder / "missions")
    return plan, folder / "missions", pd.read_csv(folder / "missions/index.csv")


def test_pymavlink_reads_each_delivery_out_along_its_route_and_back(flown):
    plan, folder, index = flown
    assert index["customer"].tolist() == [1, 2, 2, 2, 3, 4]
    assert set(index["status"]) == {"written"}
    for delivery in index.dropna(subset="file").itertuples():
        home, items = read_waypoints(folder / f"{delivery.file}.waypoints")
        route = plan.routes.set_index("customer").loc[delivery.customer]
        assert (delivery.check, delivery.clearance_m) == (route["check"], route["clearance_m"])
        assert delivery.items == len(items)
        line, steps = shapely.get_coordinates(route.geometry), [item for item in items if item.frame == 3]
        expected = np.concatenate([line[:1], line, line[[-1, -1]], line[::-1], line[[0, 0]]])
        assert np.array([(item.y, item.x) for item in [home, *steps]]) == pytest.approx(expected, abs=1e-7)
        assert [item.z for item in steps] == [45] * len(line) + [20, 20] + [45] * len(line) + [10, 0]


@pytest.mark.parametrize("autopilot", ["ardupilot", "px4"])
def test_mavsdk_finds_in_a_plan_file_what_pymavlink_finds_in_its_twin(flown, tmp_path, autopilot):
    write_missions(flown[0], tmp_path / "m", autopilot)
    with mavsdk_importer() as read_plan:
        imported = read_plan(tmp_path / "m/delivery-00001.plan")
    _, items = read_waypoints(tmp_path / "m/delivery-00001.waypoints")
    for read, item in zip(imported.mission_items, items, strict=True):
        assert (read.command, read.param1, read.param2) == (item.command, item.param1, item.param2)
        assert (read.x / 1e7, read.y / 1e7, read.z) == pytest.approx((item.x, item.y, item.z), abs=2e-7)
    commands = {item.command for item in imported.geofence_items}
    assert commands == {mavlink.MAV_CMD_NAV_FENCE_POLYGON_VERTEX_EXCLUSION}
    assert len(imported.geofence_items) == flown[2]["fence_points"][0]


def test_a_plan_file_fences_the_zone_near_its_route_and_no_other(flown):
    _, folder, index = flown
    near, far = (json.loads((folder / f"delivery-0000{n}.plan").read_bytes()) for n in (1, 2))
    assert (near["fileType"], near["version"], near["mission"]["version"]) == ("Plan", 1, 2)
    assert near["rallyPoints"] == {"version": 2, "points": []}
    rings = [shapely.Polygon(np.array(fence["polygon"])[:, ::-1]) for fence in near["geoFence"]["polygons"]]
    assert shapely.union_all(rings).symmetric_difference(RING).area < 1e-3 * RING.area
    assert far["geoFence"] == {"version": 2, "circles": [], "polygons": []}
    assert index["fence"][:2].tolist() == ["exact", "none"]


def test_the_folder_briefs_the_pilot(flown):
    _, folder, index = flown
    note = " ".join((folder / "README.txt").read_text().split())
    for phrase in (
        "never in the air",
        "flat ground is assumed",
        "keeps to the checked route",
        "it lands where it is",
    ):
        assert phrase in note
    assert "flies 130 m above the take-off point" in note and "breaks the ceiling by up to 10 m" in note
    assert "It may enter these zones" in note
    assert "flat ground is assumed" in (folder / "delivery-00001.plan").read_text()
    settings = read_parameters(folder)
    assert [settings[name] for name in ("FENCE_ENABLE", "FENCE_TYPE", "GRIP_ENABLE")] == [1, 5, 1]
    assert (settings["RTL_ALT"], index["return_height_m"][0]) == (13000, 130)


def test_names_play_no_part_in_file_names(flown):
    _, folder, _ = flown
    assert {path.stem for path in folder.parent.rglob("*.*")} == {
        "index",
        "CREDIT",
        "README",
        "ardupilot",
        "ardupilot-4.7",
        *(f"delivery-0000{n}" for n in range(1, 7)),
    }


def test_a_route_with_a_conflict_is_refused_and_a_later_save_leaves_no_mission(tmp_path):
    plan = planned(em.fit_grid(TOWN, BORDER))
    assert plan.routes["conflict"].tolist() == [True, False, False, True]
    plan.save(tmp_path, missions=True)
    assert sorted(path.stem[-1] for path in tmp_path.glob("missions/*.plan")) == ["2", "3", "4", "5"]
    assert pd.read_csv(tmp_path / "missions/index.csv")["status"][0] == "refused: conflict"
    assert "No mission is written for 2 deliveries" in (tmp_path / "summary.json").read_text()
    plan.save(tmp_path)
    assert not (tmp_path / "missions").exists()


def test_too_many_missions_are_refused_before_any_is_written(flown, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MISSIONS", Limit(4, "missions", ""))
    with pytest.raises(em.InputError, match="6 missions"):
        flown[0].save(tmp_path / "out", missions=True)
    assert not (tmp_path / "out").exists()


@pytest.fixture(scope="module")
def riverside():
    """A grid with a street through a lake at x = 50, and a motorway across its north-east corner."""
    lines = [shapely.LineString([(x, y) for y in range(-250, 251, 100)]) for x in range(-350, 351, 100)]
    lines += [shapely.LineString([(x, y) for x in range(-350, 351, 100)]) for y in range(-250, 251, 100)]
    lines.append((shapely.LineString([(130, 270), (370, 30)]), {"highway": "motorway"}))
    house = (shapely.box(-330, -230, -320, -220), {"height_m": 6.0})
    town = make_city((740, 540), streets=lines, buildings=[house], water=[shapely.box(20, -80, 80, 80)])
    return em.fit_grid(town, "all-urban")


def test_no_mission_lands_in_water_or_on_a_motorway(riverside, tmp_path):
    customers = points([(50, 50), (150, 250), (250, -150)])
    plan = em.plan_deliveries(riverside, customers, existing=points([(-250, -150)]))
    with pytest.warns(em.EMGridWarning, match="2 deliveries that would take off or land on unsafe ground"):
        write_missions(plan, tmp_path / "m")
    index = pd.read_csv(tmp_path / "m/index.csv")
    assert index["status"].tolist() == ["refused: unsafe ground"] * 2 + ["written"]
    assert index["reason"][:2].tolist() == [
        f"the drop is on unsafe ground: {on}" for on in ("water", "motorway")
    ]
    assert [path.name for path in tmp_path.glob("m/*.plan")] == ["delivery-00003.plan"]


def test_a_depot_in_the_water_gets_no_missions_at_all(riverside, tmp_path):
    plan = em.plan_deliveries(riverside, points([(250, -150)]), existing=points([(50, 50)]))
    write_missions(plan, tmp_path / "m")
    assert pd.read_csv(tmp_path / "m/index.csv")["reason"].tolist() == [
        "the depot is on unsafe ground: water"
    ]
    assert not list(tmp_path.glob("m/delivery*"))


def test_a_plan_without_a_flight_gets_an_index_alone(riverside, tmp_path):
    write_missions(em.plan_deliveries(riverside, points([(250, -150)])), tmp_path / "m")
    assert pd.read_csv(tmp_path / "m/index.csv")["status"].tolist() == ["no flight: at the depot"]


def test_what_a_pixhawk_cannot_store_is_written_and_warned_of(flown, tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "MOST_ITEMS", 5)
    monkeypatch.setattr(fences, "MOST_FENCE_POINTS", 3)
    with pytest.warns(em.EMGridWarning) as caught:
        write_missions(flown[0], tmp_path / "m")
    fence, items, straight = (str(warning.message) for warning in caught)
    assert "at 130 m above the depot, could break the ceiling by up to 10 m and enter 1 zone" in straight
    assert fence.startswith("The fence of 2 missions needs more")
    assert items.startswith("6 missions would need more than 5 items")
    assert pd.read_csv(tmp_path / "m/index.csv")["fence"][0] == "too large for the autopilot"


def test_an_unknown_autopilot_is_refused(flown, tmp_path):
    with pytest.raises(em.InputError, match="ardupilot or px4"):
        write_missions(flown[0], tmp_path / "m", "dji")


def test_an_official_circle_is_fenced_as_one_and_a_zone_that_may_be_entered_is_listed(tmp_path):
    (tmp_path / "zones.txt").write_text(
        "AC P\nAN Round\nAL GND\nAH 2000ft AGL\nV X=48:00:00 N 011:00:00 E\nDC 0.05\n"
    )
    permit = zone(shapely.box(250, -300, 400, 300), kind="REQ_AUTHORIZATION", name="Hospital")
    zones = [tmp_path / "zones.txt", write_zones(tmp_path, permit)]
    airspace = em.build_airspace(grid_town(tall_from_x=999), "all-open", geozones=zones, authorised=True)
    write_missions(
        em.plan_deliveries(airspace, points([(350, 0)]), existing=points([(-350, 0)])), tmp_path / "m"
    )
    fence = json.loads((tmp_path / "m/delivery-00001.plan").read_bytes())["geoFence"]
    (circle,) = (entry["circle"] for entry in fence["circles"])
    assert (circle["center"], fence["polygons"]) == (pytest.approx([48, 11], abs=1e-6), [])
    assert 92.6 <= circle["radius"] < 94
    assert "Hospital" in pd.read_csv(tmp_path / "m/index.csv")["authorisations"][0]


@pytest.mark.parametrize(("gap", "status"), [(1, "refused: too close"), (3, "written")])
def test_a_route_that_grazes_a_tower_gets_no_mission(tmp_path, gap, status):
    tower = (shapely.box(-240, 50 + gap, -160, 140), {"height_m": 99})
    city = make_city((740, 540), streets=TOWN.metric.streets.geometry.tolist(), buildings=[tower])
    plan = em.plan_deliveries(
        em.fit_grid(city, "all-open"), points([(-350, 50)]), existing=points([(-50, 50)])
    )
    write_missions(plan, tmp_path / "missions")
    index = pd.read_csv(tmp_path / "missions/index.csv")
    assert index[["check", "status"]].to_numpy().tolist() == [["tight", status]]
    assert len(list(tmp_path.glob("missions/*.plan"))) == (status == "written")
