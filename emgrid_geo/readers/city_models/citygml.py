"""Read CityGML of any version, one object at a time."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, iterparse

import numpy as np

from emgrid_geo.base.arrays import Floats
from emgrid_geo.readers.city_models.solids import BUILDING_TYPES, OTHER_TYPES, CityObject

_MEMBERS = ("cityObjectMember", "featureMember", "member")
_FACES = ("Polygon", "PolygonPatch", "Triangle", "Rectangle")
_ATTRIBUTES = ("name", "measuredHeight", "storeysAboveGround", "roofType")
_PASSED_OVER = ("appearance", "address", "externalReference", "ImplicitGeometry")
"""The last is a template, whose corners are not in the file's coordinate system."""


def read_citygml(path: Path) -> Iterator[tuple[str | None, CityObject]]:
    """Yield each object that may stand in the way, with the name of its coordinate system."""
    system, dimension = None, 3
    with path.open("rb") as file:
        for _, element in iterparse(file):
            tag = _local_name(element)
            # The envelope may be in another system than the shapes, so the latest name counts.
            system = element.get("srsName", system)
            if tag == "Envelope":
                dimension = int(element.get("srsDimension", dimension))
            if tag in _MEMBERS:
                for member in element:
                    if (kind := _local_name(member)) in (*BUILDING_TYPES, *OTHER_TYPES):
                        thing = CityObject(kind)
                        _collect(member, thing, "", dimension)
                        yield system, thing
                element.clear()


def _collect(element: Element, thing: CityObject, level_of_detail: str, dimension: int) -> None:
    """Add the faces and attributes that lie anywhere within the element."""
    is_whole_or_part = _local_name(element) in (*BUILDING_TYPES, *OTHER_TYPES)
    for child in element:
        tag, size = _local_name(child), int(child.get("srsDimension", dimension))
        if tag in _FACES:
            rings = (each for each in child.iter() if _local_name(each) == "LinearRing")
            thing.add_face([_corners(ring, size) for ring in rings], level_of_detail)
        elif tag in _ATTRIBUTES and is_whole_or_part:
            thing.attributes.append({tag: _with_unit(child)})
        elif tag not in _PASSED_OVER:
            _collect(child, thing, tag[3:4] if tag.startswith("lod") else level_of_detail, size)


def _corners(ring: Element, dimension: int) -> Floats:
    """A ring lists its corners in one element or in one each. Without heights, they lie at 0."""
    lists = [each for each in ring if _local_name(each) in ("posList", "pos", "coordinates")]
    numbers = " ".join(each.text or "" for each in lists).replace(",", " ").split()
    dimension = int(lists[0].get("srsDimension", dimension))
    corners = np.array(numbers, dtype=float).reshape(-1, dimension)
    return corners if dimension == 3 else np.column_stack([corners, np.zeros(len(corners))])


def _with_unit(element: Element) -> str | None:
    """Give the text, and the unit that ends a name such as `urn:adv:uom:m`, if it is metres or feet."""
    text, unit = (element.text or "").strip(), element.get("uom", "").rpartition(":")[2].lstrip("#")
    return f"{text} {unit}" if unit in ("m", "ft") else text or None


def _local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]
