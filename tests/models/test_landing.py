"""Where depots stand, how high a drone lands, and what a plan says of both."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.base.spelling import spelling_flags
from tests.models.airspace.scenes import drawn, line, tower, xy
from tests.support.towns import grid_town, make_city
from tests.terrain.ground import write_ground

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

STREETS = [line((-300, 0), (0, 0), (300, 0)), line((0, -300), (0, 0), (0, 300))]
LAND = ("wood", "cemetery", "school_ground", "playground", "nature_reserve")
PLOTS = [shapely.box(x, 40, x + 80, 120) for x in range(-290, 200, 100)]
FLAT, GABLED = shapely.box(-200, -120, -120, -40), shapely.box(100, -120, 180, -40)
TOWN = make_city(
    (600, 600),
    streets=STREETS,
    land_use=[(plot, {"kind": kind}) for plot, kind in zip(PLOTS, LAND, strict=True)],
    buildings=[tower(FLAT, 12), (GABLED, {"height_m": 9.0, "pitched_roof": True, "kind": "garage"})],
    places=[(FLAT.centroid, {"amenity": "bank"})],
)


def points(*places):
    return drawn(shapely.points(xy(*places)))


def said(plan, words):
    return [message for message in plan.warnings if words in message]


def mission_states(plan, folder):
    return pd.read_csv(plan.save(folder, missions=True) / "missions/index.csv")["status"].tolist()


@pytest.fixture(scope="module")
def airspace():
    return em.build_airspace(TOWN, "all-open")


def test_the_products_own_sites_are_on_none_of_these(airspace):
    sites = shapely.points(airspace.candidate_sites())
    assert len(sites) > 300
    assert shapely.distance(shapely.union_all([FLAT, GABLED, PLOTS[0]]), sites).min() >= 2
    assert not shapely.intersects(shapely.union_all(PLOTS), sites).any()
    plan = em.plan_deliveries(airspace, "random:3", sites="amenity:bank")
    assert plan.depots["ground"].tolist() == ["open_ground"]


def test_no_site_is_offered_in_a_closed_courtyard():
    block = shapely.box(-100, -100, 100, 100) - shapely.box(-80, -80, 80, 80)
    sites = em.build_airspace(
        make_city((400, 400), buildings=[tower(block, 9)]), "all-open"
    ).candidate_sites()
    assert len(sites) and not shapely.intersects_xy(block.envelope, sites).any()


def test_a_users_depots_are_kept_there_with_a_warning(airspace):
    places = shapely.get_coordinates(shapely.centroid([*PLOTS, FLAT, GABLED]))
    plan = em.plan_deliveries(airspace, points(*(places + 1)), existing=points(*places))
    assert TOWN.frame.project(plan.depots.get_coordinates().to_numpy()) == pytest.approx(places, abs=0.01)
    assert plan.depots["landing_height_m"].tolist() == [0, 0, 0, 0, 0, 12, 9]
    wheres = ("among trees", "in a cemetery", "on a school ground", "on a playground", "in a nature reserve")
    for number, where in enumerate((*wheres, "on a roof", "on a pitched roof"), 1):
        assert said(plan, f"Depot {number} is {where}")
    assert not said(plan, "build_airspace")


def test_a_rooftop_site_too_near_a_tower_stays_on_its_roof_and_one_in_the_tower_goes_to_the_ground():
    buildings = [tower(shapely.box(-60, -60, 60, 60), 12), tower(shapely.box(-10, -10, 10, 10), 90)]
    airspace = em.build_airspace(make_city((400, 400), buildings=buildings), "all-open")
    assert airspace.place_sites(xy((12, 0), (5, 0))).ground.tolist() == ["roof", "open_ground"]


def test_roofs_that_were_asked_for_get_no_warning(airspace):
    plan = em.plan_deliveries(airspace, "random:3", sites="roofs")
    assert plan.depots["ground"].tolist() == ["roof"] and not said(plan, "on a roof")


def test_a_grid_writes_no_mission_into_trees_or_onto_a_pitched_roof(tmp_path):
    grid = em.fit_grid(TOWN, "all-open", block=20)
    customers = points(*shapely.get_coordinates(shapely.centroid([PLOTS[0], GABLED, FLAT])))
    plan = em.plan_deliveries(grid, customers, existing=points((0, -200)))
    assert plan.customers["ground"].tolist() == ["trees", "roof", "roof"]
    assert said(plan, "(1 among trees, 1 on a pitched roof). `build_airspace` moves")
    assert mission_states(plan, tmp_path) == ["refused: unsafe ground"] * 2 + ["written"]


def test_homes_are_the_buildings_in_which_people_can_live(airspace):
    assert len(em.plan_deliveries(airspace, "buildings").customers) == 2
    assert em.plan_deliveries(airspace, "homes").customers["height_m"].tolist() == [12]
    garages = make_city((300, 300), buildings=[(shapely.box(0, 0, 9, 9), {"kind": "garage"})])
    with pytest.raises(em.InputError, match=r"people can live.*buildings"):
        em.plan_deliveries(em.build_airspace(garages, "all-open"), "homes")


def test_a_city_without_land_use_says_so(airspace):
    old = em.build_airspace(replace(TOWN, lacks=("land_use",)), "all-open")
    assert said(em.plan_deliveries(old, "random:2"), "lacks the land use")
    assert not said(em.plan_deliveries(airspace, "random:2"), "lacks the land use")


def test_far_parcels_and_customers_without_ground_are_counted():
    woods = [
        shapely.box(-700, -300, -100, 300),
        shapely.box(30, -70, 170, 70),
        shapely.box(270, -30, 330, 30),
    ]
    houses = [tower(shapely.box(x - 5, -5, x + 5, 5), 6) for x in (-400, 100, 300)]
    city = make_city((1400, 600), buildings=houses, land_use=woods)
    plan = em.plan_deliveries(em.build_airspace(city, "all-open"), "buildings")
    assert plan.customers["status"].tolist() == ["unreachable", "served", "served"]
    assert said(plan, "1 customer with no open ground near them (1;")
    assert said(plan, "The parcels of 1 customer land more than 50 m")
    assert said(
        em.plan_deliveries(plan.model, points((100, 20), (100, 0), (-300, 160))), "The parcels of 3 customers"
    )


def test_the_way_from_a_grids_conflicts_to_the_airspace_works():
    town = grid_town(4, 6)
    grid, customers = em.fit_grid(town, "all-open"), points((250, 150), (250, -50), (-250, 50), (-150, -150))
    options = {"hours": 8, "capacity": 9, "existing": drawn([shapely.Point(-150, 50)], owner=["Ada"])}
    plan = em.plan_deliveries(grid, customers, **options)
    assert plan.conflicts and said(plan, "`plan_deliveries(airspace, customers, existing=plan.depots)`")
    with spelling_flags():
        assert said(em.plan_deliveries(grid, customers, **options), "--model airspace and this plan's depots")
    flown = em.plan_deliveries(
        em.build_airspace(town, "all-open"), customers, **options | {"existing": plan.depots}
    )
    assert flown.conflicts == 0 and flown.depots.geometry.geom_equals_exact(plan.depots.geometry, 1e-7).all()
    assert list(flown.depots) == list(plan.depots) and flown.depots["owner"].tolist() == ["Ada"]


@pytest.mark.parametrize(("north", "where"), [(0, "on a bridge"), (100, "on water")])
def test_an_existing_depot_over_water_moves_to_the_nearest_bank(north, where):
    streets = [line((-300, 0), (-50, 0)), line((-50, 0), (50, 0), bridge=True), line((50, 0), (300, 0))]
    city = make_city((600, 600), streets=streets, water=[shapely.box(-50, -400, 50, 400)])
    airspace, depot = em.build_airspace(city, "all-open"), points((20, north))
    plan = em.plan_deliveries(airspace, points((200, 200)), existing=depot)
    ((east, moved_north),) = city.frame.project(plan.depots.get_coordinates().to_numpy())
    assert east > 50 and np.hypot(east - 20, moved_north - north) < 55
    assert said(plan, f"Moved 1 existing depot that stood {where} to safe ground")
    if where == "on water":
        with pytest.raises(em.InputError, match="on water"):
            em.plan_deliveries(airspace, points((200, 200)), sites=depot)


@pytest.fixture(scope="module")
def surveyed(tmp_path_factory):
    """Three houses, a tree east of the first, a steep bank far west, and a gap."""

    def bare(x, y):
        return 100 + np.clip(-x - 100, 0, 40)

    def top(x, y):
        in_row = np.abs(y) < 12
        roofs = 8.0 * (np.abs(x + 10) < 12) + (9 + 0.6 * (x - 48)) * (np.abs(x - 60) < 12)
        gap = np.where(np.hypot(x - 100, y + 50) < 10, np.nan, 0)
        return gap + bare(x, y) + in_row * roofs + 12 * (np.hypot(x - 8, y) < 6) + 0.6 * (y > 60)

    folder = tmp_path_factory.mktemp("surveyed")
    files = [write_ground(folder / f"{each.__name__}.tif", each, cell=1, reach=170) for each in (bare, top)]
    houses = [tower(shapely.box(x - 12, -12, x + 12, 12), height) for x, height in ((-10, 11), (60, 6))]
    houses.append(tower(shapely.box(-22, -82, 2, -58), 6))
    with quietly():
        return em.build_airspace(make_city((300, 200), buildings=houses).with_elevations(*files), "all-open")


def test_a_measured_surface_gives_the_height_and_the_hazards(surveyed):
    places = surveyed.landing_places(xy((-10, 0), (60, 0), (8, 0), (-120, 0), (0, 80), (-10, -70), (30, -40)))
    assert places.height_m == pytest.approx([8, 16.2, 12, 0, 0.6, 6, 0], abs=1.2)
    assert places.height_m[[0, 4]] == pytest.approx([8, 0.6], abs=0.1)
    assert places.hazard.tolist() == [None, "uneven", "uneven", "uneven", None, None, None]
    assert (
        places.roof_doubt_m[[0, 1, 4]] == pytest.approx([3, 0, 0], abs=0.1)
        and (places.ground_doubt_m >= 10).all()
    )


def test_drops_and_sites_need_level_ground_and_a_free_column(surveyed):
    stops = surveyed.place_customers(xy((1, 0), (-120, 0), (100, -50))).stops
    for east, north in np.concatenate([stops, surveyed.candidate_sites()]):
        assert (
            np.hypot(east - 8, north) > 7 and not -139 < east < -101 and np.hypot(east - 100, north + 50) > 9
        )
    on_roofs = surveyed.with_rules(drop="roofs").place_customers(xy((-10, 0), (60, 0)))
    assert on_roofs.ground.tolist() == ["roof", "open_ground"]
    assert said(
        em.plan_deliveries(surveyed, "random:2", sites="roofs"), "Left out 1 site: number 2: where the"
    )


def test_terrain_for_a_small_part_of_the_area_draws_neither_sites_nor_drops_to_it(tmp_path):
    city = make_city((900, 900))
    whole = em.build_airspace(city, "all-open")
    part = whole.with_rules(terrain=write_ground(tmp_path / "tile.tif", lambda x, y: 50, cell=5, reach=100))
    assert len(part.candidate_sites()) == len(whole.candidate_sites())
    at_edge, far_off = part.place_customers(xy((110, 0), (140, 0))).stops
    assert at_edge[0] < 100 and far_off.tolist() == [140, 0]
