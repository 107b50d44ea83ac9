"""Each format of official zones is read right, and what cannot be read is never lost in silence."""

import gzip
import json
import math
import zipfile

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.city.geozones.geozones import load_geozones
from emgrid_geo.readers.geozones import carries_limits, geozone_format, read_geozones
from tests.support.towns import CENTRE, lonlat, make_city
from tests.terrain.ground import facility_cell, write_zones, zone

GEOD = Geod(ellps="WGS84")
SQUARE = shapely.box(-100, -100, 100, 100)
TRIANGLE = "DP 48:00:00 N 011:00:00 E\nDP 48:00:30 N 011:00:00 E\nDP 48:00:00 N 011:00:30 E\n"


def area_m2(shape):
    return abs(GEOD.geometry_area_perimeter(shape)[0])


def ed269(outline=None, **changes):
    layer = {
        "uomDimensions": "FT",
        "lowerLimit": 100,
        "lowerVerticalReference": "AGL",
        "upperLimit": 3000,
        "upperVerticalReference": "AMSL",
        "horizontalProjection": outline or shapely.geometry.mapping(lonlat(SQUARE)),
    }
    layer = {key: value for key, value in (layer | changes).items() if value is not None}
    return {"identifier": "A1", "type": "COMMON", "restriction": "REQ_AUTHORISATION", "geometry": [layer]}


def read(tmp_path, content, area=None):
    path = tmp_path / "zones.dat"
    path.write_text(content if isinstance(content, str) else json.dumps(content))
    return read_geozones(path, area)


@pytest.mark.parametrize(
    "wrap",
    [lambda z: z, lambda z: [z], lambda z: {"features": [z]}, lambda z: {"data": {"UASZoneList": [z]}}],
)
def test_ed269_is_read_however_it_is_wrapped(tmp_path, wrap):
    (volume,) = read(tmp_path, wrap(ed269()))
    assert (volume.name, volume.type, volume.doubts) == ("A1", "authorisation", ())
    assert (volume.lower.metres, volume.upper.metres) == pytest.approx((30.48, 914.4))
    assert volume.limits == "from 100 ft above ground to 3,000 ft above sea level"
    assert area_m2(volume.shape) == pytest.approx(40_000, rel=1e-4)


@pytest.mark.parametrize(
    ("changes", "is_doubtful"),
    [
        ({"lowerLimit": None, "upperLimit": None}, False),
        ({"lowerLimit": 0, "upperLimit": 99999}, False),
        ({"uomDimensions": "FATHOM"}, True),
        ({"lowerLimit": "low", "upperVerticalReference": None}, True),
        ({"lowerLimit": 500, "upperLimit": 100, "upperVerticalReference": "AGL"}, True),
    ],
)
def test_missing_or_unreadable_limits_are_the_widest(tmp_path, changes, is_doubtful):
    (volume,) = read(tmp_path, [ed269(**changes)])
    assert (volume.lower.metres, volume.upper.metres, bool(volume.doubts)) == (0, math.inf, is_doubtful)


def test_a_circle_is_covered_whole_and_closely(tmp_path):
    (volume,) = read(
        tmp_path, [ed269({"type": "Circle", "center": [25, 69], "radius": 3000}, uomDimensions="M")]
    )
    bearings, same = np.arange(0, 360, 0.25), np.ones(1440)
    for radius, is_inside in ((2999.99, True), (3004, False)):
        lon, lat, _ = GEOD.fwd(25 * same, 69 * same, bearings, radius * same)
        assert (shapely.contains_xy(volume.shape, lon, lat) == is_inside).all()
    assert volume.circle == (25, 69, 3000)


def test_ed318_has_layers_languages_times_and_authorities(tmp_path):
    feature = zone(
        SQUARE,
        kind="USPACE",
        limitedApplicability=[{"startDateTime": "2030-01-01T00:00:00Z", "schedule": [{"day": ["SUN"]}]}],
        zoneAuthority=[
            {"name": "Desk", "purpose": "INFORMATION"},
            {"name": "Tower", "purpose": "AUTHORIZATION"},
        ],
    )
    feature["properties"]["name"] = [{"text": "Port", "lang": "fr"}, {"text": "Harbour", "lang": "en-GB"}]
    layers = [
        zone(SQUARE, 0, 50)["geometry"],
        zone(SQUARE.buffer(99), 200, 400, unit="ft", above="WGS84")["geometry"],
    ]
    feature["geometry"] = {"type": "GeometryCollection", "geometries": layers}
    low, high = read_geozones(write_zones(tmp_path, feature))
    assert (low.name, low.authority, low.times) == ("Harbour", "Tower", "from 2030-01-01 at certain hours")
    assert (low.upper.metres, high.lower.metres, high.lower.reference) == (50, 60.96, "ellipsoid")


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg", ".shp"])
def test_a_facility_map_is_read_from_any_gis_format_and_crs(tmp_path, suffix):
    table = geopandas.GeoDataFrame.from_features([facility_cell(SQUARE, 200)], crs=4326)
    table.to_crs(3857).to_file(path := tmp_path / f"map{suffix}")
    (cell,) = read_geozones(path)
    assert (cell.type, cell.lower.metres, cell.upper.metres) == ("height_limit", 60.96, math.inf)
    assert cell.shape.contains(shapely.Point(CENTRE))
    assert carries_limits(table)
    assert not carries_limits(table[["APT1_NAME", "geometry"]].assign(type="park"))


