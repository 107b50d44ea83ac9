"""Every real zone is read, and its verdict agrees with a plain reading of the raw file."""

import json
import re

import numpy as np
import pytest
import shapely
from pyproj import Geod

from emgrid_geo.city.geozones.verdicts import Judge
from emgrid_geo.city.obstacles.rules import FlightRules
from emgrid_geo.readers.geozones import read_geozones
from tests.support.needs import shared
from tests.support.towns import make_city, obstacles_of
from tests.terrain.ground import on_ground

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")
FEET = 0.3048


def austria(path):
    """Each zone as a test of a point, its floor and top above a ground at 500 m, and whether it restricts."""
    for raw in json.loads(path.read_text(encoding="utf-8")):
        (layer,) = raw["geometry"]
        unit = {"M": 1, "FT": FEET}[layer["uomDimensions"]]
        shape = shapely.geometry.shape(layer["horizontalProjection"])
        yield (
            shape,
            layer["lowerLimit"] * unit,
            layer["upperLimit"] * unit,
            raw["restriction"] != "NO_RESTRICTION",
        )


def phoenix(path):
    for raw in json.loads(path.read_text())["features"]:
        yield shapely.geometry.shape(raw["geometry"]), raw["properties"]["CEILING"] * FEET, np.inf, True


def switzerland(path):
    for block in re.split(r"^AC ", path.read_text(encoding="utf-8-sig"), flags=re.MULTILINE)[1:]:
        found = np.array(re.findall(r"(\d+):(\d+):(\d+) N (\d+):(\d+):(\d+) E", block), dtype=float)
        points = (found.reshape(-1, 2, 3) @ [1, 1 / 60, 1 / 3600])[:, ::-1]
        if radius := re.search(r"^DC (\S+)", block, re.MULTILINE):
            ring = [
                Geod(ellps="WGS84").fwd(*points[0], turn, 1852 * float(radius[1]))[:2]
                for turn in range(0, 360, 5)
            ]
            points = np.array(ring)
        floor, top = (
            0 if text == "GND" else float(text.split()[0]) * FEET - (0 if "AGL" in text else 500)
            for text in (re.search(rf"^{key} (.*\S)", block, re.MULTILINE)[1] for key in ("AL", "AH"))
        )
        shape = shapely.Polygon(points).buffer(0) if len(points) > 2 else shapely.LineString(points)
        yield shape, *((floor, top) if top > max(floor, 0) else (0, np.inf)), not block.startswith("E")


FILES = [
    ("austria_ed269.json", austria, 288),
    ("faa_uasfm_phoenix.geojson", phoenix, 516),
    ("switzerland_openair.txt", switzerland, 334),
]


def plateau(centre=(11, 48)):
    return on_ground(make_city((60, 60), centre=centre), lambda x, y: 500, reach=40)


@pytest.mark.parametrize(("name", "parse", "count"), FILES)
def test_every_zone_is_read_and_judged_as_the_raw_file_says(name, parse, count):
    path = shared(f"geozones/{name}")
    volumes, raw = read_geozones(path), list(parse(path))
    assert len(volumes) == len(raw) == count
    for volume, (shape, *_) in zip(volumes, raw, strict=True):
        assert volume.shape.covers(shape.representative_point())
        assert volume.shape.area == pytest.approx(shape.area, rel=0.01) or not shape.area
    judge = Judge(plateau(), FlightRules())
    expected = [restricts and floor < 60 <= top for _, floor, top, restricts in raw]
    assert [judge.rule_on(volume).verdict == "blocks" for volume in volumes] == expected
    assert 0.2 < np.mean(expected) < 0.9


