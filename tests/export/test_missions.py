import json

import numpy as np
import pandas as pd
import pytest
import shapely
from pymavlink import mavwp
from pymavlink.dialects.v20 import common as mavlink

import emgrid_geo as em
from emgrid_geo.base.limits import Limit
from emgrid_geo.export import missions
from tests.planning.conftest import BORDER, points
from tests.support.towns import grid_town, lonlat

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

TOWN = grid_town(6, 8, tall_from_x=-50)
RING = lonlat(shapely.box(-300, -100, -150, 100).difference(shapely.box(-260, -40, -200, 40)))
CUSTOMERS = points(
    [(-350, 0), (350, 250), (50, 50), (-350, -250)], name=["../../x", "a/b", "=1+1", "C:\\y"], n=[1, 3, 1, 1]
)


def planned(model):
    return em.plan_deliveries(
        model, CUSTOMERS, weight="n", existing=points([(50, 50)]), altitude=45, no_fly=RING
    )


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    plan, folder = planned(em.build_airspace(TOWN, BORDER)), tmp_path_factory.mktemp("flown")
    missions.write_missions(plan, folder / "missions")
    return plan, folder / "missions", pd.read_csv(folder / "missions/index.csv")


def test_pymavlink_reads_each_delivery_out_along_its_route_and_back(flown):
    plan, folder, index = flown
    assert index["customer"].tolist() == [1, 2, 2, 2, 3, 4]
    assert index["status"][4] == "no flight: at the depot"
    for delivery in index.dropna().itertuples():
        loader = mavwp.MAVWPLoader()
        loader.load(str(folder / f"{delivery.file}.waypoints"))
        home, *items = loader.wpoints
        route = shapely.get_coordinates(plan.routes.set_index("customer").geometry[delivery.customer])
        out, back = (
            [mavlink.MAV_CMD_NAV_WAYPOINT] * (len(route) - 1),
            [mavlink.MAV_CMD_NAV_WAYPOINT] * len(route),
        )
        assert [item.command for item in items] == [
            *(
                mavlink.MAV_CMD_NAV_TAKEOFF,
                *out,
                mavlink.MAV_CMD_NAV_PAYLOAD_PLACE,
                *back,
                mavlink.MAV_CMD_NAV_LAND,
            )
        ]
        expected = np.concatenate([route[:1], route, route[-1:], route[::-1], route[:1]])
        assert np.array([(item.y, item.x) for item in [home, *items]]) == pytest.approx(expected, abs=1e-7)
        assert {item.frame for item in items} == {mavlink.MAV_FRAME_GLOBAL_RELATIVE_ALT}
        assert [item.z for item in items] == [45] * (len(items) - 1) + [0]


def test_a_plan_file_holds_the_same_items_and_the_zones_as_clockwise_fences(flown):
    _, folder, _ = flown
    content = json.loads((folder / "delivery-00001.plan").read_bytes())
    rows = np.loadtxt(folder / "delivery-00001.waypoints", skiprows=2, delimiter="\t")
    assert (content["fileType"], content["version"], content["mission"]["version"]) == ("Plan", 1, 2)
    assert content["rallyPoints"] == {"version": 2, "points": []}
    items = [
        [item["doJumpId"], 0, item["frame"], item["command"], *item["params"], 1]
        for item in content["mission"]["items"]
    ]
    assert items == rows.tolist()
    assert not any(fence["inclusion"] for fence in content["geoFence"]["polygons"])
    fences = [
        shapely.Polygon(np.array(fence["polygon"])[:, ::-1]) for fence in content["geoFence"]["polygons"]
    ]
    assert not any(fence.exterior.is_ccw for fence in fences)
    assert shapely.union_all(fences).symmetric_difference(RING).area < 1e-3 * RING.area


def test_names_play_no_part_in_file_names(flown):
    _, folder, _ = flown
    assert {path.stem for path in folder.parent.rglob("*.*")} == {
        "index",
        "CREDIT",
        *(f"delivery-0000{n}" for n in (1, 2, 3, 4, 6)),
    }


def test_a_route_with_a_conflict_is_refused_and_a_later_save_leaves_no_mission(tmp_path):
    plan = planned(em.fit_grid(TOWN, BORDER))
    assert plan.routes["conflict"].tolist() == [True, False, True]
    plan.save(tmp_path, missions=True)
    assert sorted(path.stem[-1] for path in tmp_path.glob("missions/*.plan")) == ["2", "3", "4"]
    assert pd.read_csv(tmp_path / "missions/index.csv")["status"][0] == "refused: conflict"
    assert "No mission is written for 2 deliveries" in (tmp_path / "summary.json").read_text()
    plan.save(tmp_path)
    assert not (tmp_path / "missions").exists()


def test_too_many_missions_are_refused_before_any_is_written(flown, tmp_path, monkeypatch):
    monkeypatch.setattr(missions, "MISSIONS", Limit(4, "missions", ""))
    with pytest.raises(em.InputError, match="5 missions"):
        flown[0].save(tmp_path / "out", missions=True)
    assert not (tmp_path / "out").exists()
