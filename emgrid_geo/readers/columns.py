"""Find the columns of a table that hold the place, the name, or what the user asks for."""

import re
import unicodedata
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

from emgrid_geo.base.arrays import Floats, Texts, cells_of
from emgrid_geo.base.errors import InputError
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.readers.coordinates import parse_coordinates, parse_pair, parse_shapes


@lru_cache(maxsize=4096, typed=True)
def fold(header: Hashable) -> str:
    """Reduce a header to its words, in lower case and without accents.

    >>> fold(" DropoffLat (deg)"), fold("Längengrad_2")
    ('dropoff lat deg', 'langengrad 2')
    """
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z\d])|(?<=[A-Z])(?=\d)", " ", str(header)[:200]).casefold()
    letters = (each for each in unicodedata.normalize("NFKD", spaced) if unicodedata.category(each)[0] != "M")
    return " ".join(re.findall(r"[^\W_]+", "".join(letters)))


def any_word(words: str) -> re.Pattern[str]:
    """Match any of some comma-separated words in a folded header. Only Latin words need spaces round them."""
    longest_first = sorted(map(fold, words.split(",")), key=len, reverse=True)
    return re.compile(rf"(?<![a-z])(?:{'|'.join(longest_first)})(?![a-z])")


_DEGREE_AXES = (
    any_word(
        "lon,lng,long,longitude,longitud,longitudine,längengrad,laengengrad,lengtegraad,lengdegrad,længdegrad,"
        "pituusaste,długość geograficzna,zeměpisná délka,hosszúság,boylam,bujur,kinh độ,долгота,довгота,"
        "γεωγραφικό μήκος,خط الطول,طول جغرافیایی,קו אורך,देशांतर,देशान्तर,ลองจิจูด,経度,经度,經度,東経,경도"
    ),
    any_word(
        "lat,latitude,latitud,latitudine,breitengrad,breedtegraad,breddegrad,leveysaste,"
        "szerokość geograficzna,zeměpisná šířka,szélesség,enlem,lintang,vĩ độ,широта,γεωγραφικό πλάτος,"
        "خط العرض,عرض جغرافیایی,קו רוחב,अक्षांश,ละติจูด,緯度,纬度,北緯,위도"
    ),
)
_PLANE_AXES = (
    any_word("x,easting,east,xcoord,rechtswert,ostwert"),
    any_word("y,northing,north,ycoord,hochwert,nordwert"),
)
# These also mean a parcel's length and width, so they count only where nothing else gives the place.
_DOUBTFUL_AXES = (any_word("länge,laenge,lengte,długość,délka"), any_word("breite,breedte,szerokość,šířka"))
_DESTINATION = re.compile(r"drop|deliver|dest|customer|recipient|receiver|consignee|liefer|ziel|\b(to|end)\b")
_NAMES = ("name", "label", "customername", "customer", "title", "address")
_OTHER_NAMES = any_word(
    "names,nom,nombre,nome,naam,nimi,namn,navn,nazwa,název,название,наименование,имя,назва,名称,名稱,名前,姓名,이름,명칭"
)
_MOST_LISTED = 20


@dataclass(frozen=True)
class Hints:
    """What the user says of a table. If the columns are `optional`, they may be meant for another table."""

    lon: str | None = None
    lat: str | None = None
    crs: Any = None
    encoding: str | None = None
    optional: bool = False


@dataclass(frozen=True)
class Place:
    """The positions of two columns, x and then y; or of one that holds shapes or pairs."""

    indices: tuple[int, ...]
    form: Literal["two", "shape", "lat, lon", "lon, lat"]

    def cells(self, frame: pd.DataFrame) -> list[list[Any]]:
        return [frame.iloc[:, index].tolist() for index in self.indices]

    def parse(self, cells: Sequence[Sequence[Any]]) -> Floats:
        """Read x and y for each row from the cells of these columns; NaN where there are none."""
        if self.form == "two":
            return np.column_stack([parse_coordinates(column) for column in cells])
        if self.form == "shape":
            return shapely.bounds(shapely.point_on_surface(parse_shapes(cells[0])))[:, :2]
        pairs = [parse_pair(cell, lon_first=self.form == "lon, lat") for cell in cells[0]]
        return np.array(pairs, dtype=float).reshape(-1, 2)

    def srid(self, sample: pd.DataFrame) -> int | None:
        """Give the code of the CRS that the cells themselves state."""
        codes = shapely.get_srid(parse_shapes(self.cells(sample)[0] if self.form == "shape" else []))
        return next((int(code) for code in codes if code > 0), None)


