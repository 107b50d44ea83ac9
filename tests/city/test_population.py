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
from emgrid_geo.city.population import check_demand, is_home, read_demand
from emgrid_geo.readers.population import read_population
from tests.support.needs import shared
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


def raster(path, values, crs, transform, dtype="float32", band=(), **options):
    bands = np.array(values, dtype, ndmin=3)
    shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
    with rasterio.open(
        path, "w", "GTiff", dtype=dtype, crs=crs, transform=transform, **shape, **options
    ) as file:
        file.write(bands)
        for name, value in dict(band).items():
            setattr(file, name, [value])
    return path


def test_a_count_is_shared_by_volume_and_a_cell_without_buildings_keeps_its_people_on_land(town):
    weights, said = shared_out(cells(WEST, EAST, Population=[80, 7]), town)
    assert weights == {-150: 10, -100: 30, -50: 40, 175: 7}
    assert "Its 87 people in the area are shared" in said
    assert "No building is mapped for 7 people" in said


@pytest.mark.parametrize("header", ["pop", "POP20", "TOT_P_2021", "Einwohner", "B01003_001E", "人口"])
def test_counts_are_known_by_their_name(town, tmp_path, header):
    table = cells(WEST, **{header: [80], "area": [3]})
    table.to_crs(3035).to_file(tmp_path / "p.gpkg")
    pd.DataFrame(table.to_wkt(rounding_precision=9)).to_csv(tmp_path / "p.csv", index=False)
    for source in (tmp_path / "p.gpkg", tmp_path / "p.csv"):
        assert shared_out(source, town)[0] == {-150: 10, -100: 30, -50: 40}


def test_other_polygons_stay_one_customer_each(town):
    weights, said = shared_out(cells(WEST, orders=[8]), town)
    assert weights == {-100: 1} and "give `weight` one of: 'orders'" in said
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
    assert shared_out(cells(WEST, X17=[8]), city, weight="X17")[0] == {-150: 8}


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


def test_a_building_of_unknown_height_is_as_tall_as_its_neighbours():
    city = make_city((402, 202), buildings=[block(-150, 0, 10, 30), block(-50, 0, 10)])
    assert shared_out(cells(WEST, pop=[62]), city)[0] == {-150: 31, -50: 31}


def test_a_building_without_a_kind_is_judged_by_its_size_and_its_land():
    blocks = [block(-150, 0, 10), block(-50, 0, 4), block(50, 0, 10), block(150, 0, 10, kind="house")]
    city = make_city((402, 202), buildings=blocks, land_use=[(EAST, {"kind": "industrial"})])
    assert is_home(city, city.metric.buildings).tolist() == [True, False, False, True]


def test_eurostats_total_is_known_only_beside_its_other_columns(town):
    assert sum(shared_out(cells(WEST, T=[80], M=[40], F=[40]), town)[0].values()) == 80
    assert sum(shared_out(cells(WEST, T=[80]), town)[0].values()) == 1


@pytest.mark.parametrize(
    ("header", "value"),
    [("pop_per_km2", 2000), ("Einwohner je ha", 20), ("population_density", 2000), ("people/sq mi", 5180)],
)
def test_a_stated_density_is_multiplied_by_the_area(town, header, value):
    weights, said = shared_out(cells(WEST, **{header: [value]}), town)
    assert sum(weights.values()) == 80 and "read as a density" in said


@pytest.mark.parametrize(
    ("values", "dtype", "band", "people", "words"),
    [
        ([[80, 65535]], "uint16", {}, 80, "65535 is taken to mean no data"),
        ([[80, 255]], "uint8", {}, 80, "255 is taken"),
        ([[80, 99999]], "float32", {}, 80, "99999 is taken"),
        ([[80, -9999]], "float32", {}, 80, "-9999 is taken"),
        ([[4000, 9999]], "int32", {}, 13999, ""),
        ([[25, 5]], "int16", {"scales": 2, "offsets": 30}, 120, ""),
        ([[2000, 0]], "float32", {"units": "persons/km²"}, 80, "density per km²"),
        ([[20, 0]], "float32", {"descriptions": "people per hectare"}, 80, "density per hectare"),
        ([[80, 0]], "float32", {"descriptions": "density, people per pixel"}, 80, ""),
        ([[20000, 0]], "float32", {}, 20000, "denser than any city"),
    ],
)
def test_a_rasters_values_are_read_as_it_states_them(town, tmp_path, values, dtype, band, people, words):
    grid = Affine(200, 0, -200, 0, -200, 100)
    weights, said = shared_out(
        raster(tmp_path / "p.tif", values, town.frame.crs.to_wkt(), grid, dtype, band), town
    )
    assert sum(weights.values()) == people and words in said


