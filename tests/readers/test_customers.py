import datetime as dt
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely
from geopandas import GeoDataFrame
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Transformer

import emgrid_geo as em
from emgrid_geo.base.record import quietly
from emgrid_geo.readers import tables as text_tables
from emgrid_geo.readers.coordinates import parse_coordinate
from emgrid_geo.readers.customers import read_customers, read_sites
from tests.support.needs import BBOXES, shared

AREA = shapely.box(-87.7, 41.8, -87.6, 41.9)
PLACES = [(-87.625, 41.875), (-87.6875, 41.8125)]
CLEAN = "name,zip,lat,lon\nCafé,01234,41.875,-87.625\nMill,60601,41.8125,-87.6875\n"
FEET = [Transformer.from_crs(4326, 3435, always_xy=True).transform(*place) for place in PLACES]


@pytest.fixture
def read(tmp_path):
    def read(text, *, name="customers.csv", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_customers(tmp_path / name, AREA, **options)

    return read


def assert_clean(customers):
    assert shapely.get_coordinates(customers.table.geometry) == pytest.approx(np.array(PLACES), abs=1e-7)
    assert (customers.numbers.tolist(), customers.weights.tolist(), customers.skipped) == ([1, 2], [1, 1], {})
    assert (customers.names.tolist(), customers.table["zip"].tolist()) == (
        ["Café", "Mill"],
        ["01234", "60601"],
    )


def with_places(header, first, second, delimiter=","):
    return f"name,zip,{header}\nCafé,01234,{first}\nMill,60601,{second}\n".replace(",", delimiter)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_any_encoding_and_line_end(read, encoding, end):
    assert_clean(read(CLEAN.replace("\n", end), encoding=encoding))


def test_windows_1252_is_a_stated_guess(read):
    with pytest.warns(em.EMGridWarning, match="Windows-1252"):
        assert_clean(read(CLEAN, encoding="cp1252"))


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "|"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Customers, by lat, lon\n\n" + CLEAN,
        "Our customers,,,\n,,,\n" + CLEAN,
        CLEAN.replace("\n", "\n\n,,,\n  \n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",\n"),
        CLEAN.rstrip(),
        with_places("LATITUDE,Longitude (deg)", '"41,875","-87,625"', '"41,8125","\u221287,6875"'),
        CLEAN.replace("41.875", "\uff14\uff11\uff0e875"),
        with_places("Y,X", "41.875,-87.625", "41.8125,-87.6875"),
        with_places("GpsLat,gps_lng", "41.875N,87.625 W", "N 41.8125°,W87.6875"),
        with_places("lat,long", "41°52'30\"N,87°37'30\"W", "41 48 45 N,-87:41:15"),
        with_places("lat,lon", "41° 52.5' N,87°37\u203230\u2033W", "41d48m45N,87º41'15''W"),
        with_places("WKT", "POINT (-87.625 41.875)", "point z(-87.6875 41.8125 3)"),
        with_places("geometry", *(f"SRID=3435;POINT({x} {y})" for x, y in FEET)),
        with_places('"lat, lon"', '"41.875, -87.625"', '"(41.8125,-87.6875)"'),
        with_places("lon/lat", "-87.625 41.875", "-87.6875 41.8125"),
        with_places("Position", "41°52'30\"N 87°37'30\"W", "87.6875W 41.8125N", ";"),
        "Places\n" + with_places("where", "41.875 -87.625", "41.8125 -87.6875", "\t"),
    ],
)
def test_a_table_as_people_save_it_equals_the_clean_one(read, text):
    assert_clean(read(text, name="customers.txt"))


@given(st.integers(0, 179), st.integers(0, 59), st.integers(0, 599), st.sampled_from("EW"))
def test_minutes_and_seconds(degrees, minutes, tenths, side):
    expected = (degrees + minutes / 60 + tenths / 36000) * (1 if side == "E" else -1)
    assert parse_coordinate(f"{degrees}°{minutes:02d}'{tenths / 10}\"{side}") == pytest.approx(expected)


