"""Damage a valid file of zones, and it closes at least what it closed, or what is unclear in it is named.

Damage that leaves a valid file of another meaning, such as a lost corner or a changed digit, cannot be seen
by any reader, and is not tried.
"""

import copy
import json
import random
from itertools import combinations, pairwise

import numpy as np
import pytest
import shapely

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import recording
from emgrid_geo.readers.geozones import read_geozones

pytestmark = pytest.mark.filterwarnings("ignore::emgrid_geo.EMGridWarning")

AREA = shapely.box(10.99, 47.99, 11.07, 48.03)
LON, LAT = (
    each.ravel() for each in np.meshgrid(np.arange(10.9903, 11.07, 0.002), np.arange(47.9903, 48.03, 0.002))
)
HEIGHTS = np.array([1, 20, 45, 100, 140, 290, 450, 900, 1400])
STRICTNESS = {
    "free": 0,
    "authorisation": 1,
    "conditional": 1,
    "height_limit": 2,
    "prohibited": 2,
    "unknown": 2,
}
TRIALS = 80
CODE_PAIRS = ({"type", "icaoClass"}, {"unit", "referenceDatum"})


def closed(volumes):
    """How strictly each place is closed, at each height above ground at two elevations."""
    found = np.zeros((2, len(HEIGHTS), len(LON)), dtype=int)
    for volume in volumes:
        for layer, ground in zip(found, (0, 200), strict=True):
            floor, top = (
                each.metres - (0 if each.reference == "ground" else ground)
                for each in (volume.lower, volume.upper)
            )
            is_in = np.outer(
                (floor <= HEIGHTS) & (top >= HEIGHTS), shapely.contains_xy(volume.shape, LON, LAT)
            )
            layer[is_in] = np.maximum(layer[is_in], STRICTNESS[volume.type])
    return found


def outcome(path, text):
    """What a file closes, and whether anything is said of it."""
    path.write_text(text)
    try:
        with recording() as record:
            volumes = read_geozones(path, AREA)
    except InputError:
        return 0, True
    return closed(volumes), bool(record.warnings) or any(each.doubts or each.assumptions for each in volumes)


def respell(word, chance):
    """Drop, double or replace one character that is no digit."""
    places = [place for place, character in enumerate(word) if not character.isdigit()]
    if not places:
        return chance.choice([f"{word}x", f"{word[0]}.{word[1:]:0<3}", f"{word[0]} {word[1:]}"])
    at = chance.choice(places)
    return word[:at] + chance.choice(["", word[at] * 2, "Z", "?"]) + word[at + 1 :]


OPENAIR = """AC UNC
AY P
AN Sector
AL 100ft AGL
AH 1500m AMSL
DP 48:00:00N 011:00:00E
DP 48:00:40N 010:59:40E
DP 48:01:00N 011:00:00E
V X=48:00:30N 011:00:00E
DB 48:01:00N 011:00:00E, 48:00:00N 011:00:00E
AC D
AN Disc
AL GND
AH 150m AGL
V X=48:00:30N 011:02:00E
DC 0.3
AC P
AN Box
AL 1000ft AMSL
AH FL45
DP 48:00:00N 011:03:00E
DP 48:01:00N 011:03:00E
DP 48:01:00N 011:04:00E
DP 48:00:00N 011:04:00E""".splitlines()


def damaged_lines(chance):
    for row, line in enumerate(OPENAIR):
        before, after, words = OPENAIR[:row], OPENAIR[row + 1 :], line.split()
        if not line.startswith("DP"):
            yield before + after
        yield [*before, line, line, *after]
        if line.startswith("A"):  # a copy lands elsewhere
            at = chance.randrange(len(OPENAIR))
            yield [*OPENAIR[:at], line, *OPENAIR[at:]]
        for at, word in enumerate(words):
            for changed in ("", respell(word, chance)):
                yield [*before, " ".join([*words[:at], changed, *words[at + 1 :]]), *after]
    for row, (one, other) in enumerate(pairwise(OPENAIR)):
        yield [*OPENAIR[:row], other, one, *OPENAIR[row + 2 :]]
        if (one[:2], other[:2]) == ("AL", "AH"):
            yield [*OPENAIR[:row], f"AH{one[2:]}", f"AL{other[2:]}", *OPENAIR[row + 2 :]]


