"""The border becomes a column, with the open side first."""

import pytest
import shapely
from shapely.affinity import rotate

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.models.grid.fit import fit_grid
from tests.support.street_plans import StreetPlan, drawn, tall_in_the_east
from tests.support.towns import lonlat

TOWN = StreetPlan().city(height=tall_in_the_east)


@pytest.mark.parametrize("bearing", [0, 25, 90, 140, 180, 270, 333])
@pytest.mark.parametrize("by_heights", [False, True])
def test_columns_run_along_the_border_with_the_open_side_first(bearing, by_heights):
    plan = StreetPlan(bearing=bearing)
    city = plan.city((560, 560), height=tall_in_the_east)
    grid = fit_grid(city, "heights" if by_heights else lonlat(plan.line((50, 600), (50, -600))))
    assert (grid.bearing_deg - bearing + 180) % 360 == pytest.approx(180, abs=0.01)
    vertices = grid.layers()["vertices"]
    upright = [
        rotate(point, bearing, origin=(0, 0)) for point in city.frame.to_metres(vertices.geometry.values)
    ]
    expected = [
        "border" if abs(point.x - 50) < 1 else "open" if point.x < 50 else "urban" for point in upright
    ]
    assert vertices["side"].tolist() == expected
    assert set(vertices.loc[vertices["side"] == "border", "col"]) == {grid.border}
    assert grid.layers()["border"]["kind"].tolist() == (["column"] if by_heights else ["column", "drawn"])


def test_the_named_side_overrules_heights():
    grid = fit_grid(TOWN, drawn((50, -400), (50, 400)), urban_side="west")
    assert (round(grid.bearing_deg), grid.border) == (180, 5)


def test_a_border_beside_a_street_takes_its_column():
    grid = fit_grid(TOWN, drawn((70, -400), (70, 400)))
    assert (grid.cols, grid.border) == (10, 6)
    assert grid.grid_summary()["wrong_side"] == pytest.approx(20 / 940, abs=0.001)


def test_a_border_between_streets_gets_a_column_that_does_not_count_as_off_street():
    grid = fit_grid(TOWN, drawn((0, -400), (0, 400)))
    assert (grid.cols, grid.border) == (11, 6)
    assert grid.on_street == pytest.approx(fit_grid(TOWN, "all-urban").on_street)


def test_a_slanting_border_reports_the_land_on_the_wrong_side():
    grid = fit_grid(TOWN, drawn((-50, -380), (150, 380)))
    two_triangles = 100 * 380
    assert grid.grid_summary()["wrong_side"] == pytest.approx(two_triangles / (940 * 760), abs=0.001)
    assert dict(grid.facts())["Wrong side"].startswith("5.3%")
    assert grid.layers()["border"]["kind"].tolist() == ["column", "drawn"]


def test_over_a_tenth_on_the_wrong_side_is_a_warning():
    with pytest.warns(EMGridWarning, match="12% of the area on the wrong side.*build_airspace"):
        fit_grid(TOWN, drawn((-175, -380), (275, 380)))


def test_a_bent_border_keeps_to_its_longer_stretch():
    grid = fit_grid(TOWN, drawn((50, -400), (50, 200), (-250, 400)))
    column = grid.city.frame.to_metres(grid.layers()["border"].geometry[0])
    assert column.distance(shapely.Point(50, 0)) < 0.1


@pytest.mark.parametrize(("border", "side", "column"), [("all-urban", "urban", 1), ("all-open", "open", 10)])
def test_an_undivided_area_is_one_zone(border, side, column):
    grid = fit_grid(TOWN, border)
    assert grid.border == column
    assert grid.layers()["zones"]["side"].tolist() == [side]
