import json
import zipfile

import numpy as np
import pytest
import shapely
from geopandas import GeoDataFrame, GeoSeries
from shapely.geometry import mapping

import emgrid_geo as em
from emgrid_geo.base.record import recording
from emgrid_geo.city.presets import list_presets
from emgrid_geo.readers.boundaries import drawn_roles, read_area, read_border, read_no_fly, read_zones
from emgrid_geo.readers.customers import read_customers
from tests.support.needs import BBOXES, ROOT

BOX = shapely.box(-87.64, 41.87, -87.62, 41.89)
LINE = shapely.LineString([(-87.63, 41.86), (-87.631, 41.88), (-87.63, 41.9)])
ZONE = shapely.box(-87.628, 41.875, -87.625, 41.878)
POINT = shapely.Point(-87.635, 41.885)


def layer(*shapes, **columns):
    return GeoDataFrame(columns, geometry=list(shapes), crs=4326)


def written(path, text, encoding="utf-8"):
    path.write_text(text, encoding=encoding)
    return path


def feet(shape):
    return GeoSeries([shape], crs=4326).to_crs(3435)[0]


def zipped(path, files, folder=""):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, folder + file.name)
            archive.writestr(f"__MACOSX/._{file.name}", "junk")
    return path


def through_gdal(shape, path, crs=3435):
    layer(shape).to_crs(crs).to_file(path)
    return path


def kml(shape, folder):
    corners = " ".join(f"{x},{y},12" for x, y in shapely.get_coordinates(shape))
    body = f"<coordinates>{corners}</coordinates>"
    if shape.geom_type == "Polygon":
        body = f"<outerBoundaryIs><LinearRing>{body}</LinearRing></outerBoundaryIs>"
    mark = f"<Placemark><name>x</name><{shape.geom_type}>{body}</{shape.geom_type}></Placemark>"
    folders = f"<Folder><name>empty</name></Folder><Folder><name>mine</name>{mark}</Folder>"
    return written(
        folder / "doc.kml",
        f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{folders}</Document></kml>',
    )


def gpx(shape, folder):
    tag = "wpt" if shape.geom_type == "Point" else "trkpt"
    body = "".join(
        f'<{tag} lat="{y}" lon="{x}"><ele>9</ele></{tag}>' for x, y in shapely.get_coordinates(shape)
    )
    body = body if tag == "wpt" else f"<trk><trkseg>{body}</trkseg></trk>"
    return written(folder / "a.gpx", f'<?xml version="1.0"?><gpx version="1.1" creator="x">{body}</gpx>')


LEGACY = {"crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3435"}}}
FORMS = {
    "shapely": lambda shape, _: shape,
    "mapping": lambda shape, _: mapping(shape),
    "projected table": lambda shape, _: layer(shape).to_crs(3857),
    "wkt text": lambda shape, _: shape.wkt,
    "wkt file": lambda shape, to: written(to / "a.wkt", f"\r\n{shape.wkt.lower()}\r\n", "utf-16"),
    "ewkt": lambda shape, to: written(to / "a.txt", f"SRID=3435;{feet(shape).wkt}"),
    "bare geometry": lambda shape, to: written(to / "a.json", shapely.to_geojson(shape), "utf-8-sig"),
    "feature with Z": lambda shape, to: written(
        to / "a.geojson", json.dumps({"type": "Feature", "geometry": mapping(shapely.force_3d(shape, 5))})
    ),
    "legacy crs": lambda shape, to: written(
        to / "a.geojson", json.dumps(json.loads(GeoSeries([feet(shape)]).to_json()) | LEGACY)
    ),
    "geopackage": lambda shape, to: through_gdal(shape, to / "a.gpkg"),
    "shapefile": lambda shape, to: through_gdal(shape, to / "a.shp", 32616),
    "zipped shapefile": lambda shape, to: (
        through_gdal(shape, to / "a.shp") and zipped(to / "b!.zip", list(to.iterdir()), "in/")
    ),
    "kml": kml,
    "kmz": lambda shape, to: zipped(to / "a.kmz", [kml(shape, to)]),
    "gpx": gpx,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("shape", "read"),
    [
        (BOX, read_area),
        (LINE, read_border),
        (ZONE, lambda source: read_no_fly(source).geometry.item()),
        (POINT, lambda source: read_customers(source, BOX).table.geometry.item()),
    ],
    ids=["area", "border", "no-fly", "customers"],
)
def test_every_form_gives_the_same_shape(tmp_path, form, shape, read):
    found = read(FORMS[form](shape, tmp_path))
    assert not found.has_z
    assert found.simplify(1e-5).normalize().equals_exact(shape.normalize(), 1e-7)


