"""Terrain, zones and what explains a check, on a small town with one hill."""

import json
from dataclasses import replace

import numpy as np
import pytest
import rasterio
import shapely
from matplotlib.colors import to_hex
from shapely.geometry import mapping

import emgrid_geo as em
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.compose import compose
from emgrid_geo.maps.webmap import save_map
from tests.maps.sketches import Sketch, colour_at, marks_at, place, routes
from tests.support.browser import open_tab
from tests.support.towns import grid_town, lonlat, make_city

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")


def hill(x, y):
    return 300 + 90 * np.exp(-(x**2 + y**2) / 2 / 150**2)


def zone(name, restriction, shape, lower, upper):
    limits = {"lowerLimit": lower, "upperLimit": upper, "uomDimensions": "M"}
    limits |= {"lowerVerticalReference": "AGL", "upperVerticalReference": "AGL"}
    volume = limits | {"horizontalProjection": mapping(lonlat(shape))}
    return {"name": name, "restriction": restriction, "geometry": [volume]}


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """One flight due east, under a zone and over the hill and a house. Another zone lies out of its way."""
    folder = tmp_path_factory.mktemp("hill")
    (west, north), (east, south) = (
        (place(-1500, 0)[0], place(0, 1500)[1]),
        (place(1500, 0)[0], place(0, -1500)[1]),
    )
    cells = rasterio.Affine((east - west) / 300, 0, west, 0, (south - north) / 300, north)
    layout = {"width": 300, "height": 300, "count": 1, "dtype": "float32", "crs": "EPSG:4326"}
    with rasterio.open(folder / "hill.tif", "w", transform=cells, **layout) as file:
        file.write(hill(*np.meshgrid(*[np.linspace(-1495, 1495, 300)] * 2)).astype("float32"), 1)
    zones = [
        zone("Approach", "CONDITIONAL", shapely.box(-400, -80, -300, 80), 100, 200),
        zone("Prison", "PROHIBITED", shapely.box(200, 150, 400, 280), 0, 500),
    ]
    (folder / "zones.json").write_text(json.dumps({"features": zones}))
    street = shapely.LineString([(-450, 0), (-450, 200)])
    house = (shapely.box(330, -20, 370, 20), {"height_m": 25.0})
    city = make_city((1000, 700), streets=[street], buildings=[house]).with_terrain(folder / "hill.tif")
    airspace = em.build_airspace(city, "all-open", geozones=folder / "zones.json")
    return em.plan_deliveries(airspace, [place(450, 0)], existing=[place(-450, 0)])


def test_slopes_that_face_away_from_the_north_west_are_shaded_and_the_source_is_credited(plan):
    city = plan.city.with_terrain(replace(plan.city.terrain, credit="Elevation: a made-up survey"))
    ax = city.plot()
    lit, flat, shaded = (sum(colour_at(ax, *spot)) for spot in ((-100, 100), (-480, -330), (100, -100)))
    assert shaded < flat - 0.2 and shaded < lit - 0.2
    assert any("a made-up survey" in text.get_text() for text in ax.texts)
    assert "a made-up survey" in city.explore().get_root().render()


def test_contours_lie_at_their_heights(plan):
    contours = compose(plan).tables["contours"]
    assert len(contours) >= 4
    for height, line in zip(contours["height_m"], contours.geometry, strict=True):
        assert hill(*plan.city.frame.project(shapely.get_coordinates(line)).T) == pytest.approx(
            height, abs=1.5
        )


def test_zones_take_the_colour_of_their_type_and_only_those_that_block_are_hatched(plan):
    groups = {group.name: group for group in compose(plan).groups}
    (prison,), (approach,) = marks_at(groups["geozones"], 300, 200), marks_at(groups["geozones"], -350, 0)
    assert (prison.style.stroke, prison.style.hatched) == (palette.GEOZONES["prohibited"], True)
    assert (approach.style.stroke, approach.style.hatched) == (palette.GEOZONES["conditional"], False)
    assert "100" in approach.text(0) and "200 m" in approach.text(0) and "no_fly" not in groups


