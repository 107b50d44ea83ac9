"""Each format of official zones is read right, and what cannot be read is never lost in silence."""

import gzip
import json
import math
import re
import zipfile

import geopandas
import numpy as np
import pytest
import shapely
from pyproj import Geod

from emgrid_geo.base.errors import EMGridWarning, InputError
from emgrid_geo.base.record import quietly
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
        ({"lowerLimit": "low", "upperVerticalReference": "deck"}, True),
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
        ("55 FL", 1676.4, "pressure"),
        ("1500FtAMSL", 457.2, "sea"),
        ("1,500 ft AGL", 457.2, "ground"),
        ("1 500' MSL", 457.2, "sea"),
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
    centre = "V X=48:00:00 N 011:00:00 E" if re.search("D[ABC]", outline) else ""
    (volume,) = read(tmp_path, f"* A comment\nAC P\nAL GND\nAH UNL\nSP 0,1,0,0,255\n{centre}\n{outline}")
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


HEAD = "AC P\nAN Core\nAL GND\nAH 1000ft AGL\n"
DISC_LINES = "V X=48:00:00 N 011:00:00 E\nDC 0.05\n"


def limits_of(volume):
    return volume.lower.metres, volume.lower.reference, volume.upper.metres, volume.upper.reference


@pytest.mark.parametrize(
    "opening", ["AY TMA\nAN Shelf", "AN Shelf\nAC D", "AN Shelf\nAY TMA", "AC D\nAN Shelf"]
)
def test_an_airspace_never_overwrites_the_one_before(tmp_path, opening):
    core, shelf = read(tmp_path, f"{HEAD}{DISC_LINES}\n{opening}\nAL 1000ft AGL\nAH FL50\n{TRIANGLE}")
    assert (core.name, core.type, core.lower.metres, core.circle[2]) == (
        "Core",
        "prohibited",
        0,
        pytest.approx(92.6),
    )
    assert (shelf.name, shelf.type, shelf.lower.metres) == ("Shelf", "authorisation", 304.8)


def test_a_type_between_two_airspaces_counts_for_both(tmp_path):
    first, second, third = read(
        tmp_path, "".join(f"AC G\nAL GND\nAH UNL\n{TRIANGLE}AY {kind}\n" for kind in "QPR")
    )
    assert [each.type for each in (first, second, third)] == ["conditional", "prohibited", "prohibited"]
    assert "its neighbour" in second.doubts[0]


def test_limits_may_follow_the_outline(tmp_path):
    one, other = read(tmp_path, 2 * f"AC R\nAN A\n{TRIANGLE}AL 100m AGL\nAH 200m AGL\n")
    assert limits_of(one) == limits_of(other) == (100, "ground", 200, "ground")
    assert not one.doubts


@pytest.mark.parametrize(
    ("lines", "floor", "top", "words"),
    [
        ("AL 100m AGL\nAL 800m AGL\nAH 900m AGL", 100, 900, "floor could be"),
        ("AL 800m AGL\nAL 100m MSL\nAH 900m AGL", 0, 900, "floor could be"),
        ("AL GND\nAH 900m AGL\nAH 50m AGL", 0, 900, "top could be"),
        ("AL GND\nAH 50m AGL\nAH high", 0, math.inf, "top 'high' cannot be read"),
        ("AL GND\nAH 1.500 m AGL", 0, 1500, "top could be"),
        ("AL 1.500 m AGL\nAH 3000m AGL", 1.5, 3000, "floor could be"),
        ("AL 100 50 m AGL\nAH UNL", 0, math.inf, "cannot be read"),
        ("AL 900m AGL\nAH 500m MSL", 0, math.inf, "not below its top"),
        ("AL GND\nAH 2.5 m AGL", 0, math.inf, "not below its top"),
        ("AL 900m MSL\nAH GND", 0, math.inf, "not below its top"),
    ],
)
def test_an_unclear_limit_is_the_widest_and_is_named(tmp_path, lines, floor, top, words):
    (volume,) = read(tmp_path, f"AC P\n{lines}\n{TRIANGLE}")
    assert (volume.lower.metres, volume.upper.metres) == (floor, top)
    assert words in " ".join(volume.doubts)


