"""Find what the fields of a zone state, be they a GIS layer's columns or a JSON record's members."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.readers.columns import fold, listed
from emgrid_geo.readers.geozones import volumes
from emgrid_geo.readers.geozones.codes import CONTROLLED, FACILITY_CELL, OPENAIP, as_code, type_of
from emgrid_geo.readers.geozones.limits import REFERENCES, UNITS, Defaults, Limit, Side, meaning, read_limit
from emgrid_geo.readers.geozones.strictest import Statements

Record: TypeAlias = Mapping[str, Any]

# Fields are matched by their letters alone. The first of each list that a zone has is the leading one.
_NAMES = ("name", "zonename", "title", "facility", "label", "nom", "nombre", "identifier", "designator")
_TYPES = ("restriction", "restrictio", "type", "typecode", "zonetype", "airspacetype", "category", "ay")
_CLASSES = ("class", "icaoclass", "airspaceclass", "ac")
_TYPE_DETAILS = ("typecodedetail", "localtype", "reason")
_NOTICES = ("message", "localizedmessages", "restrictionconditions", "conditions", "remarks", "remark")
_TIMES = ("applicability", "limitedapplicability", "applicabil", "limitedapp")

_SIDES: dict[Side, str] = {
    "floor": "lower|floor|bottom|untergrenze|plancher|(?:min(?:imum)?|base)(?=alt|height|elev)|(?<=alt)min",
    "top": "upper|ceiling|top|obergrenze|plafond|max(?:imum)?(?=alt|height|elev)|(?<=alt)max",
}
_UNIT_WORDS, _REFERENCE_WORDS = "uom|units?", "reference|ref|datum|code|type"
_OTHER_WORDS = (
    "limit|altitude|alt|height|elevation|elev|vertical|vert|ver|dist|value|val|level|in|min|max|text"
)
_HEADER_WORD = re.compile(
    f"{_UNIT_WORDS}|{_REFERENCE_WORDS}|{_OTHER_WORDS}|dimensions|agl|a?msl|meters?|metres?|feet|ft|fl|m"
)
_SHAPEFILE_NAME_LENGTH = 10
_MAY_BE_A_CAP = re.compile("ceiling|plafond|max")


class _Field(NamedTuple):
    """What a header says of its cells. A `side` of None means both, and a `role` of None that cells tell."""

    side: Side | None
    role: str | None
    unit: str | None = None
    reference: str | None = None


def read_statements(zone: Record, shape: BaseGeometry, number: int) -> Statements:
    """Collect what the fields of a zone, and of the records within it, say."""
    zone = _filled(zone)
    fields = _by_letters(zone)
    floors, tops = _limits(zone)
    name = next(filter(None, (_text(cell) for key in _NAMES for cell in fields.get(key, ()))), None)
    stated = Statements(
        name=name or f"zone {number}",
        shape=shape,
        floors=floors,
        tops=tops,
        codes=_codes(fields),
        times=_times(fields),
        authority=_authority(fields.get("zoneauthority", [None])[0]),
        notice=_notice(zone),
    )
    caps = [key for key in zone if _MAY_BE_A_CAP.search(_letters(key)) and _field(key)]
    if caps and not floors:
        _read_cap(stated, zone, caps[0], name or f"cell {number}")
    return stated


def carries_limits(table: pd.DataFrame) -> bool:
    """Tell whether a layer's columns give its zones heights or official types."""
    rows = map(_filled, rows_of(table))
    return any(any(_limits(row)) or any(map(_is_known, _codes(_by_letters(row)))) for row in rows)


def rows_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = [(str(header), cells.tolist()) for header, cells in table.items() if header != "geometry"]
    return [{header: cells[row] for header, cells in columns} for row in range(len(table))]


def warn_of_unread_columns(headers: list[str], zones: list[Statements], source: str) -> None:
    """Name the columns that may hold what no zone was found to state, and say what to call them."""
    wanted = {
        "the floor to 'lower'": any(zone.floors for zone in zones),
        "the top to 'upper'": any(zone.tops for zone in zones),
        "the type to 'restriction'": any(zone.codes for zone in zones),
    }
    known = (*_NAMES, *_TYPES, *_CLASSES, *_NOTICES, *_TIMES, "geometry", "radius", "radiusm", "id", "fid")
    unread = [header for header in headers if not _field(header) and _letters(header) not in known]
    if zones and unread and (missing := [words for words, is_found in wanted.items() if not is_found]):
        warn(
            f"These columns of {source} are not recognised, so its zones may close more than they should: "
            f"{listed(unread)}. Rename the one with {', and the one with '.join(missing)}. A limit reads "
            "like '120 m AGL', or has its unit in 'uom' and its reference in 'lowerReference' or "
            "'upperReference'. A type is PROHIBITED, REQ_AUTHORISATION, CONDITIONAL or NO_RESTRICTION.",
            Rank.DECISIVE,
            brief=f"Some columns of {source} are not recognised, so its zones may close too much.",
        )