@pytest.mark.parametrize(("name", "parse", "count"), FILES)
def test_a_town_in_a_sampled_zone_is_closed_as_the_raw_file_says(name, parse, count):
    path = shared(f"geozones/{name}")
    raw = [zone for zone in parse(path) if zone[0].area]
    for row in np.random.default_rng(1).choice(len(raw), 5, replace=False):
        centre = raw[row][0].representative_point()
        town = plateau(centre.coords[0])
        closed = obstacles_of(town, geozones=path)
        expected = any(
            restricts and floor < 60 <= top and shape.contains(centre) for shape, floor, top, restricts in raw
        )
        assert shapely.contains_xy(closed.shapes, 0, 0).any() == expected


@pytest.mark.parametrize(
    ("name", "at_40_m", "at_60_m"),
    [
        ("Example_Collection.json", ["caps_height", "blocks", "caps_height"], ["blocks", "below", "blocks"]),
        ("Example_GeoZone_2_Layers.json", ["caps_height", "blocks"], ["blocks", "below"]),
        ("Example_GeoZone_Circle.json", ["caps_height"], ["blocks"]),
        ("Example_GeoZone_with_extension.json", ["caps_height"], ["blocks"]),
    ],
)
def test_the_examples_of_ed318(name, at_40_m, at_60_m):
    volumes = read_geozones(shared(f"geozones/ed318/{name}"))
    for altitude, expected in ((40, at_40_m), (60, at_60_m)):
        judge = Judge(make_city((60, 60)), FlightRules(altitude=altitude))
        assert [judge.rule_on(volume).verdict for volume in volumes] == expected


def uk(row):
    for text in (row["lower"], row["upper"]):
        number = float("".join(filter(str.isdigit, text)) or 0)
        if text.startswith("FL"):
            yield number * 100 * FEET, "pressure"
        else:
            yield np.inf if "UNL" in text else number * FEET, "sea" if "ALT" in text else "ground"


def latvia(row):
    for side in ("lower", "upper"):
        datum = {"AGL": "ground", "AMSL": "sea"}[row[f"{side}Ref"]]
        yield (np.inf, "ground") if row[side] == 99999 else (row[side], datum)


def germany(row):
    for side in ("lower_limit", "upper_limit"):
        metres = row[f"{side}_altitude"] * {"m": 1, "ft": FEET, "FL": 100 * FEET}[row[f"{side}_unit"]]
        yield metres, {"AGL": "ground", "MSL": "sea", "PA": "pressure"}[row[f"{side}_alt_ref"]]


@pytest.mark.parametrize(
    ("name", "limits"),
    [("uk", uk), ("latvia", latvia), ("germany_control", germany), ("germany_restricted", germany)],
)
def test_every_limit_of_the_national_layers_is_read_as_written(name, limits):
    path = shared(f"geozones/layers/{name}.geojson")
    for volume, raw in zip(read_geozones(path), json.loads(path.read_bytes())["features"], strict=True):
        expected = [(pytest.approx(metres), datum) for metres, datum in limits(raw["properties"])]
        assert [(each.metres, each.reference) for each in (volume.lower, volume.upper)] == expected
        assert volume.type != "unknown" and all("outline" in doubt for doubt in volume.doubts)


@pytest.mark.parametrize(("name", "doubtful"), [("belgium", ["D44"]), ("netherlands", [])])
def test_every_limit_of_the_openair_files_is_read_as_written(name, doubtful):
    path = shared(f"geozones/{name}_openair.txt")
    blocks, differing = re.split(r"^AC ", path.read_text("cp1252"), flags=re.MULTILINE)[1:], []
    for volume, block in zip(read_geozones(path), blocks, strict=True):
        texts = re.findall(r"^AL (.*)", block.upper(), re.M) + re.findall(r"^AH (.*)", block.upper(), re.M)
        feet = [
            float("".join(filter(str.isdigit, text)) or 0) * (100 if "FL" in text else 1) for text in texts
        ]
        feet = [np.inf if "UNL" in text else each for text, each in zip(texts, feet, strict=True)]
        if [volume.lower.metres / FEET, volume.upper.metres / FEET] != pytest.approx(feet):
            differing.append(volume.name)
            assert volume.doubts
    assert differing == doubtful