@pytest.mark.parametrize(
    ("text", "metres", "reference"),
    [
        ("GND", 0, "ground"),
        ("0", 0, "ground"),
        ("500ft AGL", 152.4, "ground"),
        ("500 F GND", 152.4, "ground"),
        ("300m ASFC", 300, "ground"),
        ("2500MSL", 762, "sea"),
        ("2500 ft * by day", 762, "sea"),
        ("1200 M AMSL", 1200, "sea"),
        ("FL 065", 1981.2, "pressure"),
    ],
)
def test_openair_heights(tmp_path, text, metres, reference):
    (volume,) = read(tmp_path, f"AC R\nAN A\nAL {text}\nAH UNL\n{TRIANGLE}")
    assert (volume.lower.metres, volume.lower.reference, volume.doubts) == (
        pytest.approx(metres),
        reference,
        (),
    )


@pytest.mark.parametrize(
    ("records", "kind"),
    [
        ("AC P", "prohibited"),
        ("AC UNC\nAY P", "prohibited"),
        ("AC D\nAY TMA", "authorisation"),
        ("AC G\nAY R", "authorisation"),
        ("AC E\nAL GND", "authorisation"),
        ("AC Q", "conditional"),
        ("AC E\nAY RMZ", "conditional"),
        ("AC E\nAY TMA", "free"),
        ("AC XYZ", "unknown"),
        ("AC G\nAY CUSTOM", "unknown"),
    ],
)
def test_openair_classes(tmp_path, records, kind):
    first, _, more = records.partition("\n")
    assert read(tmp_path, f"{first}\nAL 100ft AGL\nAH FL100\n{more}\n{TRIANGLE}")[0].type == kind


DISC = math.pi * 1852**2
NORTH, EAST = (GEOD.fwd(*CENTRE, bearing, 1852)[:2] for bearing in (0, 90))
QUARTER = f"{NORTH[1]:.7f}N {NORTH[0]:.7f}E, {EAST[1]:.7f}N {EAST[0]:.7f}E"


@pytest.mark.parametrize(
    ("outline", "area", "inside"),
    [
        ("DC 1", DISC, (-900, -900)),
        ("DP 48:00.0N 11:00.0E\nDA 1, 0, 90", DISC / 4, (900, 900)),
        ("DP 48:00.0N 11:00.0E\nDA 1, 315, 45", DISC / 4, (0, 1500)),
        ("DP 48:00.0N 11:00.0E\nV D=-\nDA 1,0,90", DISC * 3 / 4, (-900, -900)),
        (f"DP 48:00.0N 11:00.0E\nDB {QUARTER}", DISC / 4, (900, 900)),
        (f"DP 48:00.0N 11:00.0E\nV D=-\nDB {QUARTER}", DISC * 3 / 4, (900, -900)),
        ("V W=1\nDY 48:00:00N 011:00:00E\nDY 48:01:00N 011:00:00E", 2 * 1852**2, (900, 900)),
        ("DP 48:00:00N 011:00:00E\nDP 48:01:00N 011:00:00E", 60 * 1913, (20, 900)),
    ],
)
def test_openair_circles_arcs_airways_and_cables(tmp_path, outline, area, inside):
    (volume,) = read(
        tmp_path, f"* A comment\nAC P\nAL GND\nAH UNL\nSP 0,1,0,0,255\nV X=48:00:00 N 011:00:00 E\n{outline}"
    )
    assert area_m2(volume.shape) == pytest.approx(area, rel=2e-3)
    assert volume.shape.contains(lonlat(shapely.Point(inside)))
    assert not volume.doubts


def test_openair_south_and_west_and_activation_times(tmp_path):
    text = "AC R\nAA 2030-01-01T12:00Z/NONE\nAL GND\nAH UNL\nV X=33:30:00 S 070:45:00 W\nDC 2"
    (volume,) = read(tmp_path, text)
    assert (volume.circle, volume.times) == ((-70.75, -33.5, 3704), "from 2030-01-01T12:00Z")


