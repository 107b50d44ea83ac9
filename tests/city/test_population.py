import zipfile

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from geopandas import GeoDataFrame, GeoSeries
from rasterio.transform import Affine

import emgrid_geo as em
from emgrid_geo.base.record import quietly, recording
from emgrid_geo.city.population import check_demand, read_demand
from tests.support.towns import grid_town, lonlat, make_city

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

WEST, EAST = shapely.box(-200, -100, 0, 100), shapely.box(0, -100, 200, 100)


def block(x, y, side, height=np.nan, **columns):
    return shapely.box(x - side / 2, y - side / 2, x + side / 2, y + side / 2), {
        "height_m": height,
        **columns,
    }


@pytest.fixture(scope="module")
def town():
    """Three buildings in the west, with volumes as 1 : 3 : 4, and a lake but no building in the east."""
    blocks = [block(-150, 0, 10, 10), block(-100, 0, 10, 30), block(-50, 0, 20, 10, name="Mill")]
    lake = shapely.box(0, -100, 150, 100)
    return make_city((402, 202), buildings=[*blocks, block(-50, 0, 5, 40, part=True)], water=[lake])


def cells(*shapes, **columns):
    return GeoDataFrame(columns, geometry=lonlat(np.array(shapes)), crs=4326)


def shared_out(source, city, **options):
    with recording() as record:
        found = read_demand(source, city, **options)
    xy = city.frame.project(found.table.get_coordinates().to_numpy())
    return dict(zip(xy[:, 0].round().tolist(), found.weights.tolist(), strict=True)), " ".join(
        record.warnings
    )


def raster(path, values, crs, transform, **options):
    bands = np.array(values, "float32", ndmin=3)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", dtype="float32", crs=crs, transform=transform, **shape, **options
    ) as file:
        file.write(bands)
    return path


def test_a_count_is_shared_by_volume_and_a_cell_without_buildings_keeps_its_people_on_land(town):
    weights, said = shared_out(cells(WEST, EAST, Population=[80, 7]), town)
    assert weights == {-150: 10, -100: 30, -50: 40, 175: 7}
    assert "Its 87 people in the area are shared" in said
    assert "No building is mapped for 7 people" in said


@pytest.mark.parametrize("header", ["pop", "POP20", "TOT_P_2021", "Einwohner", "total_population", "人口"])
def test_counts_are_known_by_their_name(town, tmp_path, header):
    table = cells(WEST, **{header: [80], "area": [3]})
    table.to_crs(3035).to_file(tmp_path / "p.gpkg")
    pd.DataFrame(table.to_wkt(rounding_precision=9)).to_csv(tmp_path / "p.csv", index=False)
    for source in (tmp_path / "p.gpkg", tmp_path / "p.csv"):
        assert shared_out(source, town)[0] == {-150: 10, -100: 30, -50: 40}


def test_other_polygons_stay_one_customer_each(town):
    assert shared_out(cells(WEST, orders=[8]), town)[0] == {-100: 1}
    assert shared_out(cells(WEST, pop=[8]), town, population=False, weight="pop")[0] == {-100: 8}
    assert shared_out(cells(block(30, 0, 20)[0], pop=[8]), town, weight="pop")[0] == {30: 8}
    for weight in ("orders", [8]):
        assert shared_out(cells(WEST, orders=[8]), town, weight=weight)[0] == {-150: 1, -100: 3, -50: 4}


def test_nobody_lives_in_a_warehouse_unless_the_cell_has_nothing_else():
    city = make_city(
        (402, 202), buildings=[block(-150, 0, 10), *(block(x, 0, 10, kind="warehouse") for x in (-50, 50))]
    )
    assert shared_out(cells(WEST, EAST, pop=[8, 2]), city)[0] == {-150: 8, 50: 2}
    assert shared_out(cells(WEST, orders=[8]), city, weight="orders")[0] == {-150: 4, -50: 4}


