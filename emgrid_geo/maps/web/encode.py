"""A scene as the compact JSON that the page's scripts read."""

from __future__ import annotations

import base64
import io
import json
from dataclasses import asdict

import numpy as np
import pandas as pd
from PIL import Image

from emgrid_geo.base.arrays import Floats, Ints, Texts
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.flows import RouteTree
from emgrid_geo.maps.scene.marks import STACKING_ORDER, Group, Mark, Picture, Scene
from emgrid_geo.maps.scene.surfaces import Surface

MOST_WAYPOINTS = 1_500_000
"""The most that a page holds of single routes: about 12 MB."""

_STEPS_A_DEGREE = 1_000_000
_NO_GROUND_DM = -99_999


def encode_scene(scene: Scene) -> dict[str, object]:
    has_routes = scene.routes is not None and len(scene.routes.parents) <= MOST_WAYPOINTS
    return {
        "bounds": scene.bounds,
        "stepsADegree": _STEPS_A_DEGREE,
        "colours": {
            "ink": palette.INK,
            "muted": palette.MUTED_INK,
            "halo": palette.HALO,
            "ground": palette.GROUND,
            "surface": palette.SURFACE,
            "roof": palette.HEIGHTS[-1],
            "unknown": palette.UNKNOWN,
            "struck": palette.OBSTACLE_HIT,
            "conflict": palette.CONFLICT,
            "flight": palette.DEPOTS[0],
        },
        "groups": [_encode_group(group) for group in scene.groups if group.marks or group.picture],
        "views": scene.views,
        "routes": _encode_routes(scene.routes) if scene.routes and has_routes else None,
        "ground": None if scene.ground is None or not has_routes else _encode_ground(scene.ground),
        "surface": None if scene.surface is None or not has_routes else _encode_ground(scene.surface),
    }


def script_json(value: object) -> str:
    """Write JSON that cannot close the script element it stands in."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _encode_group(group: Group) -> dict[str, object]:
    return {
        "name": group.name,
        "title": group.title,
        "rank": STACKING_ORDER.index(group.name),
        "shown": group.shown,
        "marks": [_encode_mark(mark) for mark in group.marks],
        "keys": [(name, asdict(style)) for name, style in group.index or group.keys],
        "labels": [asdict(label) for label in group.labels],
        "picture": None if group.picture is None else _encode_picture(group.picture),
    }


def _encode_mark(mark: Mark) -> dict[str, object]:
    outlines = mark.outlines
    return {
        "style": asdict(mark.style),
        "farStyle": asdict(mark.style.from_afar()) if mark.style.far_size else None,
        "steps": _pack_places(outlines.lonlat),
        "lengths": _pack(outlines.lengths),
        "owners": _pack_steps(outlines.owners),
        "texts": [] if mark.texts is None else [_encode_line(line) for line in mark.texts.T],
        "numbers": {name: _pack_steps(values) for name, values in mark.numbers.items()},
    }


def _encode_line(line: Texts) -> tuple[list[str], str]:
    """Give each distinct text once, and each shape's choice among them."""
    codes, distinct = pd.factorize(line)
    return [str(text) for text in distinct.tolist()], _pack_steps(codes)


def _encode_picture(picture: Picture) -> dict[str, object]:
    png = io.BytesIO()
    Image.fromarray(picture.pixels).save(png, "png", compress_level=3)
    return {
        "bounds": picture.bounds,
        "url": f"data:image/png;base64,{base64.b64encode(png.getvalue()).decode()}",
    }


def _encode_routes(tree: RouteTree) -> dict[str, object]:
    return {
        "steps": _pack_places(tree.lonlat),
        "decimetres": None if tree.elevation is None else _pack_steps(np.rint(10 * tree.elevation)),
        "back": _pack(np.where(tree.parents < 0, 0, np.arange(len(tree.parents)) - tree.parents)),
        "leaves": _pack_steps(tree.leaves),
    }


def _encode_ground(ground: Surface) -> dict[str, object]:
    rows, columns = ground.values.shape
    decimetres = _pack_steps(np.nan_to_num(np.rint(10 * ground.values.ravel()), nan=_NO_GROUND_DM))
    return {
        "bounds": ground.bounds,
        "rows": rows,
        "columns": columns,
        "decimetres": decimetres,
        "void": _NO_GROUND_DM,
    }


def _pack_places(lonlat: Floats) -> str:
    return _pack_steps(np.rint(lonlat * _STEPS_A_DEGREE))


def _pack_steps(values: Floats | Ints) -> str:
    """Pack the differences between whole numbers, which are smaller than the numbers."""
    return _pack(np.diff(values, axis=0, prepend=0).astype(np.int64).ravel())


def _pack(numbers: Ints) -> str:
    """Write integers as text, five bits a character, as in the encoded-polyline format.

    >>> _pack(np.array([0, -17998321]))
    '?`~oia@'
    """
    unsigned = ((numbers << 1) ^ (numbers >> 63)).astype(np.uint32)
    counts = np.searchsorted(32 ** np.arange(1, 7), unsigned, side="right") + 1
    place = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    rest = np.repeat(unsigned, counts) >> (5 * place).astype(np.uint32)
    characters = np.asarray((rest & 31) + 63 + np.where(rest > 31, 32, 0), dtype=np.uint8)
    return characters.tobytes().decode("ascii")