def find_column(headers: Sequence[object], wanted: str, argument: str, file: str) -> int:
    """Find the column that the user named in `argument`, whatever its case."""
    if (index := _position(headers, wanted)) is None:
        raise InputError(
            f"There is no column '{wanted}' in {file}. Give {option(argument)} one of: {listed(headers)}."
        )
    return index


def listed(headers: Sequence[object]) -> str:
    quoted = (f"'{str(header)[:40]}'" for header in headers[:_MOST_LISTED])
    return ", ".join([*quoted, "..."] if len(headers) > _MOST_LISTED else quoted)


def is_header(cells: Sequence[str], hints: Hints) -> bool:
    """Tell whether a row names columns of coordinates."""
    if any(re.fullmatch(r'-?\d+\.\d{3,}[,;"]*', cell.strip()) for cell in cells):
        return False
    given = [_position(cells, name) for name in (hints.lon, hints.lat) if name]
    pairs = [
        pair for axes in (_DEGREE_AXES, _PLANE_AXES, _DOUBTFUL_AXES) for pair in _named_pairs(cells, axes)
    ]
    # Cut at the wrong delimiter, a column called "lat, lon" looks like two.
    is_named = any('"' not in cells[x] + cells[y] for x, y in (pair.indices for pair in pairs))
    is_named |= any(fold(cell) in ("wkt", "geometry", "geom", "the geom") for cell in cells)
    return is_named or (bool(given) and None not in given)


def find_place(
    sample: pd.DataFrame, file: str, hints: Hints, *, prefer: Literal["degrees", "plane", "shape"] = "degrees"
) -> Place:
    """Find the place by the user's word, or else by the headers and by what the `sample` rows hold."""
    headers = [str(header) for header in sample.columns]
    degrees, plane = _named_pairs(headers, _DEGREE_AXES), _named_pairs(headers, _PLANE_AXES)
    named = {key: name for key, name in (("lon", hints.lon), ("lat", hints.lat)) if name is not None}
    searched: Sequence[int] = range(len(headers))
    if named and not (hints.optional and any(_position(headers, name) is None for name in named.values())):
        chosen = tuple(dict.fromkeys(find_column(headers, name, key, file) for key, name in named.items()))
        searched = chosen
        completed = [pair for pair in degrees + plane if pair.indices["lat" in named] == chosen[0]]
        kinds = [[Place(chosen, "two")]] if len(chosen) == 2 else [completed, _singles(sample, chosen)]
    else:
        singles = _singles(sample, searched)
        first = {"degrees": [], "plane": plane, "shape": [each for each in singles if each.form == "shape"]}
        kinds = [first[prefer], degrees, plane, singles, _named_pairs(headers, _DOUBTFUL_AXES)]
    # Where few addresses were ever geocoded, few cells hold a place.
    if not any(kinds) and not any(kinds := [_singles(sample, searched, least_share=0)]):
        raise InputError(
            f"No coordinates are found in {file}, whose columns are {listed(headers)}. Name them with "
            f"{option('lon')} and {option('lat')}, under a header row. Addresses are not geocoded."
        )
    return _choose_place(kinds, sample, file)


def row_names(table: pd.DataFrame) -> Texts:
    """Give each row's name, or None where it has none."""
    plain = {re.sub(r"[\d ]", "", fold(name)): index for index, name in reversed(list(enumerate(table)))}
    choices = [key for key in _NAMES if key in plain]
    choices += [key for key in reversed(plain) if key.endswith(("name", "address"))]
    choices += [key for key in reversed(plain) if _OTHER_NAMES.search(key)]
    if not choices:
        return np.full(len(table), None)
    return np.array([_name(cell) for cell in cells_of(table.iloc[:, plain[choices[0]]])], dtype=object)


def _name(cell: Any) -> str | None:
    """ED-318 lists a name in several languages, and Overture nests it."""
    cell = cell[0] if isinstance(cell, list) and cell else cell
    cell = cell.get("primary", cell.get("text")) if isinstance(cell, dict) else cell
    return None if cell is None else str(cell) or None


