"""Tell the user what the verdicts on zones rest on, and what would open a closed area."""

from __future__ import annotations

from collections.abc import Iterable
from textwrap import shorten

import shapely
from shapely.geometry.base import BaseGeometry

from emgrid_geo.base.notices import Rank
from emgrid_geo.base.record import warn
from emgrid_geo.base.spelling import option
from emgrid_geo.city.geozones import verdicts
from emgrid_geo.city.geozones.verdicts import Ruling
from emgrid_geo.city.obstacles.rules import FlightRules

_MOST_NAMES = 5
_LONGEST_NOTICE = 240
_WHOLE_SHARE = 0.99
"""Zones that cover this share of the area leave nowhere to fly."""
_TELLING_SHARE = 0.5
"""Zones that cover less are not why an area is closed."""


def warn_of_zones(rulings: list[Ruling], altitude: float) -> None:
    """Warn of what was unclear in the zones, and of what they close or leave open by an assumption."""
    every = [ruling.volume for ruling in rulings]
    free = [ruling.volume for ruling in rulings if ruling.verdict == verdicts.FREE]
    binding = [ruling.volume for ruling in rulings if ruling.verdict != verdicts.FREE]
    blocking = [ruling for ruling in rulings if not ruling.closed.is_empty]
    if noted := [each for each in free if each.notice]:
        quoted = _named(f'{each.name} ("{shorten(str(each.notice), _LONGEST_NOTICE)}")' for each in noted)
        warn(
            f"Routes may enter zones that are marked NO_RESTRICTION, but their message may hold a ban: "
            f"{quoted}. To keep out of one, give it as {option('no_fly')}.",
            Rank.DECISIVE,
        )
    if doubtful := [each for each in every if each.doubts]:
        opening = "What is unclear in a zone is taken in its strictest sense"
        warn(
            f"{opening}: {_named(_with(each.name, each.doubts) for each in doubtful)}.",
            Rank.DECISIVE,
            brief=f"{opening}: {_named(each.name for each in doubtful)}.",
        )
    # An assumption cannot have opened a zone that blocks.
    passed = [ruling.volume for ruling in rulings if ruling.verdict not in (verdicts.BLOCKS, verdicts.FREE)]
    if assumed := [_with(each.name, each.assumptions) for each in passed if each.assumptions]:
        warn(f"What a zone's limits leave unsaid is read as its format prescribes: {_named(assumed)}.")
    if timed := [each.name for each in binding if each.times]:
        warn(f"Zones that are limited in time count as active at all times: {_named(timed)}.")
    if unplaced := [ruling.volume.name for ruling in blocking if ruling.needs_terrain]:
        warn(
            "Without terrain, flights cannot be placed against limits above sea level, so these zones block "
            f"at every height: {_named(unplaced)}. Give {option('terrain')} to fly under or over them."
        )
    if asking := [ruling.volume.name for ruling in blocking if _can_be_asked_for(ruling)]:
        warn(
            f"Zones that need an authorisation or set conditions are closed: {_named(asking)}. With "
            f"{option('authorised', True)}, routes may enter them, and each lists what it needs."
        )
    if low := list(filter(_has_room_below, blocking)):
        highest = max(ruling.limits.floor for ruling in low)
        warn(
            f"Flights at {altitude:g} m have no room under {_named(ruling.volume.name for ruling in low)}, "
            f"so they go round. A lower {option('altitude')} may pass: the highest of these limits is "
            f"{highest:.4g} m above ground."
        )


def explain_closure(rulings: list[Ruling], area: BaseGeometry, rules: FlightRules) -> str:
    """Name the zones that close an area. Only options that could open it are advised."""
    covers = {
        ruling: ruling.closed.intersection(area) for ruling in rulings if ruling.closed.intersects(area)
    }
    closing = sorted(covers, key=lambda ruling: -covers[ruling].area)
    firm = [ruling for ruling in closing if not _remedies([ruling], rules)]
    nothing = f"Nothing in the area is flyable at {rules.altitude:g} m"
    if shapely.union_all(list(covers.values())).area < _TELLING_SHARE * area.area:
        return (
            f"{nothing}, although the {option('geozones')} leave most of it open. Check {option('no_fly')}, "
            f"{option('border')} and {option('zones')}, or try a higher {option('altitude')}."
        )
    opening = f"{nothing}. It is closed by"
    is_hopeless = shapely.union_all([covers[ruling] for ruling in firm]).area >= _WHOLE_SHARE * area.area
    if not is_hopeless and (remedies := _remedies(closing, rules)):
        return f"{opening} {_named(map(_described, closing))}. {' '.join(remedies)}"
    if any(ruling.volume.doubts for ruling in firm):
        remedy = "Correct what is unclear in the file, or choose another area."
    else:
        remedy = "Choose another area, or remove from the file what does not apply to your flights."
    return f"{opening} {_named(map(_described, firm))}, which no option opens. {remedy}"


def _remedies(rulings: list[Ruling], rules: FlightRules) -> list[str]:
    remedies = []
    if asking := [ruling.volume.name for ruling in rulings if _can_be_asked_for(ruling)]:
        remedies.append(f"With {option('authorised', True)}, routes may enter {_named(asking)}.")
    if low := list(filter(_has_room_below, rulings)):
        floor = min(rules.altitude, *(ruling.limits.floor for ruling in low))
        names = _named(ruling.volume.name for ruling in low)
        remedies.append(f"An {option('altitude')} some way below {floor:.4g} m passes under {names}.")
    raised = [
        each for each in rulings if each.volume.lower.reference != "ground" and each.volume.lower.metres > 0
    ]
    if unplaced := [ruling.volume.name for ruling in raised if ruling.needs_terrain]:
        remedies.append(f"With {option('terrain')}, flights may pass under {_named(unplaced)}.")
    if near := [ruling.volume.name for ruling in raised if not ruling.limits.floor_is_relative]:
        remedies.append(f"A lower {option('altitude')} may pass under {_named(near)}.")
    return remedies


def _can_be_asked_for(ruling: Ruling) -> bool:
    return ruling.volume.type in verdicts.NEED_PERMISSION


def _has_room_below(ruling: Ruling) -> bool:
    return ruling.limits.floor_is_relative and ruling.limits.floor > 0


def _described(ruling: Ruling) -> str:
    volume = ruling.volume
    facts = [f"{volume.type.replace('_', ' ')}, {volume.limits}", volume.times, *volume.doubts]
    return _with(volume.name, filter(None, facts))


def _with(name: str, remarks: Iterable[str]) -> str:
    return f"{name} ({'; '.join(remarks)})"


def _named(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f"; and {len(distinct) - _MOST_NAMES:,} more" if len(distinct) > _MOST_NAMES else ""
    return "; ".join(distinct[:_MOST_NAMES]) + more
