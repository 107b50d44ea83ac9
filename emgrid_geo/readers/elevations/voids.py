"""Find the cells of a raster that hold no height, whether or not the file declares them."""

from __future__ import annotations

from typing import Any
from xml.etree import ElementTree

import numpy as np

from emgrid_geo.base.arrays import Bools
from emgrid_geo.readers.rasters import Raster

_USUAL_MARKS = (-32768, -9999, -999, 32767, 65535)
_LARGEST_VALUE = 1e7
_LOWEST_LAND_M = -450.0
"""The shore of the Dead Sea lies a little above this."""
_ODD_GAP_M = 5.0
"""Real ground passes through all heights. A repeated value this far below all others is a mark."""
_LEAST_REPEATS = 4
_MOST_MARKS = 3
_MOST_DRAWN_LEVELS = 16
"""A raster with no more values than this was drawn, not measured, so its steps prove nothing."""
_POLDER_GROUND_SHARE, _POLDER_SURFACE_SHARE = 0.1, 0.01
"""With less of a raster below sea level, its zeros are the sea. Roofs and trees hide much of a polder."""
_ZERO_SHARE, _ZERO_EXCESS, _NEAR_ZERO_M = 0.01, 10, 0.02
"""In a polder, zeros are marks from this share, and if they are this many times the values near zero."""


def read_known(dataset: Any, band: int, window: tuple[tuple[int, int], tuple[int, int]]) -> Raster:
    """Read a window's raw values, with NaN for declared voids, the usual marks and the gaps of a mosaic."""
    from rasterio.enums import MaskFlags

    values: Raster = dataset.read(band, window=window, out_dtype="float32")
    is_void, declared = ~(np.abs(values) < _LARGEST_VALUE), dataset.nodatavals[band - 1]
    for mark in (*_USUAL_MARKS, declared):
        if mark is not None and abs(mark) < _LARGEST_VALUE:
            is_void |= values == np.float32(mark)
    if MaskFlags.per_dataset in dataset.mask_flag_enums[band - 1]:
        is_void |= dataset.read_masks(band, window=window) == 0
    if dataset.driver == "VRT" and declared is None:
        is_void |= (values == 0) & ~_under_sources(dataset, window)
    values[is_void] = np.nan
    return values


def blank_odd_marks(metres: Raster, *, is_ground: bool) -> list[float]:
    """Put NaN in place of values that can only be undeclared marks for a void, and give those values."""
    marks = []
    if (is_deep := metres < _LOWEST_LAND_M).any():
        marks.append(float(metres[is_deep].min()))
        if metres[is_deep].max() > marks[0]:  # the mark was resampled, and has bled into its neighbours
            from scipy.ndimage import binary_dilation

            is_deep = binary_dilation(is_deep, np.ones((3, 3), dtype=bool))
        metres[is_deep] = np.nan
    while len(marks) < _MOST_MARKS and (mark := _odd_mark(metres[~np.isnan(metres)], is_ground)) is not None:
        marks.append(mark)
        metres[metres == mark] = np.nan
    return marks


def _odd_mark(values: Raster, is_ground: bool) -> float | None:
    if not len(values) or (lowest := float(values.min())) > 0:
        return None
    others = values[values > lowest]
    repeats = len(values) - len(others)
    # GDAL reads a word in a text grid as 0, so one zero is enough.
    if len(others) and (repeats >= _LEAST_REPEATS or lowest == 0) and others.min() - lowest > _ODD_GAP_M:
        if lowest < 0 and lowest.is_integer():
            return lowest
        # Zero may also be a level plain on which things stand, if it is most of the raster.
        if repeats < len(others) or (is_ground and len(np.unique(others)) > _MOST_DRAWN_LEVELS):
            return lowest
    # In a polder, zero lies among the real heights, and only its numbers give it away.
    zeros = np.count_nonzero(values == 0)
    polder_share = _POLDER_GROUND_SHARE if is_ground else _POLDER_SURFACE_SHARE
    if zeros > _ZERO_SHARE * len(values) and np.mean(values < 0) > polder_share:
        near_zeros = np.count_nonzero(np.abs(values) < _NEAR_ZERO_M) - zeros
        is_finely_graded = not np.allclose(values * 10, np.rint(values * 10), rtol=0, atol=0.01)
        if zeros > _ZERO_EXCESS * near_zeros and is_finely_graded:
            return 0.0
    return None


def _under_sources(mosaic: Any, window: tuple[tuple[int, int], tuple[int, int]]) -> Bools:
    """Tell which cells of a VRT lie on one of its plain tiles. GDAL reads the others as 0."""
    (top, bottom), (left, right) = window
    is_under = np.zeros((bottom - top, right - left), dtype=bool)
    for source in ElementTree.fromstring(mosaic.tags(ns="xml:VRT")["xml:VRT"]).iterfind(".//*[DstRect]"):
        # A mosaic within the mosaic may have gaps of its own, and so may a tile that declares voids.
        if source.find("NODATA") is None and not source.findtext("SourceFilename", "").endswith(".vrt"):
            place = source.findall("DstRect")[0].attrib
            x, y, width, height = (round(float(place[key])) for key in ("xOff", "yOff", "xSize", "ySize"))
            rows = slice(max(y - top, 0), max(y + height - top, 0))
            is_under[rows, max(x - left, 0) : max(x + width - left, 0)] = True
    return is_under