def _read_cap(stated: Statements, zone: Record, header: str, name: str) -> None:
    """Without a floor, a ceiling may be the zone's top, or the height to which drones may fly in it."""
    has_airport = any(key.upper().startswith(("APT1_", "MAP_EFF")) for key in zone)
    is_facility_map = _letters(header) == "ceiling" and (has_airport or {"CEILING", "UNIT"} <= zone.keys())
    if stated.codes or not is_facility_map:
        doubt = f"its {header!r} has no floor beside it, so it may be its top or the greatest height allowed"
        stated.tops = [Limit((), doubt)]
        return
    fields = _by_letters(zone)
    units, ceiling = fields.get("unit", ["feet"]), str(zone[header]).removesuffix(".0")
    stated.name = f"{fields.get('aptname', [name])[0]} (ceiling {ceiling} {str(units[0]).lower()})"
    stated.floors = [read_limit("floor", zone[header], units, ["AGL"])]
    stated.tops = [Limit((volumes.UNLIMITED,))]
    stated.codes, stated.authority = [FACILITY_CELL], "FAA" if has_airport else None


def _filled(record: Record) -> dict[str, Any]:
    """Drop the empty cells, and unpack the records that a GIS format has turned into text."""
    filled = {}
    for key, cell in record.items():
        if isinstance(cell, str) and cell.startswith(("{", "[")):
            with suppress(ValueError, RecursionError):
                cell = json.loads(cell)
        cell = cell.tolist() if isinstance(cell, np.ndarray) else cell
        if not pd.api.types.is_scalar(cell) or (not pd.isna(cell) and str(cell).strip()):
            filled[str(key)] = cell
    return filled


@lru_cache(maxsize=4096)
def _letters(header: str) -> str:
    return re.sub(r"[\d ]", "", fold(header))


def _by_letters(record: Record) -> dict[str, list[Any]]:
    fields: dict[str, list[Any]] = {}
    for key, cell in record.items():
        fields.setdefault(_letters(key), []).append(cell)
    return fields


@lru_cache(maxsize=4096)
def _field(header: str) -> _Field | None:
    """Recognise a header that speaks of a limit, such as `lower_limit_unit`, `UPPER_VAL` or `floor_ft`."""
    letters = _letters(header)
    side = next((side for side, pattern in _SIDES.items() if re.search(pattern, letters)), None)
    rest = re.sub(_SIDES[side], "", letters, count=1) if side else letters
    words, unknown = _HEADER_WORD.findall(rest), _HEADER_WORD.sub("", rest)
    if unknown:
        # A shapefile cuts a header short, and then only its cells can tell what they are.
        is_cut = len(header) == _SHAPEFILE_NAME_LENGTH and re.match(
            "(lower|upper)(li|ver|ref)|uomdim", letters
        )
        return _Field(side, None if side else "unit") if is_cut else None
    if any(re.fullmatch(_UNIT_WORDS, word) for word in words):
        return _Field(side, "unit")
    if any(re.fullmatch(_REFERENCE_WORDS, word) for word in words):
        # A plain `type`, `code` or `ref` is about the zone, not about its limits.
        return _Field(side, "reference") if side or len(words) > 1 or words == ["datum"] else None
    units = [unit for word in words if (unit := meaning(word, UNITS))]
    references = [word for word in words if word in ("agl", "amsl", "msl")]
    return side and _Field(side, "value", next(iter(units), None), next(iter(references), None))


def _parts(record: Record, defaults: Defaults | None = None) -> Iterator[tuple[Record, Defaults | None]]:
    """Give a record and each one within it, since each has its own units."""
    plain = {}
    for key, cell in _filled(record).items():
        field, inner = _field(key), _records(cell)
        if not inner:
            plain[key] = cell
        for each in inner:
            if field and field.side:  # such as {"lowerLimit": {"value": 100, "unit": "m"}}
                yield {f"{key} {name}": value for name, value in _filled(each).items()}, defaults
            else:
                yield from _parts(each, Defaults(unit="m") if key == "layer" else defaults)  # as ED-318 sets
    yield plain, defaults


def _limits(zone: Record) -> tuple[list[Limit], list[Limit]]:
    parts = list(_parts(zone))
    floors, tops = ([limit for part in parts for limit in _side_limits(side, *part)] for side in _SIDES)
    # A bare number that only repeats a full statement, as `lowerMeters` does, adds no doubt.
    return _without_echoes(floors), _without_echoes(tops)


def _without_echoes(limits: list[Limit]) -> list[Limit]:
    sure = [height.metres for limit in limits if not limit.doubt for height in limit.heights]

    def is_echo(limit: Limit) -> bool:
        return bool(limit.doubt and limit.heights) and any(
            abs(min(limit.heights[0].metres, 9999) - min(metres, 9999)) <= 1 for metres in sure
        )

    return [limit for limit in limits if not is_echo(limit)]


