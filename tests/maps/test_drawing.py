"""The notebook widget: from Python, then in a running JupyterLab with a real mouse."""

import json
import sys

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame

import emgrid_geo as em
from emgrid_geo.base.errors import MissingExtraError
from tests.maps.sketches import AWKWARD_NAMES
from tests.support.browser import click_points, drag, open_tab
from tests.support.lab import jupyter_lab, run_cell
from tests.support.towns import CENTRE, grid_town, lonlat

pytest.importorskip("ipyleaflet")

CITY = grid_town()
BORDER = lonlat(shapely.LineString([(50, -300), (50, 300)]))


def test_a_drawing_starts_from_given_shapes_so_that_a_notebook_runs_unattended():
    zones = GeoDataFrame({"name": ["Stadium"]}, geometry=[lonlat(shapely.box(-200, 0, -100, 90))], crs=4326)
    drawing = em.draw(CITY, border=BORDER, no_fly=zones)
    assert drawing.area.equals(CITY.area) and drawing.border.equals(BORDER)
    assert drawing.no_fly["name"].tolist() == ["Stadium"] and drawing.no_fly.geometry[0].equals(
        zones.geometry[0]
    )
    assert em.fit_grid(CITY, drawing.border).border == 5
    assert repr(drawing) == "Drawing: an area, a border, 1 no-fly zone"


def test_a_keyword_stands_in_until_a_line_is_drawn():
    assert em.draw(CITY, border="all-urban").border == "all-urban"


@pytest.mark.parametrize("where", [None, CENTRE, shapely.Point(CENTRE)])
def test_what_is_not_drawn_yet_says_how_to_draw_it(where):
    drawing = em.draw(where)
    with pytest.raises(em.InputError, match="Draw a rectangle"):
        _ = drawing.area
    with pytest.raises(em.InputError, match="Draw a line"):
        _ = drawing.border
    assert drawing.no_fly is None


def test_a_centre_off_the_map_is_refused():
    with pytest.raises(em.InputError, match="longitude, latitude"):
        em.draw((41.9, -187.6))


def test_a_missing_ipyleaflet_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "ipyleaflet", None)
    with pytest.raises(MissingExtraError, match="notebook"):
        em.draw()


CELLS = [
    """import emgrid_geo as em, json, warnings
from tests.support.towns import grid_town
city = grid_town()
drawing = em.draw(city)
drawing""",
    """warnings.simplefilter("ignore", em.EMGridWarning)
grid = em.fit_grid(city, drawing.border)
plan = em.plan_deliveries(grid, no_fly=drawing.no_fly)
shapes = [drawing.area, drawing.border, *drawing.no_fly.geometry]
print(json.dumps([[city.frame.to_metres(s).bounds for s in shapes], grid.border, plan.conflicts]))""",
    "plan.explore()",
    """from tests.maps.sketches import AWKWARD_NAMES, Sketch
Sketch({}, totals=[("Name", name) for name in AWKWARD_NAMES])""",
]


def test_drawing_with_the_mouse_in_jupyterlab(browser, tmp_path):
    with (
        jupyter_lab(tmp_path, CELLS) as address,
        open_tab(browser, address, size=(1200, 1500)) as tab,
    ):
        page = tab.page
        page.set_default_timeout(90_000)
        widget = run_cell(page, 0)
        status = widget.locator(".emgrid-status")
        outline = widget.locator(".leaflet-overlay-pane path").first
        outline.wait_for()
        assert "OpenStreetMap" in widget.locator(".leaflet-control-attribution").inner_text()
        page.wait_for_timeout(500)
        left, top, width = outline.evaluate(
            "path => ['x', 'y', 'width'].map(key => path.getBoundingClientRect()[key])"
        )
        west, _, east, north = CITY.metric.area.bounds
        scale = width / (east - west)

        def pixels(*points):
            return [(left + (x - west) * scale, top + (north - y) * scale) for x, y in points]

        def use(tool):
            widget.locator(f".leaflet-draw-{tool}").click()

        def wait_for(text):
            status.get_by_text(text).wait_for()

        use("draw-polyline")
        click_points(page, pixels((390, -100), (420, 100), (420, 100)))
        wait_for("No grid fits")
        use("draw-polyline")
        click_points(page, pixels((50, -280), (50, 280), (50, 280)))
        wait_for("column 5")
        assert widget.locator(".leaflet-grid-pane path").count() == 4
        use("edit-edit")
        for y in (280, -280):
            drag(page, *pixels((50, y), (-50, y)))
        widget.get_by_role("link", name="Save").click()
        wait_for("column 4")

        use("draw-rectangle")
        drag(page, *pixels((-300, -220), (300, 220)))
        use("draw-circle")
        drag(page, *pixels((150, 50), (200, 50)))
        wait_for("1 no-fly zone")
        use("draw-polygon")
        click_points(page, pixels((-250, 0), (-150, 0), (-150, 100), (-250, 0)))
        wait_for("2 no-fly zones")
        page.screenshot(path=tmp_path / "widget.png")
        use("edit-remove")
        click_points(page, pixels((-170, 30)))
        widget.get_by_role("link", name="Save").click()
        wait_for("1 no-fly zone")

        bounds, border, conflicts = json.loads(run_cell(page, 1).locator("pre").inner_text())
        assert np.allclose(
            bounds, [(-300, -220, 300, 220), (-50, -280, -50, 280), (100, 0, 200, 100)], atol=6
        )
        assert border == 4 and conflicts > 0

        frame = run_cell(page, 2).frame_locator("iframe")
        frame.locator("input[name=routes]").wait_for(state="attached")
        assert "km of round trips" in frame.locator("#facts").inner_text()
        assert frame.locator(".leaflet-scene-pane canvas").bounding_box()["height"] > 400

        card = run_cell(page, 3)
        card.locator("td").first.wait_for()
        assert card.locator("td").all_text_contents() == AWKWARD_NAMES
        assert card.locator("img, mjx-container").count() == 0
        page.screenshot(path=tmp_path / "notebook.png")
        assert tab.refused == tab.errors == []
