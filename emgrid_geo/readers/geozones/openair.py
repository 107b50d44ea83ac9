"""Read airspace in the OpenAir text format, with Naviter's extensions for types and activation times."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from emgrid_geo.readers.geozones.limits import Defaults, read_limit
from emgrid_geo.readers.geozones.openair_outlines import Pen
from emgrid_geo.readers.geozones.strictest import Statements

_HEADER = ("AC", "AY", "AN", "AL", "AH")
_GEOMETRY = ("V", "DP", "DA", "DB", "DC", "DY")
_TERRAIN = ("TO", "TC")
"""These open a drawing of terrain, which is no airspace."""
_COLOURS = ("SB", "SP")
_SCHEDULES = ("AP", "AP!", "AW", "TW")
_HARMLESS = ("AA", "AD", "AF", "AG", "AI", "AM", "AR", "AT", "AX", *_COLOURS, *_SCHEDULES)
_RECORD = re.compile(r"([A-Z]{1,2}!?)(?:[\s:]+|(?=\d)|$)(.*)", re.IGNORECASE)
_LIKE_GEOMETRY = re.compile(r"\d[\s'\"°]*[NS]\W*\d.*[EW]|^V\W*[XDW]\s*=|^D\w?\W+\d", re.IGNORECASE)
_DEFAULTS = Defaults(unit="ft", reference="sea")


class _Line(NamedTuple):
    number: int
    record: str
    """It is "?" for a line that is not understood, and "D?" if such a line looks like geometry."""
    text: str

    @property
    def is_geometry(self) -> bool:
        return self.record in (*_GEOMETRY, "D?")


@dataclass
class _Airspace:
    lines: list[_Line] = field(default_factory=list)
    disputed: list[_Line] = field(default_factory=list)
    """Lines that could as well belong to its neighbour."""
    doubts: list[str] = field(default_factory=list)

    def texts(self, *records: str) -> list[str]:
        return [line.text for line in self.lines if line.record in records]

    @property
    def is_airspace(self) -> bool:
        """False for a title, a drawing of terrain, or a class that only sets its colours."""
        has_outline = any(line.is_geometry for line in self.lines)
        if self.texts(*_TERRAIN) and not self.texts(*_HEADER):
            return False
        return has_outline or bool(self.texts("AN", "AL", "AH"))


def read_openair(text: str) -> list[Statements]:
    """Read each airspace of an OpenAir file."""
    airspaces = [_Airspace()]
    runs = [list(run) for _, run in groupby(_lines(text), lambda line: line.is_geometry)]
    for run in runs:
        if run[0].is_geometry:
            airspaces[-1].lines += run
        else:
            _add_header(airspaces, run, is_last=run is runs[-1])
    return [_statements(each) for each in airspaces if each.is_airspace]


def _lines(text: str) -> list[_Line]:
    lines = []
    for number, written in enumerate(text.splitlines(), start=1):
        line = written.strip().strip("\x1a\ufeff")
        if not line or line.startswith(("*", "#", ";", "//")):
            continue
        found = _RECORD.fullmatch(line)
        record, rest = (found[1].upper(), found[2]) if found else ("?", line)
        if record not in (*_HEADER, *_GEOMETRY, *_TERRAIN, *_HARMLESS):
            record = "D?" if _LIKE_GEOMETRY.search(line) else "?"
        lines.append(_Line(number, record, rest if record == "AN" else re.split(r"\*|;|//", rest)[0].strip()))
    return lines


def _add_header(airspaces: list[_Airspace], run: list[_Line], *, is_last: bool) -> None:
    """Share out the lines between two outlines. An airspace should begin with `AC`, but not all do."""
    earlier = airspaces[-1]
    starts = [place for place, line in enumerate(run) if line.record in ("AC", *_TERRAIN)]
    if not starts:
        repeated = [line for line in run if line.record in _HEADER and earlier.texts(line.record)]
        is_new = len(repeated) > 1 or any(
            line.record == "AN" and line.text not in earlier.texts("AN") for line in repeated
        )
        if is_new or (earlier.texts(*_TERRAIN) and any(line.record in _HEADER for line in run)):
            airspaces.append(_Airspace(doubts=[f"it does not begin with AC on line {run[0].number}"]))
        elif not is_last and earlier.lines and any(line.record in _HEADER for line in run):
            earlier.doubts.append(f"line {run[0].number} stands within its outline")
        airspaces[-1].lines += run
        return
    first = len(airspaces)
    for place, line in enumerate(run[starts[0] :], start=starts[0]):
        # A second class ahead of the name belongs to the same airspace.
        if place == starts[0] or (place in starts and airspaces[-1].texts("AN", *_TERRAIN, *_COLOURS)):
            airspaces.append(_Airspace())
        airspaces[-1].lines.append(line)
    for line in run[: starts[0]]:
        _add_stray(line, earlier, airspaces[first])


def _add_stray(line: _Line, earlier: _Airspace, later: _Airspace) -> None:
    """Give a line between an outline and the next `AC` to the airspace that lacks it, or else to both."""
    if line.record not in _HEADER:
        earlier.lines.append(line)
        return
    rivals = [each for each in (earlier, later) if each.texts(*_HEADER)]
    owners = [each for each in rivals if not each.texts(line.record)] or rivals
    # Some files put the limits after every outline. Only a type may be missing from an airspace for good.
    if len(owners) == 1 or (line.record != "AY" and not earlier.texts(line.record)):
        (owners or [later])[0].lines.append(line)
        return
    for owner in owners:
        owner.disputed.append(line)
        owner.doubts.append(f"line {line.number} could belong to it or to its neighbour")


def _statements(airspace: _Airspace) -> Statements:
    airspace.lines += airspace.disputed
    pen, unread = Pen(), []
    for line in (line for line in airspace.lines if line.is_geometry):
        try:
            pen.follow(line.record, line.text.upper())
        except (ValueError, OverflowError):
            unread.append(f"line {line.number}")
    floors, tops = airspace.texts("AL"), airspace.texts("AH")
    doubts = [*airspace.doubts, *pen.doubts()]
    doubts += [f"line {line.number} is not understood" for line in airspace.lines if line.record == "?"][:1]
    doubts += [f"it states no {side}" for side, texts in (("floor", floors), ("top", tops)) if not texts]
    return Statements(
        name=next(filter(None, airspace.texts("AN")), f"the airspace on line {airspace.lines[0].number}"),
        shape=pen.shape(),
        unread_outline=next(iter(unread), None),
        circle=pen.circle,
        floors=[read_limit("floor", text, defaults=_DEFAULTS) for text in floors],
        tops=[read_limit("top", text, defaults=_DEFAULTS) for text in tops],
        codes=airspace.texts("AC", "AY"),
        times=_times(airspace.texts("AA")) or ("at certain times" if airspace.texts(*_SCHEDULES) else None),
        authority=next(filter(None, airspace.texts("AG")), None),
        doubts=doubts,
    )


def _times(periods: list[str]) -> str | None:
    phrases = [
        " ".join(
            f"{word} {time}" for word, time in zip(("from", "until"), times, strict=False) if time != "NONE"
        )
        for times in (period.upper().split("/") for period in periods)
    ]
    return ", ".join(phrase or "when announced" for phrase in phrases) or None
