"""What land is used for or covered with: which tags stand for each kind of `City.land_use`."""

from collections.abc import Mapping

AREA_KINDS: dict[str, dict[str, tuple[str, ...]]] = {
    "wood": {"natural": ("wood",), "landuse": ("forest",), "landcover": ("trees",)},
    "orchard": {"landuse": ("orchard", "plant_nursery")},
    "vineyard": {"landuse": ("vineyard",)},
    "wetland": {"natural": ("wetland", "mud")},
    "scrub": {"natural": ("scrub", "shrubbery")},
    "military": {"landuse": ("military",)},
    "railway_land": {"landuse": ("railway",)},
    "construction": {"landuse": ("construction",)},
    "cemetery": {"landuse": ("cemetery",), "amenity": ("grave_yard",)},
    "school_ground": {
        "amenity": ("school", "kindergarten", "childcare"),
        "landuse": ("education",),
        "leisure": ("schoolyard",),
    },
    "playground": {"leisure": ("playground",)},
    "nature_reserve": {"leisure": ("nature_reserve",)},
    "allotments": {"landuse": ("allotments",)},
    "pitch": {"leisure": ("pitch", "track")},
    "garden": {"leisure": ("garden",), "landuse": ("flowerbed",)},
    "farmland": {"landuse": ("farmland",)},
    "grass": {"landuse": ("grass", "meadow", "village_green"), "natural": ("grassland", "heath")},
    "bare": {
        "natural": ("bare_rock", "scree", "shingle", "sand", "beach"),
        "landuse": ("quarry", "landfill"),
    },
    "residential": {"landuse": ("residential",)},
    "commercial": {"landuse": ("commercial", "retail")},
    "industrial": {"landuse": ("industrial",)},
}
"""Land with the tags of several kinds gets the first, so the worst places to land come first."""
TREE, TREE_ROW = "tree", "tree_row"
"""These values of `natural` are kinds too, for points and for lines."""

_KIND_OF_TAG = {
    (key, value): kind
    for kind, tags in AREA_KINDS.items()
    for key, values in tags.items()
    for value in values
}


def area_kind(tags: Mapping[str, str]) -> str | None:
    """Return the kind of land that the tags of an outline describe, if they describe one.

    >>> area_kind({"leisure": "nature_reserve", "natural": "wood"})
    'wood'
    """
    kinds = {_KIND_OF_TAG[tag] for tag in tags.items() if tag in _KIND_OF_TAG}
    return next(kind for kind in AREA_KINDS if kind in kinds) if kinds else None