@pytest.mark.parametrize("packing", ["utf-8-sig", "utf-16", "zip", "gz"])
def test_formats_are_known_by_content_in_any_packing(tmp_path, packing):
    for kind, text in {
        "OpenAir": f"AC P\r\nAN Zürich\r\nAL GND\r\nAH UNL\r\n{TRIANGLE}",
        "ED-269": json.dumps([ed269() | {"name": "Zürich"}], ensure_ascii=False),
        "ED-318": json.dumps(zone(SQUARE, 10, name="Zürich"), ensure_ascii=False),
    }.items():
        path = tmp_path / "download"
        if packing == "zip":
            with zipfile.ZipFile(path, "w") as archive:
                archive.writestr("zones.txt" if kind == "OpenAir" else "zones.json", text)
        else:
            path.write_bytes(gzip.compress(text.encode()) if packing == "gz" else text.encode(packing))
        assert geozone_format(path) == kind
        assert [(volume.name, volume.doubts) for volume in read_geozones(path)] == [("Zürich", ())]


def test_a_broken_outline_is_covered_by_its_hull_and_named(tmp_path):
    (volume,) = read(tmp_path, f"AC P\nAN Range\nAL GND\nAH UNL\n{TRIANGLE}DP 48:00:xx N 011:00:30 E\n")
    assert volume.doubts == ("line 8 of its outline cannot be read",)
    assert area_m2(volume.shape) > 250_000


@pytest.mark.parametrize("value", [None, "n/a", math.nan, math.inf])
def test_a_corner_that_is_no_number_does_not_lose_the_zone(tmp_path, value):
    ring = [[11, 48], [11.1, 48], [value, 48.05], [11.1, 48.1], [11, 48.1], [11, 48]]
    (volume,) = read(tmp_path, [ed269({"type": "Polygon", "coordinates": [ring]})])
    assert (volume.shape.area, len(volume.doubts)) == (pytest.approx(0.01), 1)


def test_a_zone_without_an_outline_is_refused_near_the_area_and_counted_elsewhere(tmp_path):
    zones = [ed269(), ed269({"type": "Circle", "center": CENTRE}) | {"name": "Nameless hill"}]
    with pytest.raises(InputError, match=r"Nameless hill.*outline cannot be read"):
        read(tmp_path, zones, lonlat(SQUARE))
    zones[1]["geometry"][0]["horizontalProjection"]["center"] = [14, 48]
    with pytest.warns(EMGridWarning, match=r"Left out 1 zone without a readable outline \(Nameless hill"):
        assert len(read(tmp_path, zones, lonlat(SQUARE))) == 1


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    with pytest.raises(InputError, match="cut short"):
        read(tmp_path, json.dumps([ed269(), ed269()])[:-50])


@pytest.mark.parametrize("feature", [facility_cell(SQUARE, 100), zone(SQUARE)])
def test_a_reply_that_the_server_cut_off_is_not_taken_for_whole(tmp_path, feature):
    with pytest.warns(EMGridWarning, match="zones.json"):
        read_geozones(write_zones(tmp_path, feature, exceededTransferLimit=True))


def placed(ring, *holes):
    feature = zone(SQUARE)
    feature["geometry"]["coordinates"] = [ring, *holes]
    return feature


@pytest.fixture(scope="module")
def town():
    return make_city((600, 600))


def test_a_long_edge_stays_on_its_parallel(town, tmp_path):
    feature = placed([[10, 48], [12, 48], [12, 47], [10, 47], [10, 48]])
    (volume,) = load_geozones(write_zones(tmp_path, feature), town).volumes
    assert shapely.contains_xy(volume.shape, [0, 0], [-1, 1]).tolist() == [True, False]


def test_a_world_mask_and_a_zone_at_the_antipode_do_no_harm(town, tmp_path):
    mask = placed(shapely.box(-180, -90, 180, 90).exterior.coords[:], lonlat(SQUARE).exterior.coords[:])
    far = placed(shapely.box(-170, -49, -168, -47).exterior.coords[:])
    with pytest.warns(EMGridWarning, match="Left out 1 zone more than 5 km"):
        (volume,) = load_geozones(write_zones(tmp_path, mask, far), town).volumes
    assert shapely.contains_xy(volume.shape, [0, 200], [0, 0]).tolist() == [False, True]


def test_latitude_first_and_a_file_of_another_place_do_not_pass(town, tmp_path):
    swapped = placed([point[::-1] for point in lonlat(SQUARE).exterior.coords])
    with pytest.raises(InputError, match="swapped"):
        load_geozones(write_zones(tmp_path, swapped), town)
    with pytest.warns(EMGridWarning, match="the area"):
        assert not load_geozones(
            write_zones(tmp_path, placed(shapely.box(3, 3, 4, 4).exterior.coords[:])), town
        ).volumes