def point_grid(crs, step):
    """Points with ten people each round the towns' centre, of which every seventh is missing."""
    x, y = GeoSeries([lonlat(shapely.Point(0, 0))], crs=4326).to_crs(crs).item().coords[0]
    places = [(x + step * across, y + step * up) for across in range(-9, 10) for up in range(-9, 10)]
    kept = [place for number, place in enumerate(places) if number % 7]
    return GeoDataFrame({"Einwohner": [10] * len(kept)}, geometry=shapely.points(kept), crs=crs)


@pytest.mark.parametrize(("crs", "step"), [(3035, 100), (3067, 250), (4326, 1 / 3600)])
def test_a_grid_of_points_becomes_its_cells_in_any_projection(town, crs, step):
    points = point_grid(crs, step)
    found = read_population(points.to_crs(4326), town.area)
    squares = GeoSeries(found.shapes, crs=4326).to_crs(crs)
    sides = squares.bounds.to_numpy() @ [[-1, 0], [0, -1], [1, 0], [0, 1]]
    assert sides == pytest.approx(step, rel=0.01)
    assert set(found.counts) == {10}
    assert "column 'Einwohner' of the customers is read as counts by area" in shared_out(points, town)[1]
    assert "one of: 'N'" in shared_out(points.rename(columns={"Einwohner": "N"}), grid_town(14, 14))[1]


def test_scattered_points_keep_their_people_and_are_no_grid(town):
    xy = np.random.default_rng(0).uniform(-90, 90, (60, 2))
    points = cells(*shapely.points(xy), residents=[3] * 60)
    assert read_demand(points, town).weights.tolist() == [3] * 60
    assert read_demand(points, town, weight="none").weights.sum() == 60
    with pytest.raises(em.InputError, match="no regular grid"):
        read_population(points, town.area)


def test_addresses_with_rounded_coordinates_are_no_grid(town):
    assert set(read_demand(point_grid(4326, 1e-4), town).weights) == {10}


def test_a_building_is_split_from_half_a_capacity(town):
    for capacity, largest in ((80, 40), (79, 30)):
        weights = read_demand(cells(WEST, pop=[80]), town, depot_capacity=capacity).weights
        assert (weights.max(), weights.sum()) == (largest, 80)


def test_a_raster_without_a_crs_takes_the_given_one(town, tmp_path):
    path = raster(tmp_path / "p.tif", [[80, 0]], None, Affine(200, 0, -200, 0, -200, 100))
    assert read_demand(path, town, crs=town.frame.crs).weights.sum() == 80
    with pytest.raises(em.InputError, match="Give `crs`"):
        read_demand(path, town)


@pytest.mark.parametrize("capacity", [334, "room"])
def test_a_building_that_would_overfill_a_depot_is_split(capacity):
    city = make_city((402, 202), buildings=[block(-150, 0, 20, 10)])
    sites = cells(*shapely.points([(0, 0), (50, 0), (100, 0)]), room=[334] * 3)
    airspace = em.build_airspace(city, "all-open")
    plan = em.plan_deliveries(airspace, cells(WEST, pop=[1000]), sites=sites, depots=3, capacity=capacity)
    assert plan.summary()["deliveries"] == 1000
    assert plan.customers.groupby("depot")["weight"].sum().max() <= 334


@pytest.mark.parametrize(
    ("name", "people", "unknown"),
    [
        ("aachen_census_1km", 429_286, True),
        ("chicago_tracts_2014", 2_710_501, False),
        ("helsinki_2020_250m", 71_724, False),
        ("helsinki_region_2015_250m", 1_117_552, False),
        ("new_york_tracts_2012", 8_199_221, False),
    ],
)
def test_real_populations_have_their_published_totals(name, people, unknown):
    found = read_population(shared(f"population/{name}.gpkg"), shapely.box(0, 0, 1, 1))
    assert (np.nansum(found.counts), np.isnan(found.counts).any()) == (people, unknown)