def test_projected_coordinates_need_their_crs(read):
    text = with_places("easting,northing", *(f'"{x:,.3f}","{y:,.3f}"' for x, y in FEET))
    assert_clean(read(text, crs="EPSG:3435"))
    assert_clean(read(CLEAN, crs="EPSG:3435"))
    with pytest.raises(em.InputError, match=r"not degrees.*`crs`"):
        read(text)


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Customers")
    rows = [
        ["Round 7"],
        [],
        ["name", "zip", "Lat", "Lon", "since"],
        ["Café", 1234, 41.875, -87.625, dt.datetime(2020, 1, 2)],
        [],
        [" Mill", "60601", "41,8125", -87.6875],
    ]
    for row in rows:
        sheet.append(row)
    sheet["B4"].number_format = "00000"
    book.save(tmp_path / "customers.xlsx")
    customers = read_customers(tmp_path / "customers.xlsx", AREA)
    assert_clean(customers)
    assert customers.table["since"].tolist() == [dt.datetime(2020, 1, 2), None]
    with pytest.raises(em.InputError, match="'Read me first'"):
        read_customers(f"{tmp_path}/customers.xlsx|layername=Sheet", AREA)
    (tmp_path / "cut.xlsx").write_bytes((tmp_path / "customers.xlsx").read_bytes()[:2000])
    with pytest.raises(em.InputError, match="damaged"):
        read_customers(tmp_path / "cut.xlsx", AREA)


def test_data_frames_and_vector_files_keep_their_columns(tmp_path):
    frame = pd.DataFrame({"name": ["Café", "Mill"], "zip": ["01234", "60601"]}, index=[7, 7])
    assert_clean(read_customers(frame.assign(lon=[x for x, _ in PLACES], lat=[y for _, y in PLACES]), AREA))
    points = GeoDataFrame(frame, geometry=shapely.points(FEET), crs=3435)
    assert_clean(read_customers(points, AREA))
    assert_clean(
        read_customers(points.rename_geometry("shape").set_crs(None, allow_override=True), AREA, crs=3435)
    )
    for name in ("a.geojson", "a.gpkg", "a.shp"):
        points.assign(count=pd.array([3, None])).to_file(tmp_path / name)
        assert_clean(customers := read_customers(tmp_path / name, AREA))
        assert str(customers.table["count"][0]) == "3"


def test_plain_pairs_are_longitude_and_latitude():
    assert (
        read_customers(PLACES, AREA).table.get_coordinates().to_numpy().tolist() == np.array(PLACES).tolist()
    )


def test_a_polygon_stands_for_a_point_on_it_and_a_multipoint_for_each():
    shapes = [shapely.MultiPoint(PLACES), shapely.Point(PLACES[0]).buffer(0.001), None]
    with pytest.warns(em.EMGridWarning, match=r"1 line or polygon|without coordinates \(feature 3 "):
        customers = read_customers(GeoDataFrame(geometry=shapes, crs=4326), AREA)
    assert shapely.get_coordinates(customers.table.geometry) == pytest.approx(
        np.array([*PLACES, PLACES[0]]), abs=1e-3
    )


def test_faulty_rows_are_counted_with_their_lines(read):
    text = (
        'Title\nname,lat,lon,n\n"two\nlines",41.85,-87.65,2\n\nnone,,,1\nnull island,0,0,1\nfar,48,11,x\n'
        "word,41.85,-87.65,many\nminus,41.85,-87.65,-1\nblank,41.85,-87.65,\nswapped,-87.65,41.85,1\n"
        "idle,41.85,-87.65,0\nword,n/a,?,1\n"
    )
    with pytest.warns(em.EMGridWarning) as caught:
        customers = read(text, weight="N")
    assert [str(warning.message) for warning in caught] == [
        "Left out 1 customer outside the area.",
        "Left out 2 customers without coordinates (lines 6, 14 of customers.csv).",
        "Left out 1 customer at (0, 0) (line 7 of customers.csv).",
        "Left out 1 customer with latitude and longitude swapped (line 12 of customers.csv).",
        "Left out 3 customers with a bad weight (lines 9, 10, 11 of customers.csv).",
    ]
    assert (customers.numbers.tolist(), customers.weights.tolist()) == ([1, 9], [2, 0])
    assert sum(customers.skipped.values()) == 8


