"""The page of `emgrid draw`, used with a real mouse."""

import json

import numpy as np
import pytest
import shapely
from shapely.geometry import shape

from emgrid_geo.cli import main
from emgrid_geo.maps.drawing.standalone import write_draw_page
from tests.maps.sketches import place
from tests.support.browser import click_points, drag, open_tab
from tests.support.towns import CENTRE, grid_town

CITY = grid_town()


def pixels(tab, *points):
    return [tab.pixel(*place(*point)) for point in points]


def export(tab, path):
    """The exported shapes by role, in metres."""
    with tab.page.expect_download() as download:
        tab.page.click("#export")
    download.value.save_as(path)
    shapes = {}
    for feature in json.loads(path.read_text())["features"]:
        shapes.setdefault(feature["properties"]["role"], []).append(
            CITY.frame.to_metres(shape(feature["geometry"]))
        )
    return shapes


def test_drawing_editing_and_deleting_reach_the_export(browser, tmp_path):
    write_draw_page(tmp_path / "draw.html", CITY)
    with open_tab(browser, tmp_path / "draw.html") as tab:
        page = tab.page
        page.click(".leaflet-draw-draw-rectangle")
        drag(page, *pixels(tab, (-300, -220), (300, 220)))
        page.click(".leaflet-draw-draw-polyline")
        click_points(page, pixels(tab, (50, -260), (50, 260), (50, 260)))
        page.click(".leaflet-draw-draw-circle")
        drag(page, *pixels(tab, (-200, 100), (-150, 100)))
        page.click(".leaflet-draw-draw-polygon")
        click_points(page, pixels(tab, (100, 0), (200, 0), (200, 100), (100, 0)))
        shapes = export(tab, tmp_path / "first.geojson")
        assert [area.bounds for area in shapes["area"]] == [pytest.approx((-300, -220, 300, 220), abs=2)]
        assert [line.bounds for line in shapes["border"]] == [pytest.approx((50, -260, 50, 260), abs=2)]
        assert [zone.area for zone in shapes["no_fly"]] == pytest.approx([np.pi * 50**2, 5000], rel=0.05)

        page.click(".leaflet-draw-edit-edit")
        drag(page, *pixels(tab, (50, 260), (150, 260)))
        page.get_by_role("link", name="Save").click()
        page.click(".leaflet-draw-edit-remove")
        click_points(page, pixels(tab, (180, 30)))
        page.get_by_role("link", name="Save").click()
        page.select_option("#role", "no_fly")
        page.click(".leaflet-draw-draw-rectangle")
        drag(page, *pixels(tab, (-100, -100), (0, -50)))
        shapes = export(tab, tmp_path / "second.geojson")
        assert shapes["border"][0].coords[-1] == pytest.approx((150, 260), abs=2)
        assert np.allclose(
            shapely.get_coordinates(shapely.centroid(shapes["no_fly"])), [(-200, 100), (-50, -75)], atol=2
        )
        assert page.inner_text("#drawn") == "Drawn: an area, a border, 2 no-fly zones"
        assert tab.errors == tab.refused == []


def test_the_command_line_takes_the_export_as_it_is(browser, tmp_path, monkeypatch):
    CITY.save(tmp_path / "town.emgrid")
    write_draw_page(tmp_path / "draw.html", CITY)
    with open_tab(browser, tmp_path / "draw.html") as tab:
        tab.page.click(".leaflet-draw-draw-polyline")
        click_points(tab.page, pixels(tab, (-50, -275), (-50, 275), (-50, 275)))
        tab.page.click(".leaflet-draw-draw-circle")
        drag(tab.page, *pixels(tab, (150, 50), (180, 50)))
        export(tab, tmp_path / "drawing.geojson")
    flags = [word for flag in ("--area", "--border", "--no-fly") for word in (flag, "drawing.geojson")]
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit) as stopped:
        main(["plan", "--osm", "town.emgrid", *flags])
    assert stopped.value.code == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert [summary["grid"][key] for key in ("rows", "cols", "border")] == [6, 8, 4]
    assert summary["conflicts"] > 0


@pytest.mark.parametrize("where", [None, CENTRE, CITY.area.bounds])
def test_without_a_city_the_page_offers_tiles(browser, tmp_path, where):
    write_draw_page(tmp_path / "draw.html", where)
    with open_tab(browser, tmp_path / "draw.html") as tab:
        assert tab.page.evaluate("at => map_emgrid.getBounds().contains(at)", CENTRE[::-1])
        assert (tab.page.evaluate("map_emgrid.getZoom()") > 14) == (where is not None)
        assert tab.page.is_enabled("#export") == (where == CITY.area.bounds)
        assert any("tile.openstreetmap.org" in url for url in tab.refused)
        assert tab.errors == []


def test_without_leaflet_the_page_says_so(browser, tmp_path):
    write_draw_page(tmp_path / "draw.html", CENTRE)
    with open_tab(browser, tmp_path / "draw.html", cdn="fails") as tab:
        assert "Leaflet did not load" in tab.page.inner_text("#offline")
        assert tab.errors == []
