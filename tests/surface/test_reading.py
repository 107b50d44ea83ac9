"""Surfaces come out right from rasters and point clouds, and what is wrong with one is said."""

import json
import pickle
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from laspy.vlrs.known import GeoKeyDirectoryVlr, GeoKeyEntryStruct
from rasterio.transform import Affine

import emgrid_geo as em
from emgrid_geo.base.errors import InputError
from emgrid_geo.city.surface import loading
from tests.support.needs import shared
from tests.support.towns import make_city
from tests.surface.made_up import UTM, scan, slope, square, standing, write_cloud, write_surface
from tests.surface.places import made_up_streets
from tests.terrain.ground import on_ground, sample_ground, write_raster

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

TOWER = [(square(30, 20), 70)]
ON_AND_OFF = np.array([[30.0, 20], [-30, -20]])
IN_FEET = "+proj=utm +zone=32 +datum=WGS84 +units=ft"


@pytest.fixture(scope="module")
def bare():
    return make_city((140, 140), buildings=[square(30, 20)], streets=[square(0, 0, 130).exterior])


@pytest.fixture(scope="module")
def town(bare):
    return on_ground(bare, slope, reach=400)


def shows_the_tower(city):
    return city.surface.heights(ON_AND_OFF) == pytest.approx([70, 0], abs=0.5)


def said(city):
    return " ".join(city.warnings)


@pytest.mark.parametrize(
    ("crs", "cell"), [(UTM, 0.5), ("EPSG:4326", 2e-5), ("EPSG:3857", 3), ("EPSG:31468", 5)]
)
def test_a_raster_in_any_crs_lands_in_its_place(town, tmp_path, crs, cell):
    assert shows_the_tower(
        town.with_surface(write_surface(tmp_path / "a.tif", TOWER, cell=cell, reach=90, crs=crs))
    )


def test_a_canopy_counts_from_the_ground_and_the_higher_layer_counts(town, tmp_path):
    trees = write_surface(
        tmp_path / "trees.tif", [(square(30, 20, 8), 9), (square(-30, -20), 24)], lambda x, y: 0
    )
    city = town.with_surface([f"{trees}:above-ground", write_surface(tmp_path / "a.tif", TOWER)])
    assert city.surface.heights(ON_AND_OFF) == pytest.approx([70, 24], abs=0.2)
    assert not city.warnings
    for source in (trees, [tmp_path / "a.tif", trees]):
        with pytest.raises(InputError, match=r"under the terrain.*trees\.tif:above-ground"):
            town.with_surface(source)


def test_a_surface_on_another_datum_is_refused_or_named(town, tmp_path):
    with pytest.raises(InputError, match="under the terrain, by 8 m"):
        town.with_surface(write_surface(tmp_path / "a.tif", TOWER, lambda x, y: slope(x, y) - 8))
    high = town.with_surface(write_surface(tmp_path / "a.tif", TOWER, lambda x, y: slope(x, y) + 47))
    assert "47 m above the terrain" in said(high)
    assert "leave out the ending" in said(town.with_surface(f"{tmp_path / 'a.tif'}:above-ground"))


def test_a_spire_of_one_cell_survives_thinning_in_tiles_that_join(town, tmp_path, monkeypatch):
    monkeypatch.setattr(loading, "_MOST_CELLS", 5_000)
    monkeypatch.setattr("emgrid_geo.readers.elevations.raster_tiles._CELLS_AT_ONCE", 5_000)
    values, placing = sample_ground(standing(TOWER), cell=1, reach=90)
    for step in range(3):
        spired = values.copy()
        spired[120 + step, 60 + step] += 98
        write_raster(tmp_path / "west.tif", spired[:, :91], placing, UTM)
        write_raster(tmp_path / "east.tif", spired[:, 91:], Affine(1, 0, placing.c + 91, *placing[3:6]), UTM)
        surface = town.with_surface(tmp_path).surface
        assert (surface.resolution_m, len(surface.layers), surface.covered_share) == (3, 1, 1)
        assert surface.summary()["highest_m"] == pytest.approx(98, abs=0.3)


def test_without_terrain_the_ground_is_estimated_also_on_a_hill(tmp_path):
    def hill(x, y):
        return 200 + 50 * np.exp(-(x**2 + y**2) / 150**2)

    things = [(square(0, 0, 30), 25), (square(-170, 170, 80), 12), (square(120, -60, 8), 4)]
    city = make_city((440, 440)).with_surface(write_surface(tmp_path / "a.tif", things, hill))
    xy = np.random.default_rng(0).uniform(-220, 220, (500, 2))
    xy[:3] = [shape.centroid.coords[0] for shape, _ in things]
    errors = np.abs(city.terrain.heights(xy) - hill(*xy.T))
    assert errors[:3].max() < 3 and np.quantile(errors, 0.95) < 1.5
    assert "ground was estimated from a.tif" in said(city)
    assert city.with_surface(None).terrain is None


@pytest.mark.parametrize("name", ["a.las", "a.laz"])
def test_a_cloud_gives_its_tops_and_its_ground_but_not_its_noise(bare, tmp_path, name):
    points, classes = scan(TOWER)
    extra = np.array([[-30, -20, 500], [-30, -20, 500], [-30, -20, 500], [-50, 50, slope(-50, 50) + 90]])
    withheld = np.r_[np.zeros(len(points)), 0, 0, 1, 0]
    file = write_cloud(
        tmp_path / name, np.vstack([points, extra]), np.r_[classes, 7, 18, 1, 1], withheld=withheld
    )
    city = bare.with_surface(file)
    assert shows_the_tower(city) and not city.warnings
    assert city.surface.summary()["highest_m"] == pytest.approx(90, abs=0.3)
    assert city.surface.covered_share == 1
    assert city.terrain.heights(ON_AND_OFF) == pytest.approx(slope(*ON_AND_OFF.T), abs=0.3)


