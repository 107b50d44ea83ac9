import numpy as np
import pytest
import shapely

from emgrid_geo.city.landmarks import describe_places
from tests.support.towns import grid_town, make_city

CITY = make_city(
    (3000, 3000),
    streets=[
        (shapely.LineString([(-1400, 0), (0, 0)]), {"name": "Main Street"}),
        (shapely.LineString([(0, 0), (1400, 0)]), {"name": "Main Street"}),
        (shapely.LineString([(0, 0), (0, 300)]), {"name": "Mill Lane"}),
        (shapely.LineString([(10, -300), (0, 0)]), {"name": "Lower Mill Lane"}),
        (shapely.LineString([(700, -300), (700, 300)]), {"name": "Flyover", "bridge": True}),
        (shapely.LineString([(-900, 200), (-500, 200)]), {"name": "Underpass", "tunnel": True}),
    ],
    buildings=[(shapely.box(300, 10, 340, 60), {"name": "Town Hall"})],
    parks=[(shapely.box(-1200, -600, -900, -200), {"name": "The Common"})],
)


@pytest.mark.parametrize(
    ("point", "words"),
    [
        ((0, 0), "Lower Mill Lane and Main Street"),
        ((3, 20), "Mill Lane and Main Street"),
        ((-120, 4), "Main Street, near Lower Mill Lane"),
        ((-1000, 0), "Main Street"),
        ((710, 0), "Main Street"),
        ((-700, 200), "200 m north of Main Street"),
        ((320, 20), "Town Hall, Main Street"),
        ((-1000, -400), "The Common, 400 m south of Main Street"),
    ],
)
def test_a_place_is_named_by_its_junction_street_or_ground(point, words):
    assert describe_places(CITY, np.array([point], dtype=float)) == [words]


def test_a_town_without_names_gives_empty_words():
    assert describe_places(grid_town(), np.zeros((2, 2))) == ["", ""]
    assert describe_places(make_city((100, 100)), np.zeros((1, 2))) == [""]
