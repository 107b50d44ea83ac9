"""What is not the ground is never read as the ground: it is told apart or refused, and named."""

import gzip
import zipfile

import numpy as np
import pytest
import rasterio
import shapely
from pyproj import CRS

import emgrid_geo as em
from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.frame import LocalFrame
from emgrid_geo.city.terrain.terrain import load_terrain
from emgrid_geo.readers.terrarium import credit_for
from tests.support.needs import shared
from tests.support.towns import make_city
from tests.terrain.ground import sample_ground, write_ground, write_raster
from tests.terrain.test_terrain_files import UTM, error_m, halves, plane

COPERNICUS = "Copernicus_DSM_10_N60_00_E024_00"
VALUES, PLACING = sample_ground(plane, cell=30)


@pytest.fixture(scope="module")
def town():
    return make_city((600, 600))


def zipped(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, file in members.items():
            archive.write(file, name)
    return path


def write_bands(path, labels, *bands):
    with rasterio.open(path, "w", "GTiff", *VALUES.shape[::-1], len(bands), UTM, PLACING, "float32") as file:
        file.write(np.array(bands))
        file.descriptions = labels
    return path


@pytest.mark.parametrize(
    "name", ["AUXFILES/a.tif", "a_count.tif", "A_Hillshade.tif", "a_slope.tif", "a_MSK.tif"]
)
def test_a_companion_of_the_elevations_is_left_out_by_name(town, tmp_path, name):
    ground = write_raster(tmp_path / "1.tif", VALUES, PLACING, UTM)
    other = write_raster(tmp_path / "2.tif", VALUES + 300, PLACING, UTM)
    with pytest.warns(EMGridWarning, match=f"Left out 1 mask or picture.*{name.split('/')[-1]}"):
        terrain = load_terrain(zipped(tmp_path / "tile.zip", **{name: other, "z_dem.tif": ground}), town)
    assert error_m(terrain, plane) < 0.1


@pytest.mark.parametrize("cell", [30, 10])
def test_unknown_companions_are_refused_in_one_file_and_the_higher_counts_in_two(town, tmp_path, cell):
    ground = write_raster(tmp_path / "b.tif", VALUES, PLACING, UTM)
    other = write_ground(tmp_path / "a.tif", lambda x, y: 1, cell=cell)
    with pytest.raises(InputError, match=r"same land with other values: a\.tif and b\.tif"):
        load_terrain(tmp_path, town)
    if cell == 30:
        for order in ([other, ground], [ground, other]):
            with pytest.warns(EMGridWarning, match="the higher counts"):
                assert error_m(load_terrain(order, town), plane) < 0.1


def test_the_band_is_chosen_by_its_name_or_by_the_user(town, tmp_path):
    named = write_bands(tmp_path / "named.tif", ("Height error", "Elevation"), VALUES * 0 + 1, VALUES)
    unnamed = write_bands(tmp_path / "unnamed.tif", ("", ""), VALUES * 0 + 1, VALUES)
    for source in (named, f"{unnamed}:band2"):
        assert error_m(load_terrain(source, town), plane) < 0.1
    for source in (unnamed, f"{unnamed}:band3", write_bands(tmp_path / "one.tif", ("slope",), VALUES)):
        with pytest.raises(InputError, match="which band"):
            load_terrain(source, town)


def test_a_shaded_picture_is_refused_or_doubted_unless_the_user_vouches_for_it(town, tmp_path):
    shades = np.rint(181 + 50 * np.sin(VALUES / 20) ** 9)
    for file in (
        write_raster(tmp_path / "grey.tif", shades.astype(np.uint8), PLACING, UTM),
        write_raster(tmp_path / "hillshade.tif", VALUES, PLACING, UTM),
    ):
        with pytest.raises(InputError, match="picture or a mask"):
            load_terrain(file, town)
        load_terrain(f"{file}:m", town)
    with pytest.warns(EMGridWarning, match="may hold a shaded picture"):
        load_terrain(write_raster(tmp_path / "a.tif", shades, PLACING, UTM), town)
    with pytest.warns(EMGridWarning, match="may hold slopes"):
        load_terrain(write_raster(tmp_path / "slope.tif", VALUES / 20, PLACING, UTM), town)


@pytest.mark.parametrize("mark", [-9998, -32767, -500, -99, -1, 0])
def test_an_odd_mark_for_a_void_is_no_ground(town, tmp_path, mark):
    values = VALUES.copy()
    values[42:45, 42:46] = mark
    with pytest.warns(EMGridWarning) as caught:
        terrain = load_terrain(write_raster(tmp_path / "a.tif", values, PLACING, UTM), town)
    assert f"The value {mark} in a.tif" in str(caught[0].message)
    assert error_m(terrain, plane) < 0.3


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_a_mark_that_was_resampled_takes_its_fringe_with_it(town, tmp_path):
    values = VALUES.copy()
    values[41:46, 41:46] -= np.linspace(200, 300, 25).reshape(5, 5)
    values[42:45, 42:45], values[43, 43] = -4700, -9998
    assert error_m(load_terrain(write_raster(tmp_path / "a.tif", values, PLACING, UTM), town), plane) < 1


def test_zeros_are_voids_in_a_polder_and_the_sea_on_a_coast(tmp_path):
    def polder(x, y):
        return np.where(np.hypot(x, y) < 140, 0, -4 + np.sin(x / 99) + 6 * (x > 400))

    village = make_city((600, 600), buildings=[shapely.box(0, 0, 9, 9)])
    with pytest.warns(EMGridWarning, match="The value 0|Filled"):
        terrain = load_terrain(write_ground(tmp_path / "polder.tif", polder), village)
    assert terrain.heights(np.zeros((1, 2))) == pytest.approx(-4, abs=0.5)
    coast = load_terrain(write_ground(tmp_path / "coast.tif", lambda x, y: np.maximum(0.1 * x, 0)), village)
    assert coast.heights(np.array([[-200.0, 0]])) == 0


def test_a_gap_in_a_mosaic_is_unknown_though_the_ground_reaches_sea_level(town, tmp_path):
    values, placing = sample_ground(lambda x, y: np.maximum(-0.1 * x - 20, 0), cell=30)
    rows, half = len(values), values.shape[1] // 2
    write_raster(tmp_path / "west.tif", values[:, :half], placing, UTM)
    box = f'xOff="0" yOff="0" xSize="{half}" ySize="{rows}"'
    (tmp_path / "all.vrt").write_text(
        f'<VRTDataset rasterXSize="{2 * half}" rasterYSize="{rows}"><SRS>{UTM}</SRS>'
        f"<GeoTransform>{','.join(map(str, placing.to_gdal()))}</GeoTransform>"
        '<VRTRasterBand dataType="Float32" band="1"><SimpleSource>'
        f'<SourceFilename relativeToVRT="1">west.tif</SourceFilename><SrcRect {box}/><DstRect {box}/>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    with pytest.warns(EMGridWarning, match="ground is unknown"):
        terrain = load_terrain(tmp_path / "all.vrt", town)
    np.testing.assert_array_equal(terrain.heights(np.array([[-100.0, 0], [200, 0]])), [0, np.nan])


def test_heights_from_the_ellipsoid_are_named(town, tmp_path):
    with pytest.warns(EMGridWarning, match="count from the ellipsoid"):
        load_terrain(write_ground(tmp_path / "a.tif", plane, "EPSG:4979", 0.0008), town)


@pytest.mark.parametrize("cell", [0.5, 1, 2, 5, 10])
def test_a_crest_one_cell_wide_keeps_its_height_wherever_it_lies(tmp_path, cell):
    hamlet, (values, placing) = make_city((60, 60)), sample_ground(lambda x, y: 10, cell=cell, reach=80)
    for column in len(values) // 2 + np.arange(3):
        crest = values.copy()
        crest[len(values) // 2, column] = 70
        terrain = load_terrain(write_raster(tmp_path / "a.tif", crest, placing, UTM), hamlet)
        assert np.nanmax(terrain.elevation) == 70


def test_tiles_are_found_in_subfolders_and_in_nested_zips(town, tmp_path):
    west, east = halves(tmp_path, plane)
    (folder := tmp_path / "tiles" / "a" / "b").mkdir(parents=True)
    zipped(folder / "outer.zip", **{"inner.zip": zipped(tmp_path / "inner.zip", **{"x/w.tif": west})})
    east.rename(folder.parent / "e.tif")
    assert error_m(load_terrain(tmp_path / "tiles", town), plane) < 0.1


def test_a_text_grid_takes_its_crs_from_beside_it_or_from_the_user(town, tmp_path):
    rows, columns = np.indices(VALUES.shape).reshape(2, -1) + 0.5
    table = np.column_stack([PLACING.c + 30 * columns, PLACING.f - 30 * rows, VALUES.ravel()])
    np.savetxt(grid := tmp_path / "grid.xyz", table, "%.3f")
    with pytest.raises(InputError, match="does not say where it lies"):
        town.with_terrain(grid)
    assert error_m(town.with_terrain(grid, crs=UTM).terrain, plane) < 0.1
    assert error_m(town.with_terrain(f"{grid}:{UTM}", crs="EPSG:3067").terrain, plane) < 0.1
    (tmp_path / "grid.prj").write_text(CRS(UTM).to_wkt("WKT1_ESRI"), encoding="utf-8-sig")
    both = zipped(tmp_path / "both.zip", **{"grid.xyz": grid, "grid.prj": tmp_path / "grid.prj"})
    for source in (grid, both):
        assert error_m(town.with_terrain(source).terrain, plane) < 0.1


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_text_grid_from_a_spreadsheet_is_read_and_a_word_in_it_is_a_void(town, tmp_path, encoding):
    cells = VALUES.astype(str)
    cells[43, 43] = "n/a"
    rows = [
        f'"{PLACING.c + 30 * column + 15:.2f}","{PLACING.f - 30 * row - 15:.2f}","{cell}"'
        for (row, column), cell in np.ndenumerate(cells)
    ]
    (tmp_path / "grid.csv").write_text("\n".join(["x,y,z", *rows]), encoding=encoding)
    with pytest.warns(EMGridWarning, match="The value 0|Filled 1 cell"):
        assert error_m(load_terrain(tmp_path, town, UTM), plane) < 0.2


def test_nothing_is_written_beside_a_gzipped_tile(tmp_path):
    noise = np.random.default_rng(0).integers(500, 520, (1201, 1201))
    (tmp_path / "N48E011.hgt.gz").write_bytes(gzip.compress(noise.astype(">i2").tobytes(), 1))
    load_terrain(tmp_path / "N48E011.hgt.gz", make_city((300, 300), centre=(11.25, 48.01)))
    assert [file.name for file in tmp_path.iterdir()] == ["N48E011.hgt.gz"]


def test_downloaded_tiles_credit_the_providers_of_their_region():
    london, chicago = credit_for(LocalFrame(-0.1, 51.5)), credit_for(LocalFrame(-87.6, 41.9))
    assert all(words in london for words in ("U.S. Geological Survey", "Environment Agency", "Copernicus"))
    assert "Copernicus" not in chicago and "Oceanic and Atmospheric" in chicago


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
def test_the_reported_files_give_the_reference_hill_or_say_why_not():
    folder, city = shared("cases/hazards"), em.load_preset("helsinki").city()
    for name in ("t_ref.tif", "t_companions.zip", "t_band.tif", "t_nocrs.xyz", "t_nested"):
        summary = load_terrain(folder / name, city).summary()
        assert (summary["lowest_m"], summary["highest_m"]) == pytest.approx((8, 82.7), abs=0.11), name
    for name in ("t_vrt_gap/mosaic.vrt", "t_void.tif"):
        summary = load_terrain(folder / name, city).summary()
        assert summary["lowest_m"] >= 0 and summary["unknown_share"] > 0, name
    with pytest.raises(InputError, match="hillshade"):
        load_terrain(folder / "t_picture.tif", city)
    assert "ellipsoid" in " ".join(city.with_terrain(folder / "t_ellipsoid.tif").warnings)
    assert load_terrain(folder / "crest_1m.tif", city).describe().startswith("10 to 70 m")
    with rasterio.open(
        f"zip://{folder}/copernicus_tile_preview.zip!{COPERNICUS}/DEM/{COPERNICUS}_DEM.tif"
    ) as file:
        highest = file.read(1).max()
    assert load_terrain(folder / "copernicus_tile_preview.zip", city).summary()["highest_m"] == pytest.approx(
        highest, abs=1
    )