@pytest.mark.parametrize(
    ("floor", "kind"), [("0ft AMSL", "authorisation"), ("300ft MSL", "authorisation"), ("700ft AGL", "free")]
)
def test_class_e_needs_leave_where_it_reaches_the_ground(tmp_path, floor, kind):
    assert read(tmp_path, f"AC E\nAL {floor}\nAH FL100\n{TRIANGLE}")[0].type == kind


def test_lines_without_geometry_leave_an_outline_as_it_is(tmp_path):
    corners = ["00:00N 011:00:00E", "00:30.N 011:00:00E,0.0M", "00:10N 011:00:10E ;in", "00:00N 011:00:30E"]
    extras = ["TW TUE.09:00L-17:00L", "AP! 01.01.2022.00:00Z", "; a note", "AT 48:00:05N 011:00:05E"]
    lines = "".join(f"{extra}\nDP 48:{corner}\n" for extra, corner in zip(extras, corners, strict=True))
    (volume,) = read(tmp_path, "AC\nAL GND\nAH UNL\n" + lines)
    assert volume.shape.area == pytest.approx(300 / 3600**2)
    assert (volume.times, volume.doubts) == ("at certain times", ("it states no type",))


@pytest.mark.parametrize(
    "outline",
    [
        f"{TRIANGLE}V X=48:00:1O N 011:00:10 E\nDB 48:00:00N 011:00:30E, 48:00:00N 011:00:00E",
        f"{TRIANGLE}DO 48:00:40 N 011:00:30 E",
        "DP somewhere\nDP else",
        # The part that can be read ends 11 km away, but the zone is wider than that.
        "DP 48:06:00N 010:40:00E\nDP 48:30:00N 011:00:00E\nDP 48:06:00N 011:20:00E\nDP 47:5O:00N 011:00:00E",
    ],
)
def test_an_outline_that_is_read_only_in_part_is_refused_with_its_line(tmp_path, outline):
    with pytest.raises(InputError, match=r"Core.*outline cannot be read \(line \d"):
        read(tmp_path, HEAD + outline, lonlat(SQUARE))


def layer_of(*rows, shapes=None):
    shapes = lonlat(np.array(shapes or [SQUARE] * len(rows)))
    return geopandas.GeoDataFrame(list(rows), geometry=shapes, crs=4326)


LAYOUTS = [
    {"lower": "500 FT AGL", "upper": "2000 FT ALT ·"},
    {"Floor": "500' AGL", "Ceiling": "2,000 feet above mean sea level"},
    {"lower": 500, "upper": 2000, "lowerRef": "AGL", "upperRef": "AMSL", "uom": "FT"},
    {
        "LOWER_VAL": 500,
        "LOWER_UOM": "FT",
        "LOWER_CODE": "SFC",
        "UPPER_VAL": 2000,
        "UPPER_UOM": "FT",
        "UPPER_CODE": "MSL",
    },
    {"floor_ft_agl": 500, "ceiling_ft_msl": 2000},
    {"min_alt": "152.4 m AGL", "max_alt": "609.6 m MSL"},
    {"lower": "500 FT AGL", "upper": "2000 FT AMSL", "lowerMeters": 152, "upperMeters": 610},
    {
        "lower_limit_altitude": 152.4,
        "lower_limit_unit": "m",
        "lower_limit_alt_ref": "AGL",
        "upper_limit_altitude": 2000,
        "upper_limit_unit": "ft",
        "upper_limit_alt_ref": "MSL",
    },
    {
        "lowerLimit": json.dumps({"value": 500, "unit": 1, "referenceDatum": 0}),
        "upperLimit": json.dumps({"value": 2000, "unit": 1, "referenceDatum": 1}),
    },
    {
        key: value
        for key, value in ed269(lowerLimit=500, upperLimit=2000)["geometry"][0].items()
        if key[0] != "h"
    },
]


