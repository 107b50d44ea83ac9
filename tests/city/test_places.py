"""Car parks, roofs and amenities as sites or customers."""

import numpy as np
import pytest
import shapely

import emgrid_geo as em
from emgrid_geo.city.places import find_places, names_places
from tests.support.needs import ROOT
from tests.support.osm import box_area, sketch_town
from tests.support.towns import make_city


def plot(x, size=30):
    return shapely.box(x, 0, x + size, size)


def metres(city, places):
    return dict(zip(places["name"], city.frame.to_metres(places.geometry.to_numpy()), strict=True))


def test_a_car_park_is_open_large_and_has_room(tmp_path):
    town = sketch_town(2, 2)
    parks = {
        "open": (plot(100), {}),
        "small": (plot(140, 15), {}),
        "thin": (shapely.box(100, 40, 200, 48), {}),
        "garage": (plot(160), {"parking": "underground"}),
        "decks": (plot(200), {"building": "parking", "height": "9"}),
        "roofed": (plot(-100), {"covered": "yes"}),
        "shop": (shapely.box(-200, 0, -140, 30), {}),
        "wired": (shapely.box(-200, 80, -170, 110), {}),
        "outside": (plot(300), {}),
    }
    for name, (shape, tags) in parks.items():
        town.way(shape, {"amenity": "parking", "name": name} | tags)
    town.way(plot(-200), {"building": "yes", "height": "5"})
    town.way([(-250, 95), (-100, 95)], {"power": "line"})
    town.node((0, 60), {"amenity": "parking"})
    with pytest.warns(em.EMGridWarning, match="covers only"):
        city = em.City.read(town.save(tmp_path / "town.osm.pbf"), box_area(540, 340))
    with pytest.warns(em.EMGridWarning, match="1 car park mapped only as a point"):
        found = find_places(city, "parking")
    spots = metres(city, found)
    assert sorted(spots) == ["open", "shop"]
    assert (
        spots["open"].distance(shapely.Point(115, 15)) < 1
        and spots["shop"].distance(shapely.Point(-155, 15)) < 1
    )
    assert found["area_m2"].tolist() == pytest.approx([900, 900], abs=2)


def test_a_roof_is_low_flat_large_and_not_under_a_tower():
    roofs = {
        "flat": (plot(0), {"height_m": 12.0}),
        "high": (plot(40), {"height_m": 40.0}),
        "small": (plot(80, 15), {"height_m": 12.0}),
        "gabled": (plot(100), {"height_m": 12.0, "pitched_roof": True}),
        "church": (plot(140), {"height_m": 12.0, "kind": "church"}),
        "unknown": (plot(180), {}),
        "market": (plot(220), {"height_source": "presumed_low", "obstacle_height_m": 40.0}),
        "podium": (shapely.box(-100, 0, -40, 30), {"height_m": 15.0}),
        "tower": (plot(-100), {"height_m": 150.0, "part": True}),
        "ring": (plot(-200, 60).difference(shapely.box(-195, 5, -145, 55)), {"height_m": 12.0}),
    }
    city = make_city(
        (600, 300), buildings=[(shape, rest | {"name": name}) for name, (shape, rest) in roofs.items()]
    )
    with pytest.warns(em.EMGridWarning, match="no height for 1 of the 3 roofs"):
        found = find_places(city, "Roofs")
    assert dict(zip(found["name"], found["roof_m"], strict=True)) == pytest.approx(
        {"flat": 12, "market": np.nan, "podium": 15}, nan_ok=True
    )
    assert metres(city, found)["podium"].distance(shapely.Point(-55, 15)) < 1


def test_car_parks_and_roofs_keep_out_of_trees_and_reserved_land():
    kinds = ("wood", "cemetery", "school_ground", "playground", "nature_reserve", "residential", "tree")
    land = [(plot(40 * row - 1, 32), {"kind": kind}) for row, kind in enumerate(kinds[:-1])]
    land.append((shapely.Point(255, 15), {"kind": "tree"}))
    plots = [(plot(40 * row), {"name": kind}) for row, kind in enumerate(kinds)]
    roofs = [(shape, columns | {"height_m": 8.0}) for shape, columns in plots]
    for word, layer in (("parking", {"places": plots}), ("roofs", {"buildings": roofs})):
        city = make_city((700, 300), land_use=land, **layer)
        spots = metres(city, find_places(city, word))
        assert sorted(spots) == ["residential", "tree"]
        assert spots["tree"].distance(shapely.Point(255, 15)) > 9.9


SCHOOLS = [
    (plot(0), {"amenity": "school", "name": "North"}),
    (shapely.Point(5, 5), {"amenity": "school"}),
    (plot(50), {"amenity": "school"}),
    (shapely.Point(55, 5), {"amenity": "school", "name": "East"}),
    (shapely.Point(60, 5), {"amenity": "school", "name": "Evening"}),
    (shapely.Point(9, 9), {"amenity": "fire_station", "name": "Fire"}),
    (shapely.Point(190, 0), {"amenity": "school", "name": "Outside"}),
]


def test_amenities_of_the_area_are_found_once_each():
    city = make_city((300, 300), places=SCHOOLS)
    assert sorted(find_places(city, "amenity:school")["name"]) == ["East", "Evening", "North"]
    with pytest.warns(em.EMGridWarning, match="no amenity 'bank'"):
        assert len(find_places(city, "amenity:school, fire station,bank")) == 4


@pytest.mark.parametrize(
    ("what", "message"),
    [
        ("amenity:firestation", r"Similar values there are: fire_station \(1\)"),
        ("amenity:", r"commonest values there are: school \(5\), fire_station \(1\)"),
        ("parking", "no open car park"),
        ("roofs", "no flat roof"),
        ("lawns", "parking, roofs or amenity:VALUE"),
    ],
)
def test_finding_nothing_is_an_error_that_says_what_there_is(what, message):
    with pytest.raises(em.InputError, match=message):
        find_places(make_city((300, 300), places=SCHOOLS), what)


def test_a_city_from_the_first_release_says_why_it_has_no_places():
    with pytest.raises(em.InputError, match=r"release 0\.1.*again"):
        find_places(em.City.load(ROOT / "tests/readers/format-1.emgrid"), "amenity:school")


def test_words_are_told_from_files():
    sources = ["parking", "amenity:bank", "parking.csv", ROOT / "roofs", None]
    assert [names_places(source) for source in sources] == [True, True, False, False, False]
