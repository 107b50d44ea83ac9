"""The same four customers, in every format and spelling that they come in."""

import bz2
import gzip
import json
import lzma
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow
import pytest
import shapely
import xlwt
from geopandas import GeoDataFrame
from shapely.geometry import mapping

import emgrid_geo as em
from emgrid_geo.base.errors import MissingExtraError
from emgrid_geo.base.limits import Limit
from emgrid_geo.base.record import recording
from emgrid_geo.readers import opening
from emgrid_geo.readers.customers import read_customers, read_sites

AREA = shapely.box(-70.7, -33.5, -70.6, -33.4)
NAMES = ["Añil", "Peña", "Río", "Sur"]
XY = np.array([(-70.6512, -33.4412), (-70.6625, -33.4567), (-70.6301, -33.4109), (-70.6888, -33.4923)])
ROWS = [(name, float(x), float(y)) for name, (x, y) in zip(NAMES, XY, strict=True)]
FRAME = pd.DataFrame(ROWS, columns=["name", "lon", "lat"])
POINTS = GeoDataFrame({"name": NAMES}, geometry=shapely.points(XY), crs=4326)
UTM = POINTS.to_crs(32719)
CSV = FRAME.to_csv(index=False).encode()
RECORDS = FRAME.to_dict("records")
FEATURES = json.loads(POINTS.to_json())["features"]


def assert_read(source, names=NAMES, **options):
    customers = read_customers(source, AREA, **options)
    assert customers.table.get_coordinates().to_numpy() == pytest.approx(XY, abs=1e-6)
    assert (customers.names.tolist(), customers.skipped) == (list(names), {})
    return customers


def saved(path, content):
    if not isinstance(content, str | bytes):
        content = json.dumps(content)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def by_gdal(path, driver=None, **options):
    POINTS.to_file(path, driver=driver, **options)
    return path


def xls(path):
    book = xlwt.Workbook()
    book.add_sheet("Notes").write(0, 0, "Read me")
    sheet = book.add_sheet("Shops")
    for row, cells in enumerate([list(FRAME), *ROWS], 2):
        for column, cell in enumerate(cells, 1):
            sheet.write(row, column, cell)
    book.save(path)
    return path


def ods(path):
    from pyogrio import write_dataframe

    write_dataframe(FRAME, path, driver="ODS")
    return path


def parquet(table, path, **options):
    table.to_parquet(path, **options)
    return path


def zipped_geodatabase(to):
    files = by_gdal(to / "c.gdb", "OpenFileGDB").iterdir()
    return zipped(to / "c.zip", {f"export/c.gdb/{file.name}": file.read_bytes() for file in files})


def osm_xml():
    node = '<node id="{0}" lon="{2}" lat="{3}"><tag k="name" v="{1}"/></node>'
    way = '<way id="{0}"><center lon="{2}" lat="{3}"/><nd ref="9"/><nd ref="8"/><tag k="name" v="{1}"/></way>'
    return f"<osm>{''.join((node, way)[n % 2].format(n, *row) for n, row in enumerate(ROWS))}</osm>"