@pytest.mark.filterwarnings("ignore:.*(truncated|laundered)")
@pytest.mark.parametrize("columns", LAYOUTS)
def test_limits_are_read_from_one_cell_or_several(tmp_path, columns):
    table = layer_of({"category": "Danger area", **columns})
    table.to_file(tmp_path / "zones.gpkg")
    sources = [table, tmp_path / "zones.gpkg"]
    if not {"floor_ft_agl", "lowerMeters"} & set(columns):  # a shapefile cuts off what these headers state
        table.to_file(tmp_path / "zones.shp")
        sources.append(tmp_path / "zones.shp")
    for source in sources:
        (volume,) = read_geozones(source)
        assert limits_of(volume) == (pytest.approx(152.4), "ground", pytest.approx(609.6), "sea")
        assert (volume.type, volume.doubts) == ("conditional", ())


@pytest.mark.parametrize(
    ("columns", "kind", "limits"),
    [
        (
            {"restriction": "PROHIBITED", "floor": 0, "ceiling": 400},
            "prohibited",
            (0, "ground", math.inf, "ground"),
        ),
        (
            {"restriction": "PROHIBITED", "CEILING": 400, "UNIT": "Feet"},
            "prohibited",
            (0, "ground", math.inf, "ground"),
        ),
        ({"type": "P", "max_height": "30 m AGL"}, "prohibited", (0, "ground", math.inf, "ground")),
        ({"ceiling": 400}, "unknown", (0, "ground", math.inf, "ground")),
        ({"type": "G", "lower": "SFC", "upper": "90 m AGL"}, "unknown", (0, "ground", 90, "ground")),
        ({"type": "R", "lower": "100 m", "upper": "900 m"}, "authorisation", (100, "sea", 900, "ground")),
        (
            {"type": "R", "lower": "1000 AGL", "upper": "2000 AGL"},
            "authorisation",
            (304.8, "ground", 2000, "ground"),
        ),
        (
            {"type": "R", "lower": "SFC", "lowerMeters": 121, "upper": "UNL"},
            "authorisation",
            (0, "ground", math.inf, "ground"),
        ),
        (
            {"restriction": "NO_RESTRICTION", "category": "Prohibited"},
            "prohibited",
            (0, "ground", math.inf, "ground"),
        ),
    ],
)
def test_an_ambiguous_row_is_read_in_its_strictest_sense(columns, kind, limits):
    (volume,) = read_geozones(layer_of(columns))
    assert (volume.type, limits_of(volume)) == (kind, limits)
    assert volume.doubts


def test_the_faas_security_layer_is_prohibited_up_to_its_ceiling():
    row = {"Facility": "Dockyard", "Base": "Port", "Floor": "Surface", "Ceiling": "400' AGL"}
    (volume,) = read_geozones(layer_of(row))
    assert (volume.name, volume.type, volume.limits) == (
        "Dockyard",
        "prohibited",
        "from the ground to 400 ft above ground",
    )


def test_openaip_is_read_from_its_own_list(tmp_path):
    item = {
        "geometry": shapely.geometry.mapping(lonlat(SQUARE)),
        "lowerLimit": {"value": 300, "unit": 0, "referenceDatum": 1},
        "upperLimit": {"value": 95, "unit": 6, "referenceDatum": 2},
    }
    codes = [(7, 2), (3, 8), (2, 8), (33, 8), (0, 8), (99, 6)]
    volumes = read(
        tmp_path, {"items": [item | {"type": kind, "icaoClass": letter} for kind, letter in codes]}
    )
    assert [each.type for each in volumes] == [
        "authorisation",
        "prohibited",
        "conditional",
        "free",
        "unknown",
        "unknown",
    ]
    assert volumes[0].limits == "from 300 m above sea level to FL 95"


def test_ed318_counts_in_metres_unless_it_says_otherwise(tmp_path):
    feature = zone(SQUARE, 150, 600)
    del feature["geometry"]["layer"]["uom"]
    (volume,) = read(tmp_path, feature)
    assert (limits_of(volume), volume.doubts) == ((150, "ground", 600, "ground"), ())
    assert "no unit" in volume.assumptions[0]


