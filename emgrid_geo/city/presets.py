"""The cities that come with the package."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.spelling import option, spelled
from emgrid_geo.base.text import html_summary
from emgrid_geo.city.city import City
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.area import box_area

_PACKAGE = Path(__file__).parent.parent
# Inside an installed wheel; beside the package in a checkout.
_FOLDERS = (_PACKAGE / "data" / "cities", _PACKAGE.parent / "data" / "cities")


@dataclass(frozen=True, kw_only=True)
class Preset(Stored):
    """An example area that comes with the package, with the border between its open and urban sides.

    Attributes
    ----------
    name : str
        The name that `load_preset` takes.
    title, description : str
        The city's name, and one sentence about the area.
    area : shapely.Polygon
        The area, in longitude and latitude.
    border : pathlib.Path or str
        The `border` to give to `fit_grid` or `build_airspace`.
    urban_side : str
        The `urban_side` to give with that border.
    files : tuple of pathlib.Path
        The map data, if it ships with the package. Otherwise `city` downloads it.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> preset = em.load_preset("chicago")
    >>> preset.urban_side, preset.files
    ('east', ())
    """

    name: str
    title: str
    description: str
    area: BaseGeometry
    border: Path | str
    urban_side: str
    files: tuple[Path, ...]

    def city(self) -> City:
        """Read the map data that ships with the preset, or download it if none does.

        Returns
        -------
        City
            The map data of the preset's area.

        Examples
        --------
        >>> import emgrid_geo as em
        >>> preset = em.load_preset("helsinki")
        >>> preset.city().area == preset.area
        True
        """
        return City.read(self.files, self.area) if self.files else City.download(self.area)

    def _repr_html_(self) -> str:
        data = "ships with the package" if self.files else "downloaded on use"
        return html_summary(self.title, [("About", self.description), ("Map data", data)])


def load_preset(name: str) -> Preset:
    """Load one of the example areas that come with the package.

    Parameters
    ----------
    name : {"helsinki", "chicago", "new_york", "miami"}
        Helsinki works offline. The others download their map data when it is first needed.

    Returns
    -------
    Preset
        The area and its border. Call its `city` method for the map data.

    Raises
    ------
    InputError
        If there is no preset of that name.

    Examples
    --------
    >>> import emgrid_geo as em
    >>> em.load_preset("helsinki").title
    'Helsinki'
    """
    presets = {preset.name: preset for preset in list_presets()}
    key = "_".join(str(name).lower().replace("-", " ").split())
    if key not in presets:
        by_name = spelled(python="`City.download`", command=option("place"))
        raise InputError(
            f"There is no preset {name!r}. Use one of {', '.join(presets)}, or name any place with {by_name}."
        )
    return presets[key]


def list_presets() -> list[Preset]:
    return [_read_preset(path) for folder in _FOLDERS for path in sorted(folder.glob("*/city.toml"))]


def _read_preset(path: Path) -> Preset:
    settings, folder = tomllib.loads(path.read_text(encoding="utf-8")), path.parent
    border = settings["border"]
    return Preset(
        name=folder.name,
        title=settings["title"],
        description=settings["description"],
        area=box_area(settings["bbox"]),
        border=folder / border if border.endswith(".geojson") else border,
        urban_side=settings.get("urban_side", "auto"),
        files=tuple(folder / file for file in settings.get("osm", ())),
    )