def test_a_cloud_without_a_crs_or_classes_needs_the_one_and_estimates_the_ground(bare, tmp_path):
    file = write_cloud(tmp_path / "a.laz", scan(TOWER)[0], 1, states_crs=False)
    with pytest.raises(InputError, match="does not say where it lies"):
        bare.with_surface(file)
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        archive.write(file, "tiles/a.laz")
    city = bare.with_surface(tmp_path / "tiles.zip", crs=UTM)
    assert shows_the_tower(city) and "estimated" in said(city)


def test_a_cloud_may_have_its_coordinates_in_feet_and_its_heights_in_metres(town, tmp_path):
    keys = GeoKeyDirectoryVlr()
    keys.geo_keys, keys.geo_keys_header.number_of_keys = [GeoKeyEntryStruct(4099, 0, 1, 9001)], 1
    points, classes = scan(TOWER)
    metres = write_cloud(tmp_path / "m.las", points, classes, IN_FEET, states_crs=False, vlrs=[keys])
    assert shows_the_tower(town.with_surface(metres, crs=IN_FEET))
    feet = write_cloud(tmp_path / "ft.las", points / [1, 1, 0.3048], classes, IN_FEET, states_crs=False)
    city = town.with_surface(feet, crs=IN_FEET)
    assert shows_the_tower(city) and "read as feet" in said(city)


def test_a_real_cloud_in_feet():
    city = made_up_streets((-123.0730, 44.0502, -123.0693, 44.0513), 3)
    summary = city.with_surface(shared("surfaces/formats/autzen_trim.laz")).surface.summary()
    assert 25 < summary["highest_m"] < (521 - 406) * 0.3048


def test_what_is_no_surface_of_the_area_is_refused_by_name(town, tmp_path, monkeypatch):
    points, classes = scan(TOWER)
    for kind in ("las", "laz"):
        whole = write_cloud(tmp_path / f"whole.{kind}", points, classes).read_bytes()
        (tmp_path / f"cut.{kind}").write_bytes(whole[: len(whole) // 2])
    (tmp_path / "text.laz").write_text("Not found")
    write_cloud(tmp_path / "far.laz", points + np.array([9000, 0, 0]), classes)
    write_surface(tmp_path / "void.tif", [(square(0, 0, 900), np.nan)])
    for name, words in {
        "cut.las": "cut short",
        "cut.laz": "cut short",
        "text.laz": "no LAS or LAZ",
        "far.laz": "no surface for the area in far.laz",
        "void.tif": "no surface for the area in void.tif",
    }.items():
        with pytest.raises(InputError, match=words):
            town.with_surface(tmp_path / name)
    with pytest.raises(InputError, match="Give it as `surface`"):
        town.with_terrain(tmp_path / "whole.laz")
    monkeypatch.setattr(loading, "SURFACE_POINTS", replace(loading.SURFACE_POINTS, most=len(points) - 1))
    with pytest.raises(InputError, match="points; the limit"):
        town.with_surface(tmp_path / "whole.laz")
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(InputError, match=r"emgrid-geo\[lidar\]"):
        town.with_surface(tmp_path / "whole.laz")


@pytest.mark.parametrize(("cell", "words"), [(0.25, "cells; the limit"), (1, "km²; the limit is 400")])
def test_too_large_a_surface_is_refused_unread(tmp_path, cell, words):
    _, placing = sample_ground(slope, cell=100)
    corner = Affine(cell, 0, placing.c - 20_000 * cell, 0, -cell, placing.f + 20_000 * cell)
    layout = {"tiled": True, "blockxsize": 2048, "blockysize": 2048, "sparse_ok": True, "dtype": "float32"}
    rasterio.open(tmp_path / "a.tif", "w", "GTiff", 40_000, 40_000, 1, UTM, corner, **layout).close()
    with pytest.raises(InputError, match=words):
        make_city((25_000, 25_000)).with_surface(tmp_path / "a.tif")


def test_a_surface_is_saved_with_its_city_and_can_be_taken_off_again(bare, tmp_path):
    city = bare.with_surface(write_surface(tmp_path / "a.tif", TOWER))
    saved = city.save(tmp_path / "a.emgrid")
    for copy in (em.City.load(saved), pickle.loads(pickle.dumps(city))):
        assert copy == city != bare and copy.surface.summary() == city.surface.summary()
        assert copy.with_surface(None) == bare
    corner = em.City.read(saved, city.frame.to_lonlat(square(30, 20, 80)))
    assert corner.buildings["height_m"].tolist() == pytest.approx([70], abs=1)
    content = json.loads(zipfile.ZipFile(saved).read("emgrid.json"))
    for change, words in (
        ({"layers": [{}]}, "surface in a.emgrid is damaged"),
        ({"format_version": 9}, "newer"),
    ):
        with zipfile.ZipFile(saved, "w") as file:
            file.writestr("emgrid.json", json.dumps(content | {"surface": content["surface"] | change}))
        with pytest.raises(InputError, match=words):
            em.City.load(saved)


def test_terrain_and_surface_may_come_in_either_order(bare, tmp_path):
    surface, ground = write_surface(tmp_path / "a.tif", TOWER), write_surface(tmp_path / "b.tif", [], cell=10)
    city = bare.with_terrain(ground).with_surface(surface)
    assert city == bare.with_surface(surface).with_terrain(ground)
    assert city.with_terrain(None) == bare.with_surface(surface)
