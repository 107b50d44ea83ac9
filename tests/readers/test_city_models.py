"""CityJSON, CityJSONSeq and CityGML as building files."""

import gzip
import json
import zipfile
from unittest.mock import patch

import numpy as np
import pytest
import shapely
from geopandas import GeoSeries
from pyproj import Transformer

import emgrid_geo as em
from emgrid_geo.readers.footprints import read_footprints
from tests.support.needs import shared
from tests.support.osm import box_area, sketch_town

AREA = shapely.box(*box_area(540, 340))
UTM = "EPSG:25832"
ORIGIN = np.array([*Transformer.from_crs(4326, UTM, always_xy=True).transform(11, 48), 500])


def block(west, width, eaves, ridge=None, floor=0):
    """The faces of a house 10 m deep, on ground that is 500 m above the sea."""
    east, ridge, middle = west + width, ridge or eaves, west + width / 2
    gable = [(west, floor), (east, floor), (east, eaves), (middle, ridge), (west, eaves)]
    faces = [[(x, y, z) for x, z in gable] for y in (0, 10)]
    for (x, z), (next_x, next_z) in zip(gable, gable[1:] + gable[:1], strict=True):
        faces.append([(x, 0, z), (next_x, 0, next_z), (next_x, 10, next_z), (x, 10, z)])
    return [np.array(face) + ORIGIN for face in faces]


THINGS = [
    ("Building", {"name": "gabled"}, [block(0, 10, 6, 11)]),
    ("Building", {"name": "tower"}, [block(20, 20, 8), block(40.02, 10, 90, floor=8)]),
    ("Building", {"name": "box", "roofType": "3100", "measuredHeight": 14}, [block(60, 10, 12)]),
    ("Building", {"name": "drained", "measuredHeight": -9999}, [block(80, 10, 6, 6.5)]),
    ("Building", {"name": "far"}, [block(5000, 10, 6)]),
    ("Bridge", {"name": "pylon"}, [block(100, 5, 70)]),
    ("CityFurniture", {"name": "bench"}, [block(110, 2, 1)]),
    ("Road", {"name": "hill"}, [block(120, 10, 40)]),
]


def as_cityjson(things, system="https://www.opengis.net/def/crs/EPSG/0/25832", unit_m=1.0, place=None):
    objects, vertices = {}, []
    for kind, attributes, parts in things:
        id = attributes["name"]
        children = [f"{id}-{number}" for number in range(len(parts))]
        in_units = {key: value / unit_m for key, value in attributes.items() if key == "measuredHeight"}
        objects[id] = {"type": kind, "attributes": attributes | in_units, "children": children}
        for child, faces in zip(children, parts, strict=True):
            shell = []
            for face in faces:
                shell.append([list(range(len(vertices), len(vertices) + len(face)))])
                vertices += (((place(face) if place else face) - 7) * 1000).round().astype(int).tolist()
            solid = {"type": "Solid", "lod": "2", "boundaries": [shell]}
            objects[child] = {"type": f"{kind}Part", "parents": [id], "geometry": [solid]}
    header = {
        "transform": {"scale": [0.001] * 3, "translate": [7] * 3},
        "metadata": {"referenceSystem": system},
    }
    return {"type": "CityJSON", **header, "CityObjects": objects, "vertices": vertices}


def as_sequence(things):
    features = [
        {"type": "CityJSONFeature"} | {key: as_cityjson([thing])[key] for key in ("CityObjects", "vertices")}
        for thing in things
    ]
    return "\n".join(map(json.dumps, [as_cityjson([]), *features]))


def as_citygml(things, system="urn:adv:crs:ETRS89_UTM32*DE_DHHN2016_NH", place=lambda face: face):
    def surfaces(faces, level):
        rings = (" ".join(map(str, place(np.vstack([face, face[:1]])).ravel())) for face in faces)
        polygon = "<Polygon><exterior><LinearRing><posList>{}</posList></LinearRing></exterior></Polygon>"
        return f"<{level}>{''.join(map(polygon.format, rings))}</{level}>"

    members = ""
    for kind, attributes, parts in things:
        content = "".join(f"<{key}>{value}</{key}>" for key, value in attributes.items())
        content += surfaces([parts[0][2] * (1, 1, 0)], "lod0RoofEdge")
        content += "".join(f"<{kind}Part>{surfaces(faces, 'lod2Solid')}</{kind}Part>" for faces in parts)
        members += f"<cityObjectMember><{kind}>{content}</{kind}></cityObjectMember>\n"
    envelope = f'<Envelope srsName="{system}"/>'
    return f'<CityModel xmlns="http://www.opengis.net/citygml/2.0">{envelope}{members}</CityModel>'