def test_a_building_in_two_cells_gets_from_both(town):
    halves = cells(shapely.box(-75, -100, -50, 100), shapely.box(-50, -100, 0, 100), pop=[5, 6])
    weights, said = shared_out(halves, town)
    assert weights == {-50: 11}
    assert "covers only 33% of the area's buildings" in said


def test_whoever_is_left_out_is_counted(town):
    across, far = shapely.box(-402, -100, 0, 100), shapely.box(900, 0, 1000, 100)
    weights, said = shared_out(
        cells(across, far, EAST, shapely.Point(0, 0), pop=[160, 20, -1, 3]), town, population=True
    )
    assert sum(weights.values()) == 80
    for words in (
        "100 people outside the area",
        "1 cell without a count (feature 3",
        "1 cell without a polygon",
    ):
        assert words in said


def test_districts_within_districts_are_reported(town):
    assert "counted twice" in shared_out(cells(WEST, WEST.buffer(-20), pop=[8, 8]), town)[1]
    assert "counted twice" not in shared_out(cells(WEST, EAST, pop=[8, 8]), town)[1]


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32632", "ESRI:54009"])
def test_a_raster_gives_the_people_that_its_cells_hold_in_the_area(tmp_path, crs):
    city, generator = grid_town(5, 6), np.random.default_rng(1)
    outline = GeoSeries([city.area], crs=4326).to_crs(crs).item()
    west, south, east, north = outline.bounds
    step = (east - west) / 9.3
    values = generator.uniform(0, 30, (20, 20)).astype("float32")
    values[generator.random(values.shape) < 0.2] = -200
    left, top = west - 3.4 * step, north + 2.7 * step
    path = raster(tmp_path / "p.tif", values, crs, Affine(step, 0, left, 0, -step, top), nodata=-200)
    # The oracle throws points at the area, and looks up the cell of each.
    xy = np.stack(np.meshgrid(np.linspace(west, east, 500), np.linspace(south, north, 500)), -1).reshape(
        -1, 2
    )
    xy = xy[shapely.contains_xy(outline, xy)]
    density = values[((top - xy[:, 1]) // step).astype(int), ((xy[:, 0] - left) // step).astype(int)].clip(0)
    found = read_demand(path, city)
    assert found.weights.sum() == pytest.approx(density.mean() * outline.area / step**2, rel=0.005)
    assert (found.weights == found.weights.round()).all()
    assert found.table.within(city.area).all()


def test_a_raster_puts_people_where_its_cells_are_also_from_a_zip_and_by_band(town, tmp_path):
    grid = Affine(200, 0, -200, 0, -200, 100)
    path = raster(tmp_path / "p.tif", [[[80, 0]], [[0, 5]]], town.frame.crs.to_wkt(), grid)
    with zipfile.ZipFile(tmp_path / "p.zip", "w") as archive:
        archive.write(path, "p.tif")
    assert shared_out(tmp_path / "p.zip", town, weight="1")[0] == {-150: 10, -100: 30, -50: 40}
    assert shared_out(path, town, weight="2")[0] == {175: 5}
    with pytest.raises(em.InputError, match=r"Name the band.*'1', '2'"):
        check_demand(path, town.area)


def test_a_population_that_cannot_be_used_says_why(town, tmp_path):
    elsewhere = raster(tmp_path / "p.tif", [[5]], "EPSG:4326", Affine(1, 0, 50, 0, -1, 50))
    for source, options, message in [
        (elsewhere, {}, "counts nobody in the area"),
        (cells(WEST, pop=[0]), {}, "counts nobody in the area"),
        (cells(WEST, pop2010=[1], pop2020=[2]), {}, "'pop2010', 'pop2020'"),
        (cells(WEST, B01=[1]), {"population": True}, "which column.*'B01'"),
        (cells(WEST, pop=[9]), {"parcel_kg": "pop"}, "Give `parcel_kg` a number"),
    ]:
        with pytest.raises(em.InputError, match=message):
            check_demand(source, town.area, **options)
    with pytest.raises(em.InputError, match="less than one person"), quietly():
        read_demand(cells(WEST, pop=[0.2]), town)