def _side_limits(side: Side, record: Record, defaults: Defaults | None) -> list[Limit]:
    is_openaip = any(_letters(key).endswith("referencedatum") for key in record)
    values: list[tuple[_Field, Any]] = []
    beside: dict[tuple[Side | None, str], list[Any]] = {}
    for key, cell in record.items():
        if (field := _field(key)) is None or field.side not in (side, None):
            continue
        role = field.role or (
            "unit" if meaning(cell, UNITS) else "reference" if meaning(cell, REFERENCES) else ""
        )
        if role in ("unit", "reference"):
            beside.setdefault((field.side, role), []).append(_openaip(role, cell) if is_openaip else cell)
        else:
            values.append((field, cell))
    units, references = (
        beside.get((side, role)) or beside.get((None, role), []) for role in ("unit", "reference")
    )
    return [
        read_limit(
            side,
            cell,
            [field.unit] if field.unit else units,
            [field.reference] if field.reference else references,
            defaults,
        )
        for field, cell in values
    ]


def _openaip(what: str, cell: Any) -> str:
    text = str(cell).removesuffix(".0")
    return OPENAIP[what].get(int(text), text) if text.isdecimal() else text


def _codes(fields: dict[str, list[Any]]) -> list[str]:
    """Give the leading type and the classes, and whatever other field is known to restrict."""
    is_openaip = "icaoclass" in fields

    def texts(keys: tuple[str, ...], what: str) -> list[str]:
        cells = [cell for key in keys for cell in fields.get(key, ())]
        items = [item for cell in cells for item in (cell if isinstance(cell, list) else [cell])]
        return [_openaip(what, item) if is_openaip else str(item) for item in items]

    leading = next((key for key in _TYPES if key in fields), "")
    # Outside a column of classes, a letter such as G could mean anything.
    types = [
        f"type {text}" if text.strip().upper() in tuple("ABCEFGW") else text
        for text in texts((leading,), "type")
    ]
    classes, others = texts(_CLASSES, "class"), texts((*_TYPES, *_TYPE_DETAILS), "type")
    if leading.startswith("restrictio"):
        classes, others = [], classes + others
    if "facility" in fields and "base" in fields:  # the FAA's layer of security restrictions
        others.append("national security")
    harmless = (volumes.UNKNOWN, volumes.FREE)
    return types + classes + [text for text in others if type_of(as_code(text)) not in harmless]


def _is_known(text: str) -> bool:
    return type_of(as_code(text)) != volumes.UNKNOWN or as_code(text) in CONTROLLED


def _records(value: Any) -> list[Record]:
    return [each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)]


def _texts(value: Any) -> list[str]:
    """Read a text or a list of them. Of translations, the English ones are kept if there are any."""
    if not isinstance(value, list | dict):
        return [] if value is None else list(filter(None, [" ".join(str(value).split())]))
    records = _records(value)
    english = [each for each in records if str(each.get("lang", each.get("language"))).lower()[:2] == "en"]
    plain = [each for each in value if isinstance(each, str)] if isinstance(value, list) else []
    written = [each.get("text", each.get("message")) for each in english or records]
    return [text for each in (*written, *plain) for text in _texts(each)]


def _text(value: Any) -> str | None:
    return next(iter(_texts(value)), None)


def _notice(zone: Record) -> str | None:
    """Join the zone's message and conditions, also from its extended properties."""
    records = [zone, *_records(zone.get("extendedProperties"))]
    cells = [cell for record in records for key, cell in record.items() if _letters(key) in _NOTICES]
    return " / ".join(dict.fromkeys(text for cell in cells for text in _texts(cell))) or None


def _authority(authorities: Any) -> str | None:
    """Name who authorises flights, or else who gives information."""
    ranked = sorted(_records(authorities), key=lambda each: each.get("purpose") != "AUTHORIZATION")
    return next(filter(None, (_text(each.get("name")) for each in ranked)), None)


def _times(fields: dict[str, list[Any]]) -> str | None:
    cells = [cell for key in _TIMES for cell in fields.get(key, ())]
    is_temporary = str(fields.get("permanent", [""])[0]).upper() in ("0", "NO", "FALSE")
    if is_temporary or any(isinstance(cell, str) for cell in cells):
        return "at certain times"
    periods = [period for cell in cells for period in _records(cell)]
    if any(str(period.get("permanent")).upper() in ("YES", "TRUE") for period in periods):
        return None
    starts, ends = (
        sorted(str(period[key])[:10] for period in periods if period.get(key))
        for key in ("startDateTime", "endDateTime")
    )
    words = [f"from {starts[0]}"] if starts else []
    if ends:
        words.append(f"until {ends[-1]}")
    if any(each.get("schedule") or each.get("dailyPeriod") for each in periods):
        words.append("at certain hours")
    return " ".join(words) or None