def placed_in(crs, *, north_first=False, unit_m=1.0):
    transformer = Transformer.from_crs(UTM, crs, always_xy=True)

    def place(face):
        xy = np.transpose(transformer.transform(*face.T[:2]))
        return np.column_stack([np.fliplr(xy) if north_first else xy, face[:, 2] / unit_m])

    return place


FEET = "+proj=utm +zone=32 +ellps=GRS80 +units=ft +type=crs"
FORMS = {
    "cityjson": lambda: json.dumps(as_cityjson(THINGS)),
    "indented": lambda: json.dumps(as_cityjson(THINGS), indent=1, sort_keys=True),
    "feet": lambda: json.dumps(as_cityjson(THINGS, FEET, 0.3048, placed_in(FEET, unit_m=0.3048))),
    "sequence": lambda: as_sequence(THINGS),
    "citygml": lambda: as_citygml(THINGS),
    "latitude first": lambda: as_citygml(
        THINGS, "urn:ogc:def:crs:EPSG::4979", placed_in(4326, north_first=True)
    ),
    "against its axes": lambda: as_citygml(THINGS, "EPSG:3044", lambda face: face),
}


def check(features):
    buildings = features["buildings"].set_index("name").to_crs(UTM)
    assert buildings["height_m"].to_dict() == pytest.approx(
        {"gabled": 11, "tower": 90, "box": 14, "drained": 6.5}, abs=0.01
    )
    assert buildings["pitched_roof"].tolist() == [True, False, True, False]
    assert set(buildings["height_source"]) == {"measured"} and set(buildings.geom_type) == {"Polygon"}
    west, south, _ = ORIGIN
    assert buildings.geometry["tower"].bounds == pytest.approx(
        (west + 20, south, west + 50, south + 10), abs=0.1
    )
    assert features["structures"][["name", "height_m"]].round().to_numpy().tolist() == [["pylon", 70]]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_greatest_height_and_the_roof(tmp_path, form):
    (tmp_path / "model").write_text(FORMS[form]())
    check(read_footprints(tmp_path / "model", AREA, None))


def test_a_skylight_storeys_and_a_template_change_nothing(tmp_path):
    hall = (
        "Building",
        {"name": "hall", "storeysAboveGround": 3},
        [block(0, 40, 5), block(9, 2, 5, 6, floor=5)],
    )
    template = "<Polygon><LinearRing><posList>0 0 0 1 0 0 1 1 0 0 0 0</posList></LinearRing></Polygon>"
    text = as_citygml([hall]).replace(
        "</Building>", f"<ImplicitGeometry>{template}</ImplicitGeometry></Building>"
    )
    (tmp_path / "model").write_text(text)
    buildings = read_footprints(tmp_path / "model", AREA, None)["buildings"]
    assert buildings[["height_m", "height_source", "pitched_roof"]].to_numpy().tolist() == [
        [6, "measured", False]
    ]


def test_a_flat_model_keeps_its_courtyard_and_its_storeys(tmp_path):
    yard = shapely.box(0, 0, 30, 30).difference(shapely.box(10, 10, 20, 20))
    corners = np.column_stack([shapely.get_coordinates(yard), np.zeros(10)]) + ORIGIN
    face = {"type": "MultiSurface", "lod": "0", "boundaries": [[[0, 1, 2, 3], [5, 6, 7, 8]]]}
    building = {"type": "Building", "attributes": {"storeysAboveGround": 4}, "geometry": [face]}
    model = {"type": "CityJSON", "metadata": {"referenceSystem": UTM}, "CityObjects": {"yard": building}}
    (tmp_path / "model").write_text(json.dumps(model | {"vertices": corners.tolist()}))
    buildings = read_footprints(tmp_path / "model", AREA, None)["buildings"]
    assert buildings.to_crs(UTM).area.tolist() == pytest.approx([800], rel=0.01)
    assert buildings[["height_m", "height_source"]].to_numpy().tolist() == [[12, "storeys"]]


def test_where_both_orders_of_the_axes_fit_the_stated_one_counts(tmp_path):
    local = "+proj=tmerc +lon_0=11 +lat_0=48 +type=crs"
    (tmp_path / "model").write_text(json.dumps(as_cityjson(THINGS[:4], local, place=placed_in(local))))
    buildings = read_footprints(tmp_path / "model", AREA, None)["buildings"].to_crs(UTM)
    assert buildings.total_bounds[2] == pytest.approx(ORIGIN[0] + 90, abs=0.1)