def _position(headers: Sequence[object], wanted: object) -> int | None:
    for key in (str, lambda text: " ".join(str(text).casefold().split())):
        if key(wanted) in (keys := [key(header) for header in headers]):
            return keys.index(key(wanted))
    return None


def _named_pairs(headers: Sequence[str], axes: Sequence[re.Pattern[str]]) -> list[Place]:
    """Pair the columns that are named like x and y, by the rest of their names."""
    folded = [re.sub(r"(?<=[a-z])(?=latitude|longitude)", " ", fold(header)) for header in headers]
    xs, ys = (
        {
            index: own.sub("", name).split()
            for index, name in enumerate(folded)
            if own.search(name) and not other.search(name)
        }
        for own, other in (axes, axes[::-1])
    )
    pairs = [Place((x, y), "two") for x in xs for y in ys]
    return [pair for pair in pairs if xs[pair.indices[0]] == ys[pair.indices[1]]] or pairs


def _singles(sample: pd.DataFrame, indices: Sequence[int], least_share: float = 0.5) -> list[Place]:
    """Find the columns in which more than a share of the cells hold a whole place."""
    found = []
    for index in indices:
        cells = [cell for cell in cells_of(sample.iloc[:, index]) if cell is not None and str(cell).strip()][
            :50
        ]
        header = fold(sample.columns[index])
        # "12,5" is one number and "1 2" a house number, so each half of a pair needs a fraction or a "°".
        pairs = [cell for cell in cells if len(re.findall(r"\d[.,]\d|°", str(cell)[-500:])) > 1]
        if shapely.is_geometry(parse_shapes(cells)).sum() > len(cells) * least_share:
            found.append(Place((index,), "shape"))
        elif sum(not np.isnan(parse_pair(cell)[0]) for cell in pairs) > len(cells) * least_share:
            is_geojson = "coordinates" in header and isinstance(pairs[0], list)
            lon_first = is_geojson or re.search(r"(lon|lng).*lat|\bx ?y\b", header)
            found.append(Place((index,), "lon, lat" if lon_first else "lat, lon"))
    return found


def _choose_place(kinds: Sequence[Sequence[Place]], sample: pd.DataFrame, file: str) -> Place:
    """Take the first kind of place that is filled in, unless other columns give a rival."""
    xy = {place: place.parse(place.cells(sample)) for kind in kinds for place in kind}
    filled = {place: np.isfinite(xy[place]).all(axis=1) & xy[place].any(axis=1) for place in xy}
    names = {place: [str(sample.columns[index]) for index in place.indices] for place in xy}

    def agree(one: Place, other: Place) -> bool:
        both = filled[one] & filled[other]
        return not both.any() or np.isclose(xy[one], xy[other], rtol=0, atol=5e-4)[both].all(1).mean() > 0.9

    def is_destination(place: Place) -> bool:
        return bool(_DESTINATION.search(fold(names[place][0])))

    used = [place for place in xy if filled[place].any()] or list(xy)[:1]
    leading = next(found for kind in kinds if (found := [place for place in kind if place in used]))
    bare = [place for place in leading if place.form == "two" and " " not in fold(names[place][0])]
    best = (bare or leading)[0]
    rivals = [
        place for place in used if (place in leading or is_destination(place)) and not agree(best, place)
    ]
    rivals = [place for place in rivals if place in leading or not is_destination(best)]
    columns = listed(
        [sample.columns[i] for i in sorted({i for each in (best, *rivals) for i in each.indices})]
    )
    remedy = f"Choose with {option('lon')} and {option('lat')}; name a column of whole places as both."
    if rivals and (len(bare) != 1 or any(map(is_destination, rivals))):
        raise InputError(f"Several columns of {file} could hold the place: {columns}. {remedy}")
    if rivals:
        warn(f"Of the columns {columns} in {file}, {listed(names[best])} are taken for the place. {remedy}")
    # A column that gives the same places for more of the rows is the better one.
    alike = [place for place in used if (filled[place] & filled[best]).any() and agree(best, place)]
    return max([best, *alike], key=lambda place: int(filled[place].sum()))
