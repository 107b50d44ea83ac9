"""A scene as the compact JSON that `paint.js` reads."""

from __future__ import annotations

import json
from collections.abc import Collection
from dataclasses import asdict

import numpy as np

from emgrid_geo.base.arrays import Ints
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Mark, Scene

_STEPS_A_DEGREE = 1_000_000


def encode_scene(scene: Scene, switched_off: Collection[str] = ()) -> dict[str, object]:
    groups = [
        {
            "name": group.name,
            "title": group.title,
            "shown": group.name not in switched_off,
            "marks": [_encode_mark(mark) for mark in group.marks],
            "keys": [(name, asdict(style)) for name, style in group.keys],
            "labels": [asdict(label) for label in group.labels],
        }
        for group in reversed(scene.legend)
    ]
    return {
        "bounds": scene.bounds,
        "stepsADegree": _STEPS_A_DEGREE,
        "ink": palette.INK,
        "halo": palette.HALO,
        "groups": groups,
    }


def script_json(value: object) -> str:
    """JSON that cannot close the script element it stands in."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


def _encode_mark(mark: Mark) -> dict[str, object]:
    outlines = mark.outlines()
    steps = np.rint(outlines.lonlat * _STEPS_A_DEGREE).astype(np.int64)
    return {
        "style": asdict(mark.style),
        "zoom": mark.zoom,
        "steps": _pack(np.diff(steps, axis=0, prepend=0).ravel()),
        "lengths": _pack(outlines.lengths),
        "owners": _pack(np.diff(outlines.owners, prepend=0)),
        "texts": None if mark.texts is None else mark.texts.tolist(),
    }


def _pack(numbers: Ints) -> str:
    """Integers as text, five bits a character, as in the encoded-polyline format.

    >>> _pack(np.array([0, -17998321]))
    '?`~oia@'
    """
    unsigned = ((numbers << 1) ^ (numbers >> 63)).astype(np.uint32)
    rest = unsigned[:, None] >> np.arange(0, 35, 5, dtype=np.uint32)
    characters = ((rest & 31) + 63 + 32 * (rest > 31)).astype(np.uint8)
    is_needed = rest > 0
    is_needed[:, 0] = True
    return characters[is_needed].tobytes().decode("ascii")