FILES = {
    "gzip": lambda to: saved(to / "c.csv.gz", gzip.compress(CSV)),
    "gzip without a suffix": lambda to: saved(to / "download", gzip.compress(CSV)),
    "bzip2": lambda to: saved(to / "c.bz2", bz2.compress(CSV)),
    "xz of GeoJSON": lambda to: saved(to / "c.xz", lzma.compress(POINTS.to_json().encode())),
    "zip with notes": lambda to: zipped(
        to / "c.zip", {"a/c.csv": CSV, "README.txt": 'say "hi', "__MACOSX/._c.csv": "\0", "notes.txt": "hi"}
    ),
    "zip in a zip": lambda to: zipped(
        to / "c.zip", {"in.zip": zipped(to / "in", {"c.csv": CSV}).read_bytes()}
    ),
    "zipped workbook": lambda to: zipped(to / "c.zip", {"c.xls": xls(to / "c.xls").read_bytes()}),
    "CSV named xls": lambda to: saved(to / "c.xls", CSV),
    "CSV named json": lambda to: saved(to / "c.json", CSV),
    "xls": lambda to: xls(to / "c.xls"),
    "xls named csv": lambda to: xls(to / "c.csv"),
    "ods": lambda to: ods(to / "c.ods"),
    "parquet": lambda to: parquet(FRAME, to / "c.parquet"),
    "parquet with WKB": lambda to: parquet(pd.DataFrame(POINTS.to_wkb()), to / "c.pq"),
    "geoparquet": lambda to: parquet(UTM, to / "c.parquet"),
    "geoarrow": lambda to: parquet(POINTS, to / "c.data", geometry_encoding="geoarrow"),
    "geodatabase": lambda to: by_gdal(to / "c.gdb", "OpenFileGDB"),
    "zipped geodatabase": zipped_geodatabase,
    "flatgeobuf": lambda to: by_gdal(to / "c.fgb", SPATIAL_INDEX="NO"),
    "gml": lambda to: by_gdal(to / "c.gml"),
    "geopackage named db": lambda to: by_gdal(to / "c.gpkg").rename(to / "c.db"),
    "a name with !": lambda to: by_gdal(to / "c.gpkg").rename(to / "go!.gpkg"),
    "kml named xml": lambda to: by_gdal(to / "c.kml", "KML").rename(to / "c.xml"),
    "a feature a line": lambda to: saved(to / "c.csv", "\r\n".join(map(json.dumps, FEATURES)) + "\r\n"),
    "RFC 8142": lambda to: saved(to / "c.txt", "".join(f"\x1e{json.dumps(each)}\n" for each in FEATURES)),
    "JSON under a comment": lambda to: saved(to / "c.json", "// shops\n" + json.dumps(FEATURES, indent=1)),
    "a record a line": lambda to: saved(to / "c.jsonl", "\n".join(map(json.dumps, RECORDS))),
    "overpass XML": lambda to: saved(to / "c.osm", osm_xml()),
}
DOCUMENTS = {
    "records": RECORDS,
    "wrapped records": {"success": True, "result": {"fields": [{"id": "name"}], "records": RECORDS}},
    "nested records": [{"name": n, "type": "shop", "geo": {"lat": y, "lng": x}} for n, x, y in ROWS],
    "records with a geometry": [{"name": n, "geom": mapping(shapely.Point(x, y))} for n, x, y in ROWS],
    "records with a list": [{"name": n, "coordinates": [x, y]} for n, x, y in ROWS],
    "lists": FRAME.to_dict("list"),
    "columns": json.loads(FRAME.to_json()),
    "split": FRAME.to_dict("split"),
    "features": FEATURES,
    "features without shapes": [
        {"type": "Feature", "geometry": None, "properties": each} for each in RECORDS
    ],
    "esri": {
        "spatialReference": {"wkid": 32719},
        "features": [
            {"attributes": {"name": name}, "geometry": {"x": point.x, "y": point.y}}
            for name, point in zip(NAMES, UTM.geometry, strict=True)
        ],
    },
    "esri table": {"features": [{"attributes": each} for each in RECORDS]},
    "topojson": {
        "arcs": [],
        "transform": {"scale": [1e-4, 1e-4], "translate": [-71, -34]},
        "objects": {
            "shops": {
                "type": "GeometryCollection",
                "geometries": [
                    {
                        "type": "Point",
                        "coordinates": [round((x + 71) * 1e4), round((y + 34) * 1e4)],
                        "properties": {"name": n},
                    }
                    for n, x, y in ROWS
                ],
            }
        },
        "type": "Topology",
    },
    "overpass": {
        "elements": [
            {"type": "way", "id": 1, "nodes": [7, 8], "center": {"lon": x, "lat": y}, "tags": {"name": n}}
            if n == "Sur"
            else {"type": "node", "id": ord(n[0]), "lon": x, "lat": y, "tags": {"name": n}}
            for n, x, y in ROWS
        ]
    },
}


