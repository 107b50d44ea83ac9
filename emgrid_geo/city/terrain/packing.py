"""Store a raster of heights in JSON, as compressed differences in decimetres."""

import base64
import zlib
from typing import Any

import numpy as np

from emgrid_geo.readers.rasters import Raster

_VOID_DM = -(2**20)


def to_decimetre(metres: Raster) -> Raster:
    """Round as a saved city does, so that it gives the same plans after it is loaded."""
    return _in_metres(np.rint(metres * 10))


def pack_heights(metres: Raster) -> dict[str, Any]:
    decimetres = np.nan_to_num(np.rint(metres * 10), nan=_VOID_DM).astype(np.int32)
    steps = np.diff(decimetres, axis=1, prepend=np.int32(0)).astype("<i4")
    return {
        "shape": list(steps.shape),
        "steps_dm": base64.b64encode(zlib.compress(steps.tobytes(), 3)).decode(),
    }


def unpack_heights(record: dict[str, Any]) -> Raster:
    """Undo `pack_heights`. A damaged record raises KeyError, TypeError or ValueError."""
    try:
        steps = np.frombuffer(zlib.decompress(base64.b64decode(record["steps_dm"])), dtype="<i4")
    except zlib.error as error:
        raise ValueError("its raster is damaged") from error
    decimetres = steps.reshape(record["shape"]).cumsum(axis=1, dtype=np.int32).astype(np.float32)
    decimetres[decimetres == _VOID_DM] = np.nan
    return _in_metres(decimetres)


def _in_metres(decimetres: Raster) -> Raster:
    metres: Raster = decimetres / np.float32(10) + np.float32(0)  # adding zero turns -0 into 0
    metres.flags.writeable = False
    return metres