@pytest.mark.parametrize(
    "box",
    [
        BOX.bounds,
        list(BOX.bounds),
        np.array(BOX.bounds),
        "-87.64,41.87,-87.62,41.89",
        "[-87.64, 41.87, -87.62, 41.89]",
        "-87.64 41.87 -87.62 41.89",
    ],
)
def test_a_box_in_any_spelling(box):
    assert read_area(box).equals(BOX)


@pytest.mark.parametrize(
    ("box", "message"),
    [
        ((41.87, -87.64, 41.89, -87.62), "latitude first.*-87.64,41.87,-87.62,41.89"),
        ((40.74, -74.0, 40.76, -73.97), "latitude first"),
        ((35.6, 139.7, 35.7, 139.8), "latitude first"),
        ((41.89, 41.87, -87.62, -87.64), "osmnx 1.*-87.64,41.87,-87.62,41.89"),
        ((60.175, 60.164, 24.953, 24.944), "osmnx 1"),
        ((-87.64, -87.62, 41.87, 41.89), "west, east, south, north"),
        ((179.9, -17, -179.9, -16.9), "antimeridian"),
        ((179.9, -17, 180.1, -16.9), "antimeridian"),
        ((10, 50, 10, 50.1), "empty"),
        ((10, 50, 12, 50.01), "spans 143 km; the limit is 100"),
        ((10, 50, 11, 50.5), "km²; the limit is 1,000"),
        ((440000, 4630000, 441000, 4631000), "off the map"),
        ((1, 2, 3), "four numbers"),
        ((1, 2, 3, np.nan), "finite"),
    ],
)
def test_a_box_that_cannot_be_meant_says_why(box, message):
    with pytest.raises(em.InputError, match=message):
        read_area(box)


def test_an_invalid_polygon_is_repaired_with_a_warning():
    bow_tie = shapely.Polygon([(0, 0), (0.01, 0.01), (0.01, 0), (0, 0.01)])
    with pytest.warns(em.EMGridWarning, match="Repaired 1 invalid polygon.*self-intersection"):
        assert read_area(bow_tie).area == pytest.approx(0.5e-4)


@pytest.mark.parametrize(
    ("shape", "message"), [(POINT, "circle"), (shapely.LineString([(0, 0), (1, 1)]), "open line")]
)
def test_a_no_fly_zone_must_have_an_area(shape, message):
    with pytest.raises(em.InputError, match=message):
        read_no_fly([ZONE, shape])


def test_a_drawing_without_roles_is_told_apart():
    drawing = layer(ZONE, LINE, BOX)
    assert drawn_roles(drawing) == {"area", "border", "no_fly"}
    assert (read_area(drawing), read_border(drawing)) == (BOX, LINE)
    with pytest.warns(em.EMGridWarning, match="largest polygon for the area"):
        assert read_no_fly(drawing).geometry.tolist() == [ZONE]
    with pytest.raises(em.InputError, match="circle"), pytest.warns(em.EMGridWarning):
        read_no_fly(layer(LINE, BOX, POINT))