@pytest.mark.parametrize("form", FILES)
def test_a_file_is_read_by_its_content(tmp_path, form):
    assert_read(FILES[form](tmp_path))


@pytest.mark.parametrize("form", DOCUMENTS)
def test_json_of_any_dialect_from_a_file_or_from_python(tmp_path, form):
    assert_read(saved(tmp_path / "c.json", DOCUMENTS[form]))
    assert_read(DOCUMENTS[form])


@pytest.mark.parametrize(
    "cell",
    [
        lambda x, y: f"12 Main St W\nSantiago 8320000\n({y}, {x})",
        lambda x, y: f"Calle 4, Santiago, {y}, {x}",
        lambda x, y: f"Shop (rear) ({-y}° S, {-x}° W)",
        lambda x, y: f"Hauptstr. 1 ({y}; {x})".replace(".", ","),
        lambda x, y: f"({y}, {x}) by the gate",
        lambda x, y: f"12 Main St\nPOINT ({x} {y})",
        lambda x, y: f"{y} {x} 512.3456 4.5",
        lambda x, y: f"{y},{x},0",
        lambda x, y: f"geo:{y},{x};u=35",
        lambda x, y: f"https://maps.example/place/@{y},{x},17z",
        lambda x, y: f"Lon: {x} Lat: {y}",
        lambda x, y: json.dumps({"longitude": str(x), "latitude": str(y)}),
        lambda x, y: shapely.to_geojson(shapely.Point(x, y)),
        lambda x, y: shapely.Point(x, y).wkb_hex,
        lambda x, y: "\\x" + shapely.to_wkb(shapely.Point(x, y, 3), hex=True, byte_order=0).lower(),
        lambda x, y: shapely.to_wkb(
            shapely.set_srid(UTM.geometry[XY[:, 0].tolist().index(x)], 32719), hex=True, include_srid=True
        ),
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_a_place_in_one_cell_beside_empty_columns(tmp_path, cell, delimiter):
    table = pd.DataFrame({"Full name": NAMES, "Location 1": [cell(x, y) for _, x, y in ROWS]})
    assert_read(saved(tmp_path / "c.csv", table.to_csv(index=False, sep=delimiter)))
    assert_read(table.assign(LAT=None, LON="", x=0, y=0))


def test_a_column_in_which_few_addresses_have_coordinates():
    table = pd.DataFrame(
        {"name": NAMES * 3, "Location": [f"1 Main St ({y}, {x})" for x, y in XY] + ["2 Main St"] * 8}
    )
    with pytest.warns(em.EMGridWarning, match="8 customers without coordinates"):
        assert read_customers(table, AREA).names.tolist() == NAMES


def test_other_tables_of_python():
    assert_read({key: column.to_numpy() for key, column in FRAME.assign(type="shop").items()})
    assert_read(list(FRAME.itertuples()))
    assert_read(pyarrow.Table.from_pandas(FRAME))
    with pytest.raises(em.InputError, match="Give pairs"):
        read_customers(ROWS, AREA)


def test_the_fuller_of_two_columns_that_agree_gives_the_place():
    pairs = [f"({y}, {x})" for _, x, y in ROWS]
    assert_read(FRAME.assign(lon=[XY[0, 0], None, None, None], point=pairs))


@pytest.mark.parametrize(
    "headers",
    [
        "名称,経度,緯度",
        "名稱,經度,緯度",
        "名称,经度(WGS84),纬度(WGS84)",
        "이름,경도,위도",
        "Название,Долгота,Широта",
        "Name,Länge,Breite",
        "Name,Geogr. Längengrad,Geogr. Breitengrad",
        "Nome,Longitudine,Latitudine",
        "Nazwa,Długość geograficzna,Szerokość geograficzna",
        "name,BOYLAM,ENLEM",
        "name,Kinh độ,Vĩ độ",
        "name,خط الطول,خط العرض",
        "name,देशांतर,अक्षांश",
        "name,ลองจิจูด,ละติจูด",
        "name,shoplongitude,shoplatitude",
        "name,LON84,LAT84",
    ],
)
def test_headers_in_other_languages(tmp_path, headers):
    assert_read(saved(tmp_path / "c.csv", f"Export\n{headers}\n".encode() + CSV.partition(b"\n")[2]))


def test_a_parcels_length_and_width_are_no_place():
    assert_read(
        pd.DataFrame({"name": NAMES, "Länge": 30.5, "Breite": 20.5, "Ort": shapely.to_wkt(POINTS.geometry)})
    )


@pytest.mark.parametrize(
    "others",
    [
        {"dropoff_lon": XY[::-1, 0], "dropoff_lat": XY[::-1, 1]},
        {"DeliveryLongitude": XY[::-1, 0], "DeliveryLatitude": XY[::-1, 1]},
        {"dest_x": XY[::-1, 0], "dest_y": XY[::-1, 1]},
        {"drop-off point": [f"{y}, {x}" for x, y in XY[::-1]]},
    ],
)
def test_bare_columns_do_not_beat_a_destination(others):
    with pytest.raises(em.InputError, match=f"Several columns.*'lon', 'lat'.*{next(iter(others))}"):
        read_customers(FRAME.assign(**others), AREA)
    assert_read(FRAME.assign(**others), lon="lon", lat="lat")


def test_bare_columns_beat_others_aloud_and_their_own_copies_quietly():
    with pytest.warns(em.EMGridWarning, match="'depot_lon'.*'lon', 'lat' are taken"):
        assert_read(FRAME.assign(depot_lon=-70.61, depot_lat=-33.41))
    assert_read(
        FRAME.assign(dropoff_lon=XY[:, 0].round(4), dropoff_lat=XY[:, 1], x=UTM.geometry.x, y=UTM.geometry.y)
    )
    assert_read(FRAME.assign(dropoff_lon=None, dropoff_lat=None))


WORDS = {
    "cp932": ("Shift-JIS", ["東京駅", "渋谷さくら薬局", "新宿の本屋", "みどり商店"]),
    "gbk": ("GBK", ["北京大学", "人民医院", "中山路超市", "东方书店"]),
    "cp949": ("Windows-949", ["서울역", "한국약국", "중앙시장", "시립도서관"]),
    "cp1251": ("Windows-1251", ["Аптека", "Школа", "Магазин", "Почта"]),
    "cp1252": ("Windows-1252", ["Bäckerei Müller", "Straße", "Café", "Crème"]),
}


@pytest.mark.parametrize("encoding", WORDS)
def test_a_code_page_is_guessed_aloud_or_named(tmp_path, encoding):
    shown, names = WORDS[encoding]
    path = saved(tmp_path / "c.csv", FRAME.assign(name=names).to_csv(index=False).encode(encoding))
    with pytest.warns(em.EMGridWarning, match=f"read as {shown}, which is a guess.*`encoding`"):
        assert_read(path, names)
    assert_read(path, names, encoding=encoding)
    assert_read(saved(tmp_path / "utf8.csv", CSV), encoding=encoding)


def test_a_stray_byte_does_not_garble_the_rest_of_utf8(tmp_path):
    with pytest.warns(em.EMGridWarning, match="stray bytes"):
        assert_read(
            saved(tmp_path / "c.csv", CSV.replace(b"Sur", "Süd-Öl".encode() + b"\xe9")),
            [*NAMES[:3], "Süd-Öl\ufffd"],
        )


@pytest.mark.parametrize("encoding", ["klingon", "ascii", "base64"])
def test_an_encoding_that_does_not_fit_is_refused(tmp_path, encoding):
    with pytest.raises(em.InputError, match=f"encoding '{encoding}'"):
        read_customers(saved(tmp_path / "c.csv", CSV.decode().encode("cp1252")), AREA, encoding=encoding)


@pytest.mark.parametrize(
    ("written", "stated", "is_guess"),
    [
        ("utf-8", None, False),
        ("utf-8", "1252", False),
        ("cp1251", "ANSI 1251", False),
        ("cp1252", "ISO-8859-1", False),
        ("cp1251", None, True),
        ("cp1251", "1252", True),
        ("cp932", "UTF-8", True),
        ("cp1252", "UTF-8", True),
    ],
)
def test_a_shapefiles_text_whatever_its_cpg_says(tmp_path, written, stated, is_guess):
    names, path = WORDS.get(written, WORDS["cp1252"])[1], tmp_path / "c.shp"
    POINTS.assign(name=names).to_file(path, encoding=written)
    path.with_suffix(".cpg").unlink()
    if stated:
        path.with_suffix(".cpg").write_text(stated)
    if is_guess:
        with pytest.warns(em.EMGridWarning, match="a guess"):
            assert_read(path, names)
    assert_read(path, names, encoding=written if is_guess else None)


@pytest.mark.parametrize(
    ("cells", "counts", "kilograms"),
    [
        (["1,200", 2, 3.5, 1.234], [1200, 2, 3.5, 1.234], [1.2, 2, 3.5, 1.234]),
        (["1.200", 2, 3, 4], [1200, 2, 3, 4], [1.2, 2, 3, 4]),
        (["1,200", "2,5", 3, 4], [1.2, 2.5, 3, 4], [1.2, 2.5, 3, 4]),
        (["1,200", "2.5", 3, "1 000"], [1200, 2.5, 3, 1000], [1200, 2.5, 3, 1000]),
    ],
)
def test_text_with_a_separator_in_a_workbook_is_quoted(tmp_path, cells, counts, kilograms):
    book = openpyxl.Workbook()
    for row, cell in zip([list(FRAME), *ROWS], ["n", *cells], strict=True):
        book.active.append([*row, cell])
    book.save(tmp_path / "c.xlsx")
    with pytest.warns(em.EMGridWarning, match=f"The cell '{cells[0]}'"):
        customers = assert_read(tmp_path / "c.xlsx", weight="n", parcel_kg="n")
    assert (customers.weights.tolist(), customers.parcel_kg.tolist()) == (counts, kilograms)


def test_weights_as_a_list_an_array_or_a_series(tmp_path):
    table = FRAME.set_axis(list("abcd"))
    for weight in (
        [1, 2, 3, 4],
        np.arange(1, 5),
        pd.Series([1, 2, 3, 4]),
        pd.Series([4, 3, 2, 1], list("dcba")),
    ):
        assert assert_read(table, weight=weight).weights.tolist() == [1, 2, 3, 4]
    spaced = saved(tmp_path / "c.csv", b"name,lon,lat\nFar,1.5,2.5\n\n" + CSV.partition(b"\n")[2])
    with pytest.warns(em.EMGridWarning, match="1 customer outside"):
        assert read_customers(spaced, AREA, weight=[9, 1, 2, 3, 4]).weights.tolist() == [1, 2, 3, 4]
    for weight in ([1, 2], 3, np.ones((4, 2))):
        with pytest.raises(em.InputError, match="one value for each of the 4 rows"):
            read_customers(table, AREA, weight=weight)


def test_nullable_columns_with_gaps():
    table = FRAME.convert_dtypes().assign(kg=pd.array([1.5, None, 0.5, 2], "Float64"))
    table.loc[3, "lon"] = pd.NA
    with pytest.warns(em.EMGridWarning, match=r"bad parcel weight \(row 2 |without coordinates \(row 4 "):
        customers = read_customers(table, AREA, parcel_kg="kg")
    assert (customers.parcel_kg.tolist(), customers.names.tolist()) == ([1.5, 0.5], ["Añil", "Río"])


def test_sites_keep_their_columns_and_take_the_flags_that_fit_them():
    sites = FRAME.rename(columns={"lon": "A", "lat": "B"}).assign(room=["10", 20, 0, np.inf], owner="us")
    found = read_sites(sites, AREA, noun="site", capacity="Room", lon="A", lat="B")
    assert (found.capacities.tolist(), found.table["owner"].tolist()) == ([10, 20, 0, np.inf], ["us"] * 4)
    for source, flags in ((FRAME, ("A", "B")), (FRAME, ("lat", "lon")), (POINTS, ("A", "B"))):
        found = read_sites(source, AREA, noun="site", lon=flags[0], lat=flags[1])
        assert found.table.get_coordinates().to_numpy() == pytest.approx(XY)
    with pytest.raises(em.InputError, match=r"1 site without a capacity .*\(row 2 "):
        read_sites(FRAME.assign(room=[1, None, 2, 3]), AREA, noun="site", capacity="room")


def test_flags_that_are_meant_for_the_sites_do_not_stop_the_customers():
    assert_read(FRAME, lon="A", lat="B", optional_columns=True)
    with pytest.raises(em.InputError, match="no column 'A'"):
        read_customers(FRAME, AREA, lon="A", lat="B")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n", "is a PDF document"),
        (b"\x89PNG\r\n\x1a\n", "is a picture"),
        (b"7z\xbc\xaf\x27\x1c", "7z"),
        (b"<!DOCTYPE html><html>Sign in</html>", "is a web page"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        (b"<OGRVRTDataSource></OGRVRTDataSource>", "pointer to other data"),
        (b'{"type": "CityJSON", "CityObjects": {}}', "is CityJSON"),
        (b'{"error": {"code": 499, "message": "Token Required"}}', "error reply .Token Required"),
        (gzip.compress(CSV)[:-12], "cut short"),
        (CSV.replace(b"Sur", b"Sur\0"), "NUL bytes"),
        (b"PAR1 and no more", "cut short"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "no workbook"),
        ("\n".join(map(json.dumps, FEATURES)).encode()[:-9], "cut short"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_read_is_named_for_what_it_is(tmp_path, content, message):
    with pytest.raises(em.InputError, match=message):
        read_customers(saved(tmp_path / "c.csv", content), AREA)


def test_two_tables_in_a_zip_need_a_choice_and_a_broken_one_is_counted(tmp_path):
    path = zipped(tmp_path / "c.zip", {"may.csv": CSV, "june.csv": CSV})
    with pytest.raises(em.InputError, match="could be meant: june, may"):
        read_customers(path, AREA)
    assert_read(f"{path}|layername=may")
    with pytest.warns(em.EMGridWarning, match=r"1 part that cannot be read \(june.json of c.zip"):
        assert_read(zipped(tmp_path / "c.zip", {"may.csv": CSV, "june.json": '{"type": "Fea'}))
    with pytest.warns(em.EMGridWarning, match=r"1 part that cannot be read \(notes of c.zip"):
        assert_read(zipped(tmp_path / "c.zip", {"licensed.csv": CSV, "notes.txt": '"Shops\nby us'}))
    with pytest.raises(em.InputError, match="never closed"):
        read_customers(zipped(tmp_path / "c.zip", {"may.csv": CSV + b'"Oops', "notes.txt": "hi"}), AREA)


def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(opening, "USER_FILE_MB", Limit(0.01, "MB", "Cut it."))
    for path in (
        saved(tmp_path / "c.gz", gzip.compress(CSV * 200)),
        zipped(tmp_path / "c.zip", {"c": CSV * 200}),
    ):
        with pytest.raises(em.InputError, match=r"Unpacked.*the limit"):
            read_customers(path, AREA)


def test_only_the_users_own_files_are_recorded_as_inputs(tmp_path):
    with recording() as record:
        assert_read(path := zipped_geodatabase(tmp_path))
    assert record.inputs == (path,)


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    path = parquet(FRAME, tmp_path / "c.parquet")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(MissingExtraError, match=r"emgrid-geo\[parquet\]"):
        read_customers(path, AREA)