def box(west):
    return json.loads(shapely.to_geojson(shapely.box(west, 48, west + 0.02, 48.02)))


def collection(*features):
    listed = [{"type": "Feature", "geometry": shape, "properties": fields} for shape, fields in features]
    return {"type": "FeatureCollection", "features": listed}


def ed269(name, kind, outline):
    limits = {
        "lowerLimit": 30,
        "lowerVerticalReference": "AGL",
        "upperLimit": 1000,
        "upperVerticalReference": "AMSL",
    }
    return {
        "name": name,
        "restriction": kind,
        "geometry": [limits | {"uomDimensions": "M", "horizontalProjection": outline}],
    }


LAYER = {
    "layer": {"lower": 100, "lowerReference": "AGL", "upper": 1000, "upperReference": "AGL", "uom": "ft"}
}
CIRCLE = {"type": "Point", "coordinates": [11.05, 48.01], "extent": {"radius": 600}}
DOCUMENTS = {
    "ED-269": [
        ed269("A", "PROHIBITED", box(11)),
        ed269("B", "CONDITIONAL", {"type": "Circle", "center": [11.05, 48.01], "radius": 600}),
    ],
    "ED-318": collection(
        (box(11) | LAYER, {"name": "A", "type": "PROHIBITED"}), (CIRCLE | LAYER, {"type": "USPACE"})
    ),
    "openAIP": collection(
        *(
            (
                box(west),
                {
                    "name": "A",
                    "type": 3,
                    "icaoClass": 8,
                    "lowerLimit": {"value": 100, "unit": 1, "referenceDatum": 0},
                    "upperLimit": {"value": 45, "unit": 6, "referenceDatum": 2},
                },
            )
            for west in (11, 11.04)
        )
    ),
    "columns": collection(
        (box(11), {"name": "A", "category": "Prohibited", "floor": "100 FT AGL", "ceiling": "1500 M AMSL"}),
        (
            box(11.04),
            {
                "name": "B",
                "category": "Restricted",
                "lower_limit": 100,
                "lower_limit_unit": "ft",
                "lower_limit_ref": "MSL",
                "upper_limit": 1000,
                "upper_limit_unit": "ft",
                "upper_limit_ref": "AGL",
            },
        ),
    ),
    "facility map": collection((box(11), {"CEILING": 100, "UNIT": "Feet", "APT1_NAME": "Field"})),
}


def records(node):
    for each in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from records(each)
    if isinstance(node, dict):
        yield node


def changes(record, chance):
    """Give damaged copies of one record."""
    for key, value in record.items():
        rest = {name: each for name, each in record.items() if name != key}
        yield rest
        yield rest | {respell(key, chance): value}
        yield rest | {key: None}
        if isinstance(value, str | int):
            yield rest | {key: respell(str(value), chance)}
            yield record | {key.swapcase(): value * 9}
    plain = [key for key, value in record.items() if isinstance(value, str | int)]
    for one, other in combinations(plain, 2):
        is_valid_either_way = one[-3:] == other[-3:] != "mit" or {one, other} in CODE_PAIRS
        if not is_valid_either_way:
            yield record | {one: record[other], other: record[one]}


def damaged_documents(document, chance):
    for place, record in enumerate(records(document)):
        for changed in changes(record, chance):
            damaged = copy.deepcopy(document)
            target = list(records(damaged))[place]
            target.clear()
            target.update(changed)
            yield json.dumps(damaged)


def trials(kind, chance):
    if kind == "OpenAir":
        return "\n".join(OPENAIR), ["\n".join(lines) for lines in damaged_lines(chance)]
    return json.dumps(DOCUMENTS[kind]), list(damaged_documents(DOCUMENTS[kind], chance))


@pytest.mark.parametrize("kind", ["OpenAir", *DOCUMENTS])
def test_a_damaged_file_never_opens_the_sky_in_silence(tmp_path, kind):
    chance, path = random.Random(0), tmp_path / "zones.dat"
    valid, damaged = trials(kind, chance)
    before, is_remarked = outcome(path, valid)
    assert before.any() and not is_remarked
    for text in chance.sample(damaged, min(TRIALS, len(damaged))):
        after, is_remarked = outcome(path, text)
        assert is_remarked or (after >= before).all(), text