def test_stated_roles_overrule_size_and_polygons_alone_are_no_drawing():
    drawing = layer(ZONE, BOX, role=["area", "no_fly"])
    assert (read_area(drawing), read_no_fly(drawing).geometry.item()) == (ZONE, BOX)
    assert len(read_no_fly([ZONE, BOX])) == 2
    with pytest.warns(em.EMGridWarning, match="inside another"):
        assert read_area([ZONE, BOX]).equals(BOX)


def test_zones_take_their_side_from_any_column():
    assert read_zones(layer(ZONE, BOX, name=["a", "b"], Type=[" Open", "URBAN"]))["side"].tolist() == [
        "open",
        "urban",
    ]
    with pytest.warns(em.EMGridWarning, match="count as urban"):
        assert read_zones(ZONE)["side"].tolist() == ["urban"]
    with pytest.raises(em.InputError, match=r"'park'. Write open or urban"):
        read_zones(layer(ZONE, BOX, side=["park", "urban"]))


def test_a_layer_is_picked_by_its_shapes_or_by_name(tmp_path):
    path = tmp_path / "city.gpkg"
    for name, shape in (("outline", BOX), ("stadium", ZONE), ("shops", POINT)):
        layer(shape).to_file(path, layer=name)
    with pytest.warns(em.EMGridWarning, match="2 layers beside 'shops' .outline, stadium"):
        assert len(read_customers(path, BOX).table) == 1
    assert read_area(f"{path}|layername=stadium").equals(ZONE)
    with pytest.raises(em.InputError, match=r"outline, stadium.*\|layername=outline"):
        read_area(path)
    with pytest.raises(em.InputError, match="no layer or sheet 'park'"):
        read_area(f"{path}|layername=park")


def test_layers_of_one_name_in_a_zip_are_told_apart(tmp_path):
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        for folder, shape in (("old", BOX), ("new", ZONE)):
            archive.write(through_gdal(shape, tmp_path / "zones.gpkg", 4326), f"{folder}/zones.gpkg")
    with pytest.raises(em.InputError, match=r"several layers.*new/zones\.gpkg:zones, old/zones\.gpkg:zones"):
        read_no_fly(tmp_path / "both.zip")
    assert read_area(f"{tmp_path}/both.zip|layername=old/zones.gpkg:zones").equals(BOX)


def test_a_shapefile_needs_its_crs_and_all_of_it_is_an_input(tmp_path):
    path = through_gdal(BOX, tmp_path / "a.shp")
    with recording() as record:
        read_area(path)
    assert path.with_suffix(".dbf") in record.inputs
    path.with_suffix(".prj").unlink()
    with pytest.raises(em.InputError, match=r"not longitude and latitude.*CRS"):
        read_area(path)


@pytest.mark.parametrize(
    "form", ["wkt file", "bare geometry", "geopackage", "zipped shapefile", "kml", "gpx"]
)
def test_a_truncated_file_is_refused(tmp_path, form):
    path = FORMS[form](BOX, tmp_path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(em.InputError, match=path.name):
        read_area(path)


@pytest.mark.parametrize("encoding", ["cp1251", "utf-16"])
def test_kml_in_another_encoding(tmp_path, encoding):
    path = kml(ZONE, tmp_path)
    text = f'<?xml version="1.0" encoding="{encoding}"?>' + path.read_text().replace(">x<", ">Цирк<")
    assert read_no_fly(written(path, text, encoding))["name"].tolist() == ["Цирк"]


def test_the_presets():
    presets = {preset.name: preset for preset in list_presets()}
    for name, box in (("chicago", "chicago"), ("new_york", "new_york"), ("miami", "little_havana")):
        assert (presets[name].area.bounds, presets[name].files) == (BBOXES[box], ())
    assert read_border(presets["chicago"].border).crosses(presets["chicago"].area)
    assert presets["helsinki"].files[0].stat().st_size < 500_000
    assert len(presets["helsinki"].city().buildings) > 200
    assert "Open Database Licence" in (ROOT / "data/cities/README.md").read_text(encoding="utf-8")