def test_the_side_view_shows_the_ground_the_roof_the_zone_and_the_flight(plan):
    ax = plan.side_view(1)
    (flight,), (roof,) = ax.lines, ax.patches
    along, height = flight.get_xydata().T
    assert (along[-1], height[0], height[-1]) == pytest.approx((900, hill(450, 0), hill(450, 0)), abs=1)
    assert np.interp(450, along, height) >= hill(0, 0) + 59
    assert (roof.get_x(), roof.get_width()) == pytest.approx((780, 40), abs=1)
    assert roof.get_y() + roof.get_height() == pytest.approx(hill(330, 0) + 25, abs=2)
    (cut,) = (
        each for each in ax.collections if each.get_label().startswith("Zone with conditions\nApproach")
    )
    assert to_hex(cut.get_edgecolor()[0]) == palette.GEOZONES["conditional"]
    assert cut.get_paths()[0].get_extents().min == pytest.approx((50, hill(400, 0) + 100), abs=1)
    with pytest.raises(em.InputError, match="No customers of this plan have 7"):
        plan.side_view(7)


def test_a_click_shows_the_same_side_view_in_the_browser(plan, browser, tmp_path):
    save_map(plan, tmp_path / "map.html")
    with open_tab(browser, tmp_path / "map.html") as tab:
        tab.page.mouse.click(*tab.pixel(*place(450, 0)))

        def outline(kind):
            points = tab.page.locator(f"#route .{kind}").get_attribute("points")
            return np.array([point.split(",") for point in points.split()], dtype=float)

        assert outline("flight") == pytest.approx(plan.side_view(1).lines[0].get_xydata(), abs=1.5)
        along, ground = outline("ground")[1:-1].T
        assert ground == pytest.approx(hill(along - 450, 0), abs=1)
        assert (*outline("roof").max(axis=0), outline("roof")[:, 0].min()) == pytest.approx(
            (820, hill(330, 0) + 25, 780), abs=2
        )
        assert outline("zone").min(axis=0) == pytest.approx((50, hill(400, 0) + 100), abs=1.5)
        assert tab.errors == []


def test_unknown_buildings_and_unmapped_land_are_marked_where_they_explain_a_check():
    unknown = [shapely.box(90, -10, 110, 10), shapely.box(90, 90, 110, 110)]
    city = make_city((600, 400), buildings=unknown, unmapped=[shapely.box(150, -50, 250, 50)])

    def groups(check):
        scene = compose(Sketch({"routes": routes([[(0, 0), (280, 0)]], check=check)}, city))
        return {group.name: group for group in scene.groups if group.shown}

    assert marks_at(groups("unchecked")["unchecked"], 100, 8) and marks_at(
        groups("unchecked")["unmapped"], 200, 40
    )
    assert not marks_at(groups("unchecked")["unchecked"], 100, 100)
    assert not {"unchecked", "unmapped"} & groups("clear").keys()


def test_a_model_shows_its_wires_and_the_masts_that_are_in_the_way():
    wire = (
        shapely.LineString([(-200, -100), (200, -100)]),
        {"is_wire": True, "kind": "power_line", "height_m": 30.0},
    )
    masts = [shapely.Point(0, 50), (shapely.Point(100, 50), {"height_m": 12.0})]
    city = make_city((600, 400), streets=grid_town().metric.streets.geometry, structures=[wire, *masts])
    (group,) = (
        group for group in compose(em.build_airspace(city, "all-open")).groups if group.name == "structures"
    )
    spots = ((0, -100), (0, 50), (100, 50))
    texts = [[mark.text(0) for mark in marks_at(group, *spot) if mark.style.stroke] for spot in spots]
    assert texts == [["Power line\n30 m tall"], ["Mast\n100 m tall"], []]
