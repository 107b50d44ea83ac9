"""The border that building heights imply."""

import numpy as np
import pytest
import shapely

from emgrid_geo.base.errors import EMGridWarning
from emgrid_geo.city.border.division import divide_city
from tests.support.street_plans import StreetPlan, tall_in_the_east
from tests.support.towns import make_city

PLAN = StreetPlan()


def divide(height, **options):
    return divide_city(PLAN.city(height=height), "heights", **options)


def assert_border(division, through, urban):
    assert division.line.distance(shapely.MultiPoint(through)) < 0.1
    assert division.urban.contains(shapely.Point(urban))


@pytest.mark.parametrize(
    ("is_tall", "through", "urban", "side"),
    [
        (lambda x, y: x > 150, (150, 0), (300, 0), "east"),
        (lambda x, y: x < -250, (-250, 0), (-300, 0), "west"),
        (lambda x, y: y > -120, (0, -120), (0, 0), "north"),
        (lambda x, y: y < 40, (0, 40), (0, 0), "south"),
    ],
)
def test_the_street_between_tall_and_low_is_found(is_tall, through, urban, side):
    division = divide(lambda x, y: 90.0 if is_tall(x, y) else 9.0)
    assert_border(division, [through], urban)
    assert f"100% of the footprint to the {side} is 50 m or taller, 0% to" in division.evidence


@pytest.mark.parametrize("seed", range(5))
def test_a_stray_tower_and_low_houses_downtown_do_not_move_it(seed):
    rng = np.random.default_rng(seed)

    def height(x, y):
        return 90.0 if (x, y) == (-300, 0) or rng.random() < 0.7 * (x > 50) else 9.0

    assert_border(divide(height), [(50, 0)], (200, 0))


def test_empty_land_between_the_two_is_open():
    assert_border(divide(lambda x, y: 90.0 if x > 150 else 9.0 if x < -150 else None), [(150, 0)], (200, 0))


def test_towers_all_over_are_all_urban():
    division = divide(lambda x, y: 90.0 if (x // 100 + y // 80) % 3 == 0 else 20.0)
    assert division.open.is_empty
    assert division.evidence.startswith("all urban, by heights: 33% of the footprint")


def test_low_houses_are_all_open_even_with_one_tower():
    division = divide(lambda x, y: 90.0 if (x, y) == (0, 0) else 6.0)
    assert division.urban.is_empty
    assert "heights known for 81 of 81 buildings" in division.evidence


def test_towers_tagged_only_on_their_parts_count():
    outlines = PLAN.buildings(lambda x, y: np.nan if x > 50 else 8.0)
    parts = [
        (shape.buffer(-10), {"height_m": 150.0, "part": True})
        for shape, _ in outlines
        if shape.bounds[0] > 50
    ]
    division = divide_city(
        make_city((940, 760), streets=PLAN.streets(), buildings=outlines + parts), "heights"
    )
    assert_border(division, [(50, 0)], (200, 0))
    assert "81 of 81 buildings" in division.evidence


def test_a_named_side_limits_the_search():
    def corner(x, y):
        return 90.0 if x > 50 and y > -120 else 9.0

    assert_border(divide(corner), [(50, 0)], (200, 0))
    assert_border(divide(corner, urban_side="north"), [(0, -120)], (0, 0))
    with pytest.warns(EMGridWarning, match="`urban_side='west'` has no effect"):
        assert divide(tall_in_the_east, urban_side="west").line is None


def test_heights_need_no_streets():
    division = divide_city(make_city((940, 760), buildings=PLAN.buildings(tall_in_the_east)), "heights")
    assert division.line.distance(shapely.Point(50, 0)) < 51


def test_few_heights_are_a_warning():
    with pytest.warns(EMGridWarning, match="27 of 81 buildings"):
        divide(lambda x, y: tall_in_the_east(x, y) if y > 100 else np.nan)


HOUSE = {"height_source": "presumed_low", "obstacle_height_m": 15.0}


def without_heights(is_downtown):
    """Large plots of unknown height downtown, and small houses elsewhere."""
    plots = [shape for shape, _ in PLAN.buildings(lambda x, y: np.nan)]
    buildings = [plot if is_downtown(plot.centroid.x) else (plot.buffer(-12), HOUSE) for plot in plots]
    with pytest.warns(EMGridWarning, match="too few heights.*0 of 81.*size and density.*`border`"):
        return divide_city(make_city((940, 760), streets=PLAN.streets(), buildings=buildings), "heights")


def test_without_heights_the_size_and_density_of_buildings_decide():
    assert without_heights(lambda x: False).urban.is_empty
    assert without_heights(lambda x: True).open.is_empty
    assert_border(without_heights(lambda x: x > 50), [(50, 0)], (200, 0))


def test_a_few_low_heights_speak_for_the_other_large_buildings():
    with pytest.warns(EMGridWarning, match="too few heights.*9 of 81.*all open"):
        assert divide(lambda x, y: 15.0 if x == 400 else np.nan).urban.is_empty


@pytest.mark.parametrize(
    ("streets", "side"), [(PLAN.streets(), "urban"), (PLAN.streets()[:2], "open"), ([], "open")]
)
def test_without_buildings_the_density_of_streets_decides(streets, side):
    with pytest.warns(EMGridWarning, match=f"no buildings are mapped.*all {side}"):
        division = divide_city(make_city((940, 760), streets=streets), "heights")
    assert getattr(division, side).contains(shapely.box(-470, -380, 470, 380))


def test_one_tower_at_the_edge_does_not_make_a_side():
    houses = PLAN.buildings(lambda x, y: 8.0 if x < 350 else None)
    city = make_city(
        (940, 760),
        streets=PLAN.streets(),
        buildings=[*houses, (shapely.box(400, 0, 430, 30), {"height_m": 90.0})],
    )
    assert divide_city(city, "heights").urban.is_empty
