"""Amounts with their units, as people write them in an option, a cell or a header."""

import re
from typing import Any, NamedTuple, overload

from emgrid_geo.base.errors import InputError
from emgrid_geo.base.options import OPTIONS
from emgrid_geo.base.spelling import option

FOOT_M, MILE_M, NAUTICAL_MILE_M, POUND_KG = 0.3048, 1609.344, 1852.0, 0.45359237

# For each kind of amount, the spellings of its units with their sizes. Commas part the spellings.
_LENGTHS = {
    "m,mtr,meter,metre,meters,metres": 1.0,
    "km,kilometer,kilometre,kilometers,kilometres": 1000.0,
    "ft,f,foot,feet,'": FOOT_M,
    "yd,yard,yards": 3 * FOOT_M,
    "mi,mile,miles": MILE_M,
    "nm,nmi,nauticalmile,nauticalmiles": NAUTICAL_MILE_M,
}
_TIMES = {"s,sec,secs,second,seconds": 1.0, "m,min,mins,minute,minutes": 60.0, "h,hr,hrs,hour,hours": 3600.0}
_SPEEDS = {
    "m/s,mps,m/sec,ms-1": 1.0,
    "km/h,kmh,kph,kmph,km/hr": 1000 / 3600,
    "kt,kts,kn,knot,knots": NAUTICAL_MILE_M / 3600,
    "mph,mi/h": MILE_M / 3600,
    "ft/s,fps": FOOT_M,
}
_MASSES = {
    "kg,kgs,kilo,kilos,kilogram,kilograms,kilogramm,kilogramme,kilogrammes,кг": 1.0,
    "g,gr,gm,gms,gram,grams,gramm,gramme,grammes,gramos": 1e-3,
    "mg,milligram,milligrams": 1e-6,
    "lb,lbs,pound,pounds": POUND_KG,
    "oz,ounce,ounces": POUND_KG / 16,
    "tonne,tonnes": 1000.0,
}


class _Unit(NamedTuple):
    spellings: dict[str, float]
    """All units of the same kind."""
    words: str
    example: str


_UNITS = {
    "m": _Unit(_LENGTHS, "metres", "200ft"),
    "s": _Unit(_TIMES, "seconds", "2min"),
    "min": _Unit(_TIMES, "minutes", "90s"),
    "h": _Unit(_TIMES, "hours", "7h30min"),
    "m/s": _Unit(_SPEEDS, "metres per second", "15kt"),
    "kg": _Unit(_MASSES, "kilograms", "500g"),
    "degrees": _Unit({"degrees,degree,deg,°,º": 1.0}, "degrees", "NW"),
    "%": _Unit({"%,percent": 1.0}, "per cent", "0.5%"),
    "parcels": _Unit({"parcels,parcel": 1.0}, "parcels", "300 parcels"),
}
_COMPASS = (
    "n",
    "nne",
    "ne",
    "ene",
    "e",
    "ese",
    "se",
    "sse",
    "s",
    "ssw",
    "sw",
    "wsw",
    "w",
    "wnw",
    "nw",
    "nnw",
)
_TERM = re.compile(r"(\d+(?:[.,]\d*)?|[.,]\d+)\s*(ms-1|[^\d.,]*)\.?\s*")
THOUSANDS_OR_DECIMALS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3}(?![.,]?\d)")
"""A number such as 1.200 or 1,200, which one country reads a thousand times as large as another."""


def size_of(spelling: str, unit: str) -> float | None:
    """Tell how many of `unit` make the unit that is spelled, or None if that is no unit of its kind.

    >>> size_of("Feet", "m"), size_of("h", "min"), size_of("kg", "m")
    (0.3048, 60.0, None)
    """
    sizes = {word: size for words, size in _UNITS[unit].spellings.items() for word in words.split(",")}
    size = sizes.get("".join(spelling.lower().split()).removesuffix("."))
    return None if size is None else size / sizes[unit]


def read_amount(text: str, unit: str) -> float | None:
    """Read a number with any unit, or a sum such as "2 lb 4 oz", as a number of `unit`; or give None.

    >>> read_amount("1h 30min", "min"), read_amount("2,5", "kg"), read_amount("north-west", "degrees")
    (90.0, 2.5, 315.0)
    """
    text = text.strip().lower()
    if unit == "degrees" and (point := re.sub(r"orth|outh|ast|est|[\s-]", "", text)) in _COMPASS:
        return _COMPASS.index(point) * 360 / len(_COMPASS)
    if unit == "m":
        text = text.removesuffix("agl")
    terms = _TERM.findall(text)
    if not terms or _TERM.sub("", text):
        return None
    total, last_size = 0.0, float("inf")
    for number, spelling in terms:
        size = size_of(spelling, unit) if spelling or len(terms) > 1 else 1.0
        if size is None or size >= last_size:
            return None
        total, last_size = total + float(number.replace(",", ".")) * size, size
    return float(f"{total:.12g}")  # so that 200 ft is 60.96 m, without a stray last digit


@overload
def option_amount(name: str, value: float | str) -> float: ...
@overload
def option_amount(name: str, value: float | str | None) -> float | None: ...
@overload
def option_amount(name: str, value: object) -> Any: ...
def option_amount(name: str, value: object) -> Any:
    """Turn text into a number of the unit that is declared for the option `name`.

    Any other value is handed back, for the option's owner to check. So is text that may name a column.

    >>> option_amount("altitude", "200ft"), option_amount("within", 5), option_amount("parcel_kg", "mass")
    (60.96, 5, 'mass')
    """
    declared = OPTIONS[name]
    if not isinstance(value, str) or declared.unit is None:
        return value
    unclear = THOUSANDS_OR_DECIMALS.search(value)
    amount = read_amount(value, declared.unit)
    if unclear and amount is not None and ("," in unclear[0] or declared.unit == "parcels"):
        whole = re.sub(r"\D", "", unclear[0])
        raise InputError(
            f"{option(name)} is {value!r}, which can be read in two ways. "
            f"Write {whole} or {int(whole) / 1000:g}."
        )
    try:
        return float(value)
    except ValueError:
        if amount is not None or declared.column_of:
            return value if amount is None else amount
    unit = _UNITS[declared.unit]
    raise InputError(
        f"{option(name)} is {value!r}. Give a number of {unit.words}, or a value such as {unit.example}."
    )
