"""The cities that come with the package."""

import tomllib
from dataclasses import dataclass
from pathlib import Path

from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.text import html_summary
from emgrid_geo.city.city import City
from emgrid_geo.pickles import Stored
from emgrid_geo.readers.area import box_area

_PACKAGE = Path(__file__).parent.parent
# Inside an installed wheel; beside the package in a checkout.
_FOLDERS = (_PACKAGE / "data" / "cities", _PACKAGE.parent / "data" / "cities")


@dataclass(frozen=True, kw_only=True)
class Preset(Stored):
    """An area with its border. `files` holds its map data, if that ships with it."""

    name: str
    title: str
    description: str
    area: BaseGeometry
    border: Path | str
    urban_side: str
    files: tuple[Path, ...]

    def city(self) -> City:
        """Read the shipped data, or download it."""
        return City.read(self.files, self.area) if self.files else City.download(self.area)

    def _repr_html_(self) -> str:
        data = "ships with the package" if self.files else "downloaded on use"
        return html_summary(self.title, [("About", self.description), ("Map data", data)])


def load_preset(name: str) -> Preset:
    """`helsinki`, which works offline; or `chicago`, `new_york` or `miami`, which download on use."""
    presets = {preset.name: preset for preset in list_presets()}
    key = "_".join(str(name).lower().replace("-", " ").split())
    if key not in presets:
        raise InputError(f"There is no preset {name!r}. Use one of {', '.join(presets)}; or --place NAME.")
    return presets[key]


def list_presets() -> list[Preset]:
    return [_read(path) for folder in _FOLDERS for path in sorted(folder.glob("*/city.toml"))]


def _read(path: Path) -> Preset:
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
