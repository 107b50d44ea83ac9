"""Things outside the checkout that some tests need. A missing one skips the test."""

import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
NEEDS_SHARED = "needs the reference data"

BBOXES = {
    "chicago": (-87.6445, 41.8762, -87.6238, 41.8862),
    "new_york": (-73.998, 40.742, -73.976, 40.757),
    "miami": (-80.2052, 25.7738, -80.188, 25.7848),
    "little_havana": (-80.2048, 25.7678, -80.2008, 25.7724),
    "barcelona": (2.169, 41.3915, 2.1815, 41.4),
    "philadelphia": (-75.178, 39.945, -75.15, 39.956),
    "london": (-0.113, 51.511, -0.094, 51.523),
    "wuerzburg": (9.921, 49.788, 9.941, 49.8),
}
OSM_FILES = {
    "chicago": ["chicago/chicago.osm.pbf"],
    "new_york": ["new_york/midtown_south.osm.pbf", "new_york/midtown_streets.overpass.json"],
    "miami": ["miami/downtown.osm"],
    "little_havana": ["miami/downtown.osm"],
    "barcelona": ["barcelona/eixample.overpass.json"],
    "philadelphia": ["philadelphia/center_city_streets.overpass.json"],
    "london": ["london/london.osm.pbf"],
    "wuerzburg": ["wuerzburg/wuerzburg.overpass.json"],
}


def shared(relative):
    """A path under ../shared, which holds reference data that the project may not carry."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"{NEEDS_SHARED} ../shared/{relative}")
    return path


def program(name):
    found = shutil.which(name)
    if found is None:
        pytest.skip(f"needs {name} on PATH")
    return found
