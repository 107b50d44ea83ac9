"""A file of heights as the user names it, and how its coordinate system and its unit are settled."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from emgrid_geo.base.arrays import Floats
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.files import FilePath
from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.base.units import FOOT_M
from emgrid_geo.readers.rasters import Member
from emgrid_geo.readers.vectors import choose_crs

ABOVE_GROUND = "above-ground"
US_SURVEY_FOOT_M = 1200 / 3937

_METRES_IN = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "international foot"), FOOT_M),
    **dict.fromkeys(("us survey foot", "us survey feet", "us-ft", "ftus", "foot_us"), US_SURVEY_FOOT_M),
    **dict.fromkeys(("dm", "decimetre", "decimeter"), 0.1),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 0.01),
}
_ENDING = re.compile(
    rf"(?P<file>.+):(?:(?P<unit>{'|'.join(_METRES_IN)})|(?P<above>above[-_ ]?ground)|band ?(?P<band>\d+)"
    r"|(?P<crs>(?:EPSG|ESRI):\d+(?:\+\d+)?))",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class HeightFile:
    """A file, folder or zip file, with what the user says about it.

    Examples
    --------
    >>> file = HeightFile.named("trees.tif:above-ground:ft:EPSG:2994")
    >>> file.name, file.is_above_ground, file.unit, file.crs
    ('trees.tif', True, 'ft', 'EPSG:2994')
    """

    path: Path
    unit: str | None = None
    band: int | None = None
    crs: Any = None
    is_above_ground: bool = False

    @classmethod
    def named(cls, source: FilePath, crs: Any = None) -> HeightFile:
        """Part a file's name from its endings. A `crs` serves unless an ending names another."""
        if (ending := _ENDING.fullmatch(os.fspath(source))) is None:
            return cls(Path(source), crs=crs)
        file = cls.named(ending["file"], ending["crs"] or crs)
        return replace(
            file,
            unit=ending["unit"] or file.unit,
            band=int(ending["band"]) if ending["band"] else file.band,
            is_above_ground=bool(ending["above"]) or file.is_above_ground,
        )

    @property
    def name(self) -> str:
        return self.path.name

    def settle_crs(self, member: Member, stated: str | None, corners: Floats) -> CRS:
        """Take the CRS that the data states, or else that of a .prj file beside it, or else the user's."""
        name, stated = member.path.name, stated or member.text_beside(".prj")
        if not stated and not self.crs:
            raise InputError(
                f"{name} does not say where it lies. Name its coordinate system with {option('crs')} or "
                f"after the file, as in {self.name}:EPSG:25832, or put a .prj file beside it."
            )
        try:
            return _on_the_globe(stated.strip() if stated else choose_crs(None, self.crs, corners).to_wkt())
        except ProjError as error:
            raise InputError(
                f"The CRS of {name} is damaged, or has no place on the globe. Save it with another."
            ) from error

    def unit_in_metres(self, crs: CRS, stated: str = "", vertical_m: float | None = None) -> float:
        """Take the user's word first, then the unit that the data states, then that of the vertical CRS."""
        name, unit = self.name, (self.unit or stated).strip().lower()
        if unit in _METRES_IN:
            return _METRES_IN[unit]
        if vertical := [axis for axis in crs.axis_info if axis.direction == "up"]:
            return vertical_m or float(vertical[0].unit_conversion_factor)
        if unit:
            raise InputError(
                f"The values of {name} are in the unit {unit!r}, which is not a known unit of height. If "
                f"they are elevations, give the file as {name}:m or {name}:ft."
            )
        if vertical_m is None and "foot" in crs.axis_info[0].unit_name.lower():
            warn(
                f"{name} states no unit for its heights. They were read as feet, like its coordinates. Give "
                f"the file as {name}:m if they are metres, or as {name}:ft to confirm.",
                Rank.DECISIVE,
            )
            return float(crs.axis_info[0].unit_conversion_factor)
        return vertical_m or 1.0

    def warn_of_ellipsoid(self, crs: CRS, notes: str = "") -> None:
        """Warn if the CRS, or the `notes` in the file, say that heights do not count from sea level."""
        vertical = " ".join(axis.name for axis in crs.axis_info if axis.direction == "up")
        if re.search(r"ellipsoid(al|[ _]height)", f"{vertical} {notes}", re.I) and not self.is_above_ground:
            warn(
                f"The heights in {self.name} count from the ellipsoid, which lies up to 100 m from sea "
                "level. Heights above the depot hold, but zones whose limits count from sea level may be "
                "judged wrongly. Convert the file to heights above sea level.",
                Rank.DECISIVE,
            )


@lru_cache(maxsize=8)
def _on_the_globe(text: str) -> CRS:
    crs = CRS.from_user_input(text)
    Transformer.from_crs("EPSG:4326", crs.to_2d())
    return crs
