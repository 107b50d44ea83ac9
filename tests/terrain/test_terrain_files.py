"""Elevations come out right from any raster, and what is wrong with one is said."""

import gzip
import json
import pickle
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from rasterio.transform import Affine

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.city.terrain.terrain import Terrain, check_terrain, ground_elevation, load_terrain
from tests.support.towns import lonlat, make_city
from tests.terrain.ground import hills, sample_ground, write_ground, write_raster

POINTS = np.random.default_rng(0).uniform(-300, 300, (500, 2))
UTM, UTM_IN_FEET = "EPSG:32632", "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"


@pytest.fixture(scope="module")
def town():
    return make_city((600, 600))


def plane(x, y):
    return 500 + 0.3 * x - 0.2 * y


def error_m(terrain, ground):
    return np.abs(terrain.heights(POINTS) - ground(*POINTS.T)).max()


@pytest.mark.parametrize(
    ("crs", "cell"), [(UTM, 30), ("EPSG:4326", 0.0008), ("EPSG:3857", 40), ("EPSG:31468", 10)]
)
def test_a_raster_in_any_crs_lands_in_its_place(town, tmp_path, crs, cell):
    assert error_m(load_terrain(write_ground(tmp_path / "a.tif", plane, crs, cell), town), plane) < 0.1


def test_a_crest_finer_than_the_cells_is_kept(town, tmp_path):
    def wall(x, y):
        return np.where(np.abs(x - 100) < 1.6, 130, 100)

    terrain = load_terrain(write_ground(tmp_path / "lidar.tif", wall, cell=1, reach=320), town)
    across = np.column_stack([np.arange(80.0, 120), np.zeros(40)])
    assert terrain.heights(across).max() > 124
    assert terrain.heights(across[:1]) == 100


def halves(tmp_path, ground):
    values, placing = sample_ground(ground, cell=60)
    middle = values.shape[1] // 2
    shifted = Affine(*placing[:2], placing.c + 60 * middle, *placing[3:6])
    return [
        write_raster(tmp_path / "west.tif", values[:, :middle], placing, UTM),
        write_raster(tmp_path / "east.tif", values[:, middle:], shifted, UTM),
    ]


def test_tiles_join_without_a_seam_as_files_or_in_a_folder_or_zipped(town, tmp_path):
    whole = load_terrain(write_ground(tmp_path / "whole.tif", hills, cell=60), town)
    (folder := tmp_path / "tiles! {new}").mkdir()
    tiles = halves(folder, hills)
    (folder / "README").write_text("Two tiles.")
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        for file in folder.iterdir():
            archive.write(file, f"dem/{file.name}")
    for sources in (tiles, folder, tmp_path / "tiles.zip"):
        np.testing.assert_allclose(load_terrain(sources, town).elevation, whole.elevation, atol=0.11)


