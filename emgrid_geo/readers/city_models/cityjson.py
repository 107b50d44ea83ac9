"""Read CityJSON, and CityJSONSeq, which has a header and then one building on each line."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emgrid_geo.base.limits import WHOLE_MAP_FILE_MB
from emgrid_geo.readers.city_models.solids import BUILDING_TYPES, OTHER_TYPES, CityObject
from emgrid_geo.readers.opening import text_encoding

_WHOLE_FILE_MB = replace(WHOLE_MAP_FILE_MB, remedy="Cut it to the area, or convert it to CityJSONSeq.")
_LEVELS_ABOVE_FACES = {
    "MultiSurface": 0,
    "CompositeSurface": 0,
    "Solid": 1,
    "MultiSolid": 2,
    "CompositeSolid": 2,
}


def read_cityjson(path: Path) -> Iterator[tuple[str | None, CityObject]]:
    """Yield each object that may stand in the way, with the name of its coordinate system."""
    header: dict[str, Any] = {}
    for document in _documents(path):
        if document["type"] == "CityJSON":
            header = document
        transform = header.get("transform", {"scale": 1, "translate": 0})
        vertices = np.array(document["vertices"], dtype=float).reshape(-1, 3)
        vertices = vertices * np.array(transform["scale"], float) + np.array(transform["translate"], float)
        objects = document["CityObjects"]
        # The types that an extension adds start with "+".
        kinds = {id: record["type"].removeprefix("+") for id, record in objects.items()}
        wanted = {id: objects[id] for id, kind in kinds.items() if kind in (*BUILDING_TYPES, *OTHER_TYPES)}
        parts = {id for record in wanted.values() for id in record.get("children") or ()}
        for id, record in wanted.items():
            if id in parts:
                continue
            thing = CityObject(kinds[id])
            for member in _with_parts(record, objects):
                thing.attributes.append(member.get("attributes") or {})
                for geometry in member.get("geometry") or ():
                    for rings in _faces(geometry):
                        thing.add_face(
                            [vertices[np.array(ring, int)] for ring in rings], str(geometry.get("lod"))
                        )
            yield header.get("metadata", {}).get("referenceSystem"), thing


def _documents(path: Path) -> Iterator[dict[str, Any]]:
    with path.open(encoding=text_encoding(path), errors="replace") as file:
        first = file.readline(round(_WHOLE_FILE_MB.most * 1e6))
        try:
            header = json.loads(first)
        except ValueError:  # it is one document of many lines
            _WHOLE_FILE_MB.check(path.stat().st_size / 1e6, f"{path.name} is")
            yield json.loads(first + file.read())
        else:
            yield header
            yield from (json.loads(line) for line in file if line.strip())


def _with_parts(record: dict[str, Any], objects: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield record
    for id in record.get("children") or ():
        yield from _with_parts(objects[id], objects)


def _faces(geometry: dict[str, Any]) -> list[list[list[int]]]:
    """Return the rings of vertex numbers of each face. Points, lines and templates have none."""
    if geometry["type"] not in _LEVELS_ABOVE_FACES:
        return []
    nested: list[Any] = geometry["boundaries"]
    for _ in range(_LEVELS_ABOVE_FACES[geometry["type"]]):
        nested = [inner for outer in nested for inner in outer]
    return nested