def test_columns_that_are_not_recognised_are_named_with_what_to_call_them():
    with pytest.warns(EMGridWarning, match="'alaraja', 'ylaraja'. Rename the one with the floor to 'lower'"):
        (volume,) = read_geozones(layer_of({"name": "A", "type": "P", "alaraja": 200, "ylaraja": 900}))
    assert volume.limits == "at every height"


def test_a_label_pin_is_left_out_but_a_point_that_is_a_zone_is_refused():
    pin, row = shapely.Point(0, 0), {"title": "Jail", "type": "P"}
    with pytest.warns(EMGridWarning, match="2 points taken for the label"):
        volumes = read_geozones(
            layer_of(row, row, {"title": "Gate"}, shapes=[SQUARE, pin, pin]), lonlat(SQUARE)
        )
    assert len(volumes) == 1
    with pytest.raises(InputError, match=r"Mast.*encloses nothing"):
        read_geozones(layer_of(row, {"title": "Mast", "type": "P"}, shapes=[SQUARE, pin]), lonlat(SQUARE))


def test_aixm_is_refused_by_name_and_no_file_is_written_beside_an_input(tmp_path):
    aixm = '<?xml version="1.0"?><m xmlns:aixm="http://www.aixm.aero/schema/5.1"><aixm:Airspace/></m>'
    with pytest.raises(InputError, match=r"is AIXM.*ED-269"):
        read(tmp_path, aixm)
    layer_of({"type": "P"}).to_file(tmp_path / "zones.gml")
    (tmp_path / "zones.xsd").unlink()
    before = set(tmp_path.iterdir())
    with quietly():
        assert read_geozones(tmp_path / "zones.gml")[0].type == "prohibited"
    assert set(tmp_path.iterdir()) == before


def test_a_member_with_two_values_is_refused(tmp_path):
    with pytest.raises(InputError, match="two values for 'lowerLimit'"):
        read(tmp_path, json.dumps([ed269()]).replace('"lowerLimit"', '"lowerLimit": 0, "lowerLimit"'))


def test_a_plain_layer_with_two_floors_in_one_record_is_refused(tmp_path):
    text = layer_of({"type": "P", "floor": "900 m AGL"}).to_json()
    with pytest.raises(InputError, match="two values for 'floor'"):
        read(tmp_path, text.replace('"floor"', '"floor": "GND", "floor"'))


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("V X=48:00:10N 011:00:10E", "no arc or circle"),
        ("V X=48:00:10N 011:00:10E\n" + DISC_LINES, "no arc or circle"),
        ("V X=48:00:00N 011:00:05E\nDB 48:00:00N 011:00:30E, 48:00:00N 011:00:00E", "not equally far"),
    ],
)
def test_the_signs_of_a_lost_line_are_named(tmp_path, lines, words):
    assert words in " ".join(read(tmp_path, HEAD + TRIANGLE + lines)[0].doubts)


def test_a_radius_that_can_be_read_in_two_ways_is_the_larger(tmp_path):
    (volume,) = read(tmp_path, [ed269({"type": "Circle", "center": CENTRE, "radius": "1.500"})])
    assert volume.circle[2] == 1500


def test_classes_that_only_set_colours_are_no_airspaces(tmp_path):
    (volume,) = read(tmp_path, f"AC P\nSP 0,1,0,0,255\nAC Q\nAN A\nAL GND\nAH UNL\n{TRIANGLE}")
    assert volume.type == "conditional"


def test_a_layer_with_a_corner_off_the_globe_is_refused():
    table = geopandas.GeoDataFrame(geometry=[shapely.Polygon([CENTRE, (11.1, 48), (11, math.inf)])], crs=4326)
    with pytest.raises(InputError, match=r"cannot be read \(a corner"):
        read_geozones(table, lonlat(SQUARE))


def test_corners_out_of_order_close_the_whole_zone(tmp_path):
    ring = [[11, 48], [11.1, 48.1], [11.1, 48], [11, 48.1], [11, 48]]
    (volume,) = read(tmp_path, [ed269({"type": "Polygon", "coordinates": [ring]})])
    assert (volume.shape.area, len(volume.doubts)) == (pytest.approx(0.01), 1)