def test_line_numbers_hold_far_down_a_file(read):
    rows = ['"a\nb",41.85,-87.65'] * 1200
    rows[1100] = "c,,"
    with pytest.warns(em.EMGridWarning, match="line 2202 "):
        assert len(read("name,lat,lon\n" + "\n".join(rows)).table) == 1199


@pytest.mark.parametrize(
    "odd_row", ["", "x,1,,", "x,1,0,0", "x,1,41°51'N,87°39'W", '"x\ny",1,41.85,-87.65', "x,1,-87.65,41.85"]
)
@pytest.mark.parametrize(
    "dialect", [str, lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n")]
)
def test_skimming_a_large_file_changes_nothing(read, monkeypatch, odd_row, dialect):
    places = np.random.default_rng(0).uniform((41.7, -87.8), (42, -87.5), (1500, 2)).round(6)
    rows = [f'"Café, {number}",0{number},{lat},{lon}' for number, (lat, lon) in enumerate(places)]
    content = dialect("\n".join(["Title", "name,zip,lat,lon", *rows[:900], odd_row, *rows[900:]]))

    def outcome():
        with pytest.warns(em.EMGridWarning) as caught:
            customers = read(content)
        return customers.table.to_json(), customers.numbers.tolist(), [str(each.message) for each in caught]

    expected = outcome()
    monkeypatch.setattr(text_tables, "SKIM_FROM_BYTES", 0)
    assert outcome() == expected
    with pytest.raises(em.InputError, match=r"Line 150[45] .* 5 cells"):
        read(content + dialect("\nMill, Inc,60601,41.85,-87.65"))


def test_rows_between_two_stray_quotes_are_reported(read):
    with pytest.warns(em.EMGridWarning, match=r"line 2 .* other rows"):
        read('name,lat,lon\n"Mill,41.85,-87.65\nInn",41.86,-87.65\n')


def test_a_column_called_weight_counts_unless_it_is_text_or_turned_off(read):
    text = "lat,lon,Weight\n41.85,-87.65,{}\n"
    with pytest.warns(em.EMGridWarning, match="`weight='none'`"):
        assert read(text.format(3)).weights.tolist() == [3]
    assert (
        read(text.format(3), weight="none").weights.tolist()
        == read(text.format("heavy")).weights.tolist()
        == [1]
    )


def test_a_weights_separator_follows_the_coordinates(read):
    assert read("lat;lon;n\n41,85;-87,65;1,200\n", weight="n").weights.tolist() == [1.2]
    with pytest.warns(em.EMGridWarning, match="'1.200' of customers.csv is read as 1200"):
        assert read("lat;lon;n\n41,85;-87,65;1.200\n", weight="n").weights.tolist() == [1200]


@pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
@pytest.mark.parametrize(
    ("headers", "cells", "kilograms"),
    [
        ("Weight (oz)", "16", 0.45359237),
        ("weight_lbs", "2", 0.90718474),
        ("Gewicht [g]", "1.200", 1.2),
        ("Gr. weight", "2", 2),
        ("Weight", "2", 2),
        ("Weight", "2.5 kg", 2.5),
        ("Weight (kg)", "750g", 0.75),
        ("mass", "1 lb 8 oz", 0.68038856),
        ("mass;weight unit", "500;g", 0.5),
        ("Grams;unit", "500;lb", 0.5),
    ],
)
def test_a_parcels_weight_has_the_unit_of_its_cell_or_header(read, headers, cells, kilograms):
    found = read(f"lat;lon;{headers}\n41.85;-87.65;{cells}\n", parcel_kg=headers.split(";")[0])
    assert (found.parcel_kg.tolist(), found.weights.tolist()) == ([pytest.approx(kilograms)], [1])


def test_a_unit_that_is_not_known_is_never_taken_for_kilograms_in_silence(read):
    with pytest.warns(em.EMGridWarning, match="'st' is no known unit"):
        read("lat;lon;w (st)\n41.85;-87.65;1\n", parcel_kg="w (st)")
    with pytest.warns(em.EMGridWarning, match="2 customers with a bad parcel weight"):
        read("lat;lon;w;unit\n41.85;-87.65;1;kg\n41.85;-87.65;1;st\n41.85;-87.65;1 st;kg\n", parcel_kg="w")


def test_a_count_with_three_decimals_among_whole_numbers_is_quoted(read):
    table = "lat;lon;n\n41.85;-87.65;40\n41.86;-87.65;1.200\n"
    with pytest.warns(em.EMGridWarning, match="'1.200' of customers.csv is read as 1.2"):
        read(table, weight="n")
    sites = pd.read_csv(io.StringIO(table), sep=";", dtype=str)
    with pytest.warns(em.EMGridWarning, match="'1.200' of the sites is read as 1200"):
        assert read_sites(sites, AREA, noun="site", capacity="n").capacities.tolist() == [40, 1200]


def test_swapped_columns_are_named_and_the_flags_settle_it(read):
    text = CLEAN.replace("lat,lon", "lon,lat")
    with pytest.raises(em.InputError, match=r"swapped.*`lon='lat'` and `lat='lon'`"):
        read(text)
    assert_clean(read(text, lon="lat", lat="lon"))


def test_rival_columns_are_named_and_the_flags_settle_it(read):
    text = with_places("from_lat,from_lon,to_lat,to_lon", "1,1,41.875,-87.625", "1,1,41.8125,-87.6875")
    with pytest.raises(em.InputError, match=r"'from_lat', 'from_lon', 'to_lat', 'to_lon'.*`lon` and `lat`"):
        read(text)
    assert_clean(read(text, lon="TO_LON", lat="to_lat"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "is empty"),
        ("\n\n", {}, "no rows"),
        ("lat,lon\n", {}, "no rows"),
        ("name,street\nMill,1 Main St\n", {}, "'name', 'street'.*not geocoded"),
        ("41.85,-87.65\n41.86,-87.66\n", {}, "header row"),
        ("lat,lon\n41,85,-87,65\n", {}, "Line 2 .* 4 cells under 2 headers"),
        ('name,lat,lon\n"Mill,41.85,-87.65\nb,41.85,-87.65\n', {}, "quote opened on or after line 2"),
        ("lat,lon\n41.85,87.65\n", {}, "1 customer outside the area.*lon 87.6500.*signs"),
        ("lat,lon\n0,0\n,x\n", {}, r"1 customer without coordinates \(line 3 .* at \(0, 0\) \(line 2 "),
        ('place\n"-87.65, 41.85"\n', {}, "swapped.*as 'lon, lat'"),
        (CLEAN, {"weight": "name"}, "2 customers with a bad weight.*`weight`"),
        (CLEAN, {"weight": "parcels"}, "no column 'parcels'.*'zip'"),
        (CLEAN, {"crs": "EPSG:1"}, "unknown"),
    ],
)
def test_a_table_that_cannot_be_used_says_why(read, text, options, message):
    with pytest.raises(em.InputError, match=message):
        read(text, **options)


def test_repeated_and_missing_headers_lose_nothing(read):
    table = read("lat,lon,note,note,,geometry\n41.85,-87.65,a,b,c,d\n").table
    assert table.iloc[0, 2:6].to_dict() == {
        "note": "a",
        "note_2": "b",
        "column_5": "c",
        "geometry_input": "d",
    }


def test_sites_may_lie_outside_but_none_may_be_faulty(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text(CLEAN + "Far,1,48,11\n", encoding="utf-8")
    assert read_sites(path, AREA, noun="site").names.tolist() == ["Café", "Mill", "Far"]
    path.write_text(CLEAN + "Lost,1,,\n", encoding="utf-8")
    with pytest.raises(em.InputError, match=r"1 site without coordinates \(line 4 of sites.csv\)"):
        read_sites(path, AREA, noun="site")


def test_new_yorks_open_data():
    with quietly():
        customers = read_customers(shared("cities/new_york/customers.csv"), shapely.box(*BBOXES["new_york"]))
    assert (len(customers.table), customers.skipped) == (
        661,
        {"outside the area": 719, "without coordinates": 199},
    )