@pytest.mark.parametrize(
    "name", ["N48E011.hgt", "N48E011.hgt.zip", "N48E011.SRTMGL3.hgt.zip", "N48E011.hgt.gz"]
)
def test_srtm_tiles_are_read_plain_or_packed(tmp_path, name):
    content = np.add.outer(np.arange(1201), np.arange(1201) * 2).astype(">i2").tobytes()
    if name.endswith(".zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("N48E011.hgt", content)
    else:
        (tmp_path / name).write_bytes(gzip.compress(content, 1) if name.endswith(".gz") else content)
    terrain = load_terrain(tmp_path / name, make_city((300, 300), centre=(11.25, 48.5)))
    assert terrain.heights(np.zeros((1, 2))) == pytest.approx(600 + 2 * 300, abs=0.1)


def test_only_the_area_is_read_of_a_huge_raster(town, tmp_path):
    _, placing = sample_ground(plane, cell=10)
    size, before = 200_000, 102_400
    corner = Affine(10, 0, placing.c - 10 * before, 0, -10, placing.f + 10 * before)
    profile = {"tiled": True, "blockxsize": 512, "blockysize": 512, "sparse_ok": True, "dtype": "float32"}
    with rasterio.open(tmp_path / "big.tif", "w", "GTiff", size, size, 1, UTM, corner, **profile) as file:
        values, _ = sample_ground(plane, cell=10)
        file.write(values, 1, window=((before, before + len(values)), (before, before + values.shape[1])))
    assert error_m(load_terrain(tmp_path / "big.tif", town), plane) < 0.1


def in_feet(x, y):
    return plane(x, y) / 0.3048


def test_feet_are_taken_from_the_band_or_the_vertical_crs_or_the_name(town, tmp_path):
    values, placing = sample_ground(in_feet)
    for source in (
        write_raster(tmp_path / "band.tif", values, placing, UTM, units="ft"),
        write_raster(tmp_path / "compound.tif", values, placing, "EPSG:32632+6360"),
        f"{write_raster(tmp_path / 'bare.tif', values, placing, UTM)}:ft",
    ):
        assert error_m(load_terrain(source, town), plane) < 0.1


def test_heights_without_a_unit_follow_a_crs_in_feet_with_a_warning(town, tmp_path):
    with pytest.warns(EMGridWarning, match=r"read as feet.*county\.tif:m"):
        terrain = load_terrain(write_ground(tmp_path / "county.tif", in_feet, UTM_IN_FEET, 60), town)
    assert error_m(terrain, plane) < 0.1
    assert error_m(load_terrain(f"{tmp_path / 'county.tif'}:m", town), in_feet) < 0.2


def test_scale_and_offset_apply(town, tmp_path):
    values, placing = sample_ground(plane)
    write_raster(tmp_path / "a.tif", np.rint((values - 100) * 10).astype(np.int16), placing, UTM)
    with rasterio.open(tmp_path / "a.tif", "r+") as file:
        file.scales, file.offsets = [0.1], [100]
    assert error_m(load_terrain(tmp_path / "a.tif", town), plane) < 0.15


@pytest.mark.parametrize(
    ("mark", "nodata"), [(-32768, -32768), (-9999, None), (np.nan, None), (-3.4e38, None), (0, 0)]
)
def test_small_voids_are_filled_and_counted(town, tmp_path, mark, nodata):
    values, placing = sample_ground(plane)
    values[64:67, 64:68] = mark
    with pytest.warns(EMGridWarning, match="Filled 12 cells"):
        terrain = load_terrain(write_raster(tmp_path / "a.tif", values, placing, UTM, nodata=nodata), town)
    assert terrain.summary()["filled_voids"] == 12
    assert error_m(terrain, plane) < 0.2


def holed(x, y):
    return np.where(np.hypot(x, y) < 200, np.nan, plane(x, y))


def test_a_large_void_stays_unknown_unless_another_file_covers_it(town, tmp_path):
    fine = write_ground(tmp_path / "fine.tif", holed, cell=10)
    with pytest.warns(EMGridWarning, match=r"unknown in 3\d\.\d% of the area"):
        terrain = load_terrain(fine, town)
    assert np.isnan(terrain.heights(np.zeros((1, 2))))
    assert np.isfinite(ground_elevation(terrain, POINTS)).all()
    both = load_terrain([write_ground(tmp_path / "coarse.tif", lambda x, y: 77, cell=90), fine], town)
    assert both.heights(np.array([[0.0, 0], [250, 0]])) == pytest.approx([77, plane(250, 0)], abs=0.1)


def test_a_missing_tile_leaves_its_part_unknown(town, tmp_path):
    with pytest.warns(EMGridWarning, match=r"unknown in [45]\d\.\d%"):
        terrain = load_terrain(halves(tmp_path, plane)[0], town)
    assert np.isnan(terrain.heights(np.array([[-200.0, 0], [200, 0]]))).tolist() == [False, True]


@pytest.mark.parametrize("centre", [(12, 48), (-169, -48), (100, 0)])
def test_a_file_that_misses_the_area_is_refused(tmp_path, centre):
    file, elsewhere = write_ground(tmp_path / "a.tif", plane), make_city((300, 300), centre=centre)
    with pytest.raises(InputError, match=r"no elevation for the area in a\.tif"):
        load_terrain(file, elsewhere)
    with pytest.raises(InputError, match=r"no elevation for the area in a\.tif"):
        check_terrain(file, elsewhere.area)


def houses(*xs):
    return [shapely.box(x - 5, -5, x + 5, 5) for x in xs]


@pytest.mark.parametrize("water", [[(shapely.box(-400, -400, -10, 400), {"kind": "sea"})], []])
def test_the_sea_floor_is_not_the_ground_even_without_a_coastline(tmp_path, water):
    port = make_city((600, 600), buildings=houses(50, 100, 200), water=water)
    terrain = load_terrain(write_ground(tmp_path / "a.tif", lambda x, y: 0.4 * x), port)
    assert terrain.heights(np.array([[-250.0, 0], [100, 0]])) == pytest.approx([0, 40], abs=0.1)


def test_a_town_below_sea_level_stays_there(tmp_path):
    oasis = make_city((600, 600), buildings=houses(-280, 0, 280))
    terrain = load_terrain(write_ground(tmp_path / "a.tif", lambda x, y: -250 + 0.1 * x), oasis)
    assert terrain.heights(np.array([[-200.0, 0], [200, 0]])) == pytest.approx([-270, -230], abs=0.1)


def test_a_lake_has_the_level_of_its_shore(tmp_path):
    resort = make_city((600, 600), water=[(shapely.box(-800, -800, 0, 800), {"kind": "water"})])
    terrain = load_terrain(write_ground(tmp_path / "a.tif", lambda x, y: 176 + 0.3 * x), resort)
    assert terrain.heights(np.array([[-250.0, 0], [100, 0]])) == pytest.approx([176, 206], abs=0.1)


def test_files_that_are_no_elevations_are_refused_by_name(town, tmp_path):
    values, placing = sample_ground(plane)
    (tmp_path / "notes.txt").write_text("The hill is steep.")
    whole = write_raster(tmp_path / "whole.tif", values, placing, UTM).read_bytes()
    (tmp_path / "cut.tif").write_bytes(whole[: len(whole) // 2])
    with rasterio.open(tmp_path / "photo.tif", "w", "GTiff", 2, 2, 3, UTM, placing, "uint8") as file:
        file.write(np.zeros((3, 2, 2), dtype=np.uint8))
    write_raster(tmp_path / "adrift.tif", values, placing, None)
    write_raster(tmp_path / "slope.tif", values, placing, UTM, units="degree")
    write_raster(tmp_path / "high.tif", values * 20, placing, UTM)
    for name, words in {
        "absent.tif": "no file",
        "notes.txt": "holds no raster",
        "cut.tif": "cut short",
        "photo.tif": "colour picture",
        "adrift.tif": "does not say where it lies",
        "slope.tif": "'degree'",
        "high.tif": "high.tif:ft",
    }.items():
        with pytest.raises(InputError, match=words):
            load_terrain(tmp_path / name, town)


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_terrain_is_saved_exactly_and_follows_a_smaller_area(town, tmp_path):
    terrain = load_terrain(write_ground(tmp_path / "a.tif", holed), town)
    for copy in (
        Terrain.from_record(json.loads(json.dumps(terrain.to_record()))),
        pickle.loads(pickle.dumps(terrain)),
    ):
        np.testing.assert_array_equal(copy.elevation, terrain.elevation)
        assert (copy.summary(), copy.bounds) == (terrain.summary(), terrain.bounds)
    corner = make_city((100, 100), centre=lonlat(shapely.Point(240, 240)).coords[0])
    moved = load_terrain(terrain, corner)
    assert moved.heights(np.zeros((1, 2))) == pytest.approx(plane(240, 240), abs=0.15)
    assert moved.sources == ("a.tif",)