def test_tiles_in_a_zip_are_joined_and_gzip_is_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "tiles.zip", "w") as archive:
        archive.writestr("a/notes.txt", "Two tiles")
        archive.writestr("a/one.gml", as_citygml(THINGS[:2]))
        archive.writestr("a/two.json", json.dumps(as_cityjson(THINGS[2:])))
    (tmp_path / "model.gz").write_bytes(gzip.compress(as_sequence(THINGS).encode()))
    for name in ("tiles.zip", "model.gz"):
        check(read_footprints(tmp_path / name, AREA, None))


def test_a_city_takes_a_model_and_counts_what_has_no_shape(tmp_path):
    model = as_cityjson([*THINGS[:2], ("Building", {"name": "empty"}, [])])
    (tmp_path / "model.json").write_text(json.dumps(model))
    with pytest.warns(em.EMGridWarning) as caught:
        city = em.City.read(
            sketch_town().save(tmp_path / "town.osm"), AREA, buildings=tmp_path / "model.json"
        )
    assert "1 building without a shape" in str(caught[0].message)
    assert sorted(city.buildings["name"]) == ["gabled", "tower"]
    assert tmp_path / "model.json" in city.inputs


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lambda: FORMS["cityjson"]()[:-50], "cut short or damaged"),
        (lambda: FORMS["sequence"]()[:-50], "cut short or damaged"),
        (lambda: FORMS["citygml"]()[:-50], "cut short or damaged"),
        (lambda: json.dumps(as_cityjson(THINGS) | {"vertices": [[0, 0, 0]]}), "cut short or damaged"),
        (lambda: json.dumps(as_cityjson(THINGS, None)), "states no coordinate system.*referenceSystem"),
        (lambda: as_citygml(THINGS, "local"), "unknown coordinate system 'local'"),
        (lambda: as_citygml(THINGS, "EPSG:25833"), "No building of model lies in the area"),
    ],
)
def test_a_bad_model_is_refused(tmp_path, text, message):
    (tmp_path / "model").write_text(text())
    with pytest.raises(em.InputError, match=message):
        read_footprints(tmp_path / "model", AREA, None)


def real(name, box):
    return read_footprints(shared(f"surfaces/{name}"), shapely.box(*box), None)["buildings"]


@pytest.mark.parametrize(
    ("name", "box"),
    [
        ("formats/den_haag_lod2.city.json", (4.2668, 52.1014, 4.2785, 52.1075)),
        ("delft/centre.city.json", (4.3619, 52.0107, 4.3696, 52.0137)),
    ],
)
def test_real_models_agree_with_cjio(name, box):
    # Importing cjio makes `json` round every float to six places, in the whole process.
    with patch.dict(vars(json.encoder)):
        from cjio import cityjson

    ours = real(name, box).to_crs(28992)
    with shared(f"surfaces/{name}").open() as file:
        model = cityjson.CityJSON(file)
    model.decompress()
    ids = [id for id, each in model.j["CityObjects"].items() if each["type"] == "Building"]
    assert len(ours) == len(ids)
    for row in range(0, len(ids), len(ids) // 25):
        one = model.get_subset_ids([ids[row]])
        corners = np.array(one.j["vertices"])
        stated = one.j["CityObjects"][ids[row]].get("attributes", {}).get("measuredHeight", 0)
        assert ours["height_m"][row] == pytest.approx(max(np.ptp(corners[:, 2]), stated), abs=0.01)
        assert GeoSeries.from_xy(*corners.T[:2]).distance(ours.geometry[row]).max() < 0.1


def test_essen_is_the_same_in_both_formats_and_japan_has_latitude_first():
    box = (6.9811, 51.4884, 6.9910, 51.4955)
    gml, lines = (real(f"formats/essen_lod2.{suffix}", box) for suffix in ("gml", "city.jsonl"))
    assert len(gml) == 117 and gml["pitched_roof"].all() and gml["height_m"][0] == 10.456
    assert gml["height_m"].tolist() == lines["height_m"].tolist()
    assert gml.to_crs(UTM).hausdorff_distance(lines.to_crs(UTM)).max() < 0.1
    japan = real("formats/plateau_yokosuka.gml", (139.7372, 35.2583, 139.7406, 35.2615))
    assert len(japan) == 13 and japan["height_m"].between(3, 16).all()
