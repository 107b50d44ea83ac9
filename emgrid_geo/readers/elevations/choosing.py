"""Tell the raster and the band that hold heights from the masks, pictures and slopes that come with them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.readers.elevations.height_file import HeightFile
from emgrid_geo.readers.rasters import Member, Raster, is_preview

_HEIGHT_WORDS = re.compile(r"\b(elev\w*|heights?|altitude|z|n?d[estgo]m|chm|mn[ts]|h(ö|oe)he|hoogte)\b")
_OTHER_WORDS = re.compile(r"\b((hill ?)?shad(e|ed|ing)|schummerung|aspect|intensity|uncertainty|preview)\b")
_SLOPE_WORDS = re.compile(r"\b(slopes?|neigung|pente)\b")
# The layers that Copernicus, ArcticDEM, ALOS, ASTER and NASADEM deliver beside their elevations.
_OTHER_ENDINGS = re.compile(
    r"\b(edm|flm|hem|wbm|acm|ql|count(mt)?|mad|m(in|ax)date|matchtag|\w*mask|msk|stk|num|swb|ortho|browse|hs"
    r"|err(or)?|std(dev)?|quality|density)$"
)
_OTHER_FOLDERS = ("auxfiles", "preview")
_LEVEL_SHADES = (180, 181)
"""The grey of level ground under the usual sun, 45 degrees high."""
_SHADE_SPREAD = 20
_STEEPEST_DEG = 90


def is_companion(member: Member, dataset: Any) -> bool:
    """Tell whether one raster among several holds something other than heights."""
    words = _words(member.path.stem)
    is_named_so = _names_something_else(words) or bool(_SLOPE_WORDS.search(words))
    is_filed_so = member.path.parent.name.lower() in _OTHER_FOLDERS
    return is_named_so or is_filed_so or is_preview(dataset) or _is_colour_picture(dataset)


def choose_band(file: HeightFile, member: Member, dataset: Any) -> int:
    """Give the band with the heights, or refuse a raster in which none is sure to hold them."""
    name = member.path.name
    if not dataset.count:
        raise InputError(f"{name} holds several rasters. Export the one with the elevations as a GeoTIFF.")
    if _is_colour_picture(dataset):
        raise InputError(f"{name} is a colour picture. Give a raster whose cells hold elevations.")
    labels = {
        band: _words(label or "")
        for band, label, role in zip(dataset.indexes, dataset.descriptions, dataset.colorinterp, strict=True)
        if role.name != "alpha"
    }
    fitting = [
        band
        for band, words in labels.items()
        if not (_names_something_else(words) or _SLOPE_WORDS.search(words))
    ]
    if file.band is not None:
        fitting = [band for band in labels if band == file.band]
    elif len(labels) > 1:
        fitting = [band for band in fitting if _HEIGHT_WORDS.search(labels[band])]
    if len(fitting) != 1:
        listed = ", ".join(f"{band} ({words or 'unnamed'})" for band, words in list(labels.items())[:8])
        raise InputError(
            f"It is not clear which band of {name} holds the heights: {listed}. Name it after the file, as "
            f"in {file.name}:band1."
        )
    _refuse_picture(file, member, dataset, fitting[0])
    return int(fitting[0])


def warn_of_likeness(file: HeightFile, member: Member, metres: Raster) -> None:
    """Warn of values that may be heights, but look like shading or are named like slopes."""
    if file.unit or np.fmin.reduce(metres, axis=None) < 0:
        return
    highest = np.fmax.reduce(metres, axis=None)
    is_slope = highest <= _STEEPEST_DEG and _SLOPE_WORDS.search(_words(member.path.stem))
    is_shading = False
    if _LEVEL_SHADES[1] < highest <= 255:
        shades = np.bincount(np.rint(metres[~np.isnan(metres)]).astype(int))
        # Slopes face towards the sun and away from it, so the shades spread widely to both sides of level.
        is_spread = (
            shades[: _LEVEL_SHADES[0] - _SHADE_SPREAD].any()
            and shades[_LEVEL_SHADES[1] + _SHADE_SPREAD :].any()
        )
        is_shading = bool(is_spread) and shades.argmax() in _LEVEL_SHADES
    if is_slope or is_shading:
        warn(
            f"{member.path.name} may hold {'slopes' if is_slope else 'a shaded picture'} and no heights, in "
            f"which case no flight is safe. Check it, and give it as {file.name}:m to confirm.",
            Rank.DECISIVE,
        )


def _refuse_picture(file: HeightFile, member: Member, dataset: Any, band: int) -> None:
    if file.unit:
        return
    has_unit = dataset.units[band - 1] or dataset.scales[band - 1] != 1
    # Trees are often stored in whole metres up to 255, but the ground hardly ever is.
    is_grey = dataset.dtypes[band - 1] == "uint8" and not has_unit and not file.is_above_ground
    if is_grey or _names_something_else(_words(member.path.stem)):
        evidence = "its values from 0 to 255" if is_grey else "its name"
        raise InputError(
            f"By {evidence}, {member.path.name} is a picture or a mask, such as a hillshade. Give a raster "
            f"whose cells hold heights. If this one does, give it as {file.name}:m."
        )


def _is_colour_picture(dataset: Any) -> bool:
    return bool(dataset.count >= 3 and dataset.dtypes[0] == "uint8")


def _names_something_else(words: str) -> bool:
    return bool(_OTHER_WORDS.search(words) or _OTHER_ENDINGS.search(words))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W\d_]+|\d+", name.lower()))
