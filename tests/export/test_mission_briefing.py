import numpy as np
import pytest
import shapely

from emgrid_geo.export.missions.briefing import find_safe_return, readme
from emgrid_geo.flight.conditions import FlightConditions
from tests.flight.made_up import profiles_of
from tests.support.towns import make_city, obstacles_of
from tests.terrain.ground import on_ground

# The route goes round two sides of a square, so the straight way home crosses the middle.
DETOUR = profiles_of([[(-400, -400, 260), (400, -400, 260), (400, 400, 260)]], 200, 200)
OFF_THE_WAY = (shapely.box(-320, 300, -300, 320), {"height_m": 400.0})


def safe_return(buildings, hill_m):
    town = make_city((1000, 1000), buildings=[OFF_THE_WAY, *buildings])
    town = on_ground(town, lambda x, y: 200 + hill_m * (np.hypot(x, y) < 100), reach=600)
    return find_safe_return(DETOUR, town, obstacles_of(town))


@pytest.mark.parametrize(
    ("hill_m", "tower_m", "height_m"), [(0, 5, 60), (0, 90, 100), (30, 5, 90), (30, 90, 130)]
)
def test_the_return_height_clears_the_hill_and_the_tower_on_the_straight_way_home(hill_m, tower_m, height_m):
    tower = (shapely.box(-10, -10, 10, 10), {"height_m": float(tower_m)})
    assert safe_return([tower], hill_m) == (height_m, False, False)


def test_the_note_says_when_the_return_height_may_not_be_enough():
    way = safe_return([shapely.box(-30, -30, 30, 30)], 0)
    note = " ".join(readme(FlightConditions(wind=4, wind_from=90), "px4", True, {2: way}).decode().split())
    assert "Depot 2: return at 60 m above the take-off point. Obstacles of unknown height" in note
    assert "a wind of 4 m/s from 90 degrees" in note
    assert "flat ground" not in note
