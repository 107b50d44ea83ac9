"""The one reader of a zone's floor or top: a value, a unit and a reference, in one cell or in several."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from numbers import Real
from typing import Literal, NamedTuple

from emgrid_geo.base.units import FOOT_M, THOUSANDS_OR_DECIMALS
from emgrid_geo.readers.coordinates import parse_number
from emgrid_geo.readers.geozones.volumes import GROUND, UNLIMITED, Height

Side = Literal["floor", "top"]

# These match text without its spaces and punctuation.
UNITS = {"m": "m|mtrs?|met(?:er|re)s?", "ft": "ft|f|feet|foot|'", "FL": "fl|flightlevel"}
REFERENCES = {
    "ground": "agl|a?sfc|a?gnd|hei|(?:above)?(?:ground|surface)(?:level)?",
    "sea": "a?msl|asl|alt|qnh|nh?n|(?:above)?(?:mean)?sealevel",
    "ellipsoid": "wgs|hae|ellipsoid",
    "pressure": "std|pa|qne",
}
_UNIT, _REFERENCE = ("|".join(table.values()) for table in (UNITS, REFERENCES))
_LIMIT = re.compile(
    rf"(?P<level>fl)?(?P<number>-?\d+(?:[.,]\d+)*)(?P<unit>{_UNIT})?(?P<reference>{_REFERENCE})?"
)
_AT_GROUND = re.compile(r"gnd|sfc|ground(level)?|surface|a?msl")
_NO_LIMIT = re.compile(r"unl(td|d|im|imited)?")
_UNLIMITED_FROM = 99_999
_METRES_IN = {"m": 1.0, "ft": FOOT_M, "FL": 100 * FOOT_M}
_IN_WORDS = {
    "ground": "above ground",
    "sea": "above sea level",
    "ellipsoid": "above the ellipsoid",
    "pressure": "at standard pressure",
}


class Defaults(NamedTuple):
    """What a format prescribes for a limit that states no unit or no reference."""

    unit: str | None = None
    reference: str | None = None


class Limit(NamedTuple):
    """Every height that one statement of a limit could mean. There is none if it cannot be read."""

    heights: tuple[Height, ...]
    doubt: str | None = None
    assumption: str | None = None


def read_limit(
    side: Side,
    value: object,
    units: Sequence[object] = (),
    references: Sequence[object] = (),
    defaults: Defaults | None = None,
) -> Limit:
    """Read a limit. The `units` and `references` of other cells count where the `value` has none of its own.

    >>> read_limit("top", 400, ["FT"], ["AGL"]).heights
    (Height(metres=121.92, reference='ground', text='400 ft above ground'),)
    >>> [height.text for height in read_limit("top", "1.500 m MSL").heights]
    ['1.5 m above sea level', '1,500 m above sea level']
    """
    unreadable = Limit((), f"its {side} {str(value)[:40]!r} cannot be read")
    text = compact(f"{value:f}" if isinstance(value, Real) and not isinstance(value, bool) else value)
    if _AT_GROUND.fullmatch(text) or _NO_LIMIT.fullmatch(text):
        return Limit((UNLIMITED if text.startswith("unl") else GROUND,))
    if not (found := _LIMIT.fullmatch(text)) or (found["level"] and found["unit"]):
        return unreadable
    numbers = readings(found["number"])
    if not all(map(math.isfinite, numbers)):
        return unreadable
    own_unit, own_reference = found["level"] or found["unit"], found["reference"]
    stated_units = {meaning(each, UNITS) for each in ([own_unit] if own_unit else units)}
    datums = {meaning(each, REFERENCES) for each in ([own_reference] if own_reference else references)}
    if min(numbers) >= _UNLIMITED_FROM:
        return Limit((UNLIMITED,))
    if numbers == [0] and datums <= {"ground"}:
        return Limit((GROUND,))
    if stated_units == {"FL"} and None not in datums:
        datums = {"pressure"}
    if None in stated_units | datums:
        named = " ".join(map(str, [value, *units, *references]))
        return Limit((), f"its {side} {named[:40]!r} cannot be read")
    return _complete(side, numbers, set(filter(None, stated_units)), set(filter(None, datums)), defaults)


def compact(cell: object) -> str:
    """Reduce a cell to its lower-case letters and its number.

    >>> compact("1 500 Ft. (WGS 84) ·")
    '1500ftwgs'
    """
    text = unicodedata.normalize("NFKC", str(cell)).lower().replace("\u2019", "'").replace("\u2212", "-")
    text = re.sub(r"w(gs)?\W?84", "wgs", text)
    text = re.sub(r"(?<=\d)[\s'](?=\d{3}(?!\d))", "", text)
    # A gap between other digits stays, or "100 50" would be read as one number.
    text = re.sub(r"(?<=\d)[\s_·*()\[\]]+(?=\d)", "|", text)
    return re.sub(r"[\s_·*()\[\]]|[.,](?!\d)", "", text)


def meaning(cell: object, table: dict[str, str]) -> str | None:
    """Tell which of the `UNITS` or `REFERENCES` a cell spells."""
    text = compact(cell)
    return next((name for name, pattern in table.items() if re.fullmatch(pattern, text)), None)


def readings(text: str) -> list[float]:
    """Give both readings of a number such as 1.500. Nobody writes 1,500 for a foot and a half, though."""
    if not THOUSANDS_OR_DECIMALS.fullmatch(text):
        return [parse_number(text)]
    whole = float(re.sub(r"\D", "", text))
    return [whole] if re.search(r",\d00", text) else [whole / 1000, whole]


def _complete(
    side: Side, numbers: list[float], units: set[str], datums: set[str], defaults: Defaults | None
) -> Limit:
    """Supply a missing unit or reference from the format, or else in the way that closes most."""
    doubt = assumption = None
    if defaults and defaults.unit and not units:
        units, assumption = {defaults.unit}, "no unit"
    if defaults and defaults.reference and not datums:
        datums, assumption = {defaults.reference}, "no unit or reference" if assumption else "no reference"
    if not units and datums <= {"pressure"}:  # it could be a flight level
        return Limit((), f"its {side} {numbers[-1]:g} states no unit")
    if not units:
        units, doubt = {"ft" if side == "floor" else "m"}, f"its {side} states no unit"
    if not datums:
        datums = {"sea" if side == "floor" else "ground"}
        doubt = f"its {side} does not say whether it counts from the ground (AGL) or the sea (AMSL)"
    heights = tuple(
        _height(number, unit, datum)
        for number in numbers
        for unit in sorted(units)
        for datum in sorted(datums)
    )
    return Limit(heights, doubt, assumption and f"its {side} states {assumption}, and is {heights[-1].text}")


def _height(number: float, unit: str, datum: str) -> Height:
    text = f"FL {number:g}" if unit == "FL" else f"{number:,g} {unit} {_IN_WORDS[datum]}"
    return Height(number * _METRES_IN[unit], datum, text)
