"""The project's print layout: an A4 page with the map, its scale and credit, the totals and a legend."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from uuid import NAMESPACE_OID, uuid5
from xml.etree.ElementTree import Element, SubElement

from emgrid_geo.base.text import printable
from emgrid_geo.export.qgis.qml import FACES, FONTS, add_options, text_style
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Bounds
from emgrid_geo.maps.scene.surfaces import round_levels

WARNING = "Warning"
"""The name of a fact that may change a decision, and stands out."""

# QGIS's numbers for the kinds of item.
_PAGE, _MAP, _LABEL, _LEGEND, _SCALE_BAR = 65638, 65639, 65641, 65642, 65646
# Millimetres.
_A4, _MARGIN, _GAP = (210, 297), 10, 6
_PANEL_WIDTH, _FACT_NAME_WIDTH, _TITLE_HEIGHT = 86, 26, 11
_FOOT_WIDTH, _SCALE_WIDTH = 165, 52
_LINE_HEIGHT, _LEGEND_PITCH, _TALLEST_LEGEND = 3.1, 4.3, 125
_WIDE, _NARROW = 1.25, 0.52
"""A map that is wider or narrower than this, for its height, is better off on an upright page."""
_POINTS = 7
_LETTER_WIDTH = 1.42
"""At that size, in the widest font that may stand in for ours."""

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class PageText:
    """What the page says. `depots` names each depot in the legend, where each has a colour of its own."""

    title: str
    facts: Sequence[tuple[str, str]]
    credit: str
    depots: Sequence[str]


@dataclass(frozen=True)
class LegendEntry:
    """A layer's node in a layer tree, and the wording of those of its rules that are printed, by number."""

    name: str
    node: Element
    lines: Mapping[int, str]


def print_layout(crs: Element, extent: Bounds, legend: Sequence[LegendEntry], text: PageText) -> Element:
    """Lay the page out round a map of `extent` in `crs`. The text stands beside it, or below a wide one."""
    shape = (extent[2] - extent[0]) / (extent[3] - extent[1])
    is_wide = shape > _WIDE
    page = _A4 if is_wide or shape < _NARROW else _A4[::-1]
    right, bottom = page[0] - _MARGIN, page[1] - _MARGIN
    panel = right - _PANEL_WIDTH
    left = _MARGIN if is_wide else panel
    layout = Element("Layout", name=text.title, units="mm", printResolution="300")
    _item(SubElement(layout, "PageCollection"), _PAGE, "page", (0, 0, *page)).set("background", "true")
    _label(layout, "title", (left, _MARGIN - 1, _PANEL_WIDTH, _TITLE_HEIGHT), text.title, 16, is_bold=True)

    top = _MARGIN + _TITLE_HEIGHT if is_wide else _MARGIN
    room = (_MARGIN, top, (right if is_wide else panel - _GAP) - _MARGIN, bottom - top)
    map_box, foot = _fit_map(room, shape, text.credit)
    _add_map(layout, map_box, crs, extent)
    _add_foot(layout, foot, (extent[2] - extent[0]) / map_box[2], text.credit)

    lines = {entry.node: entry.lines for entry in legend}
    if legend and legend[0].name == "depots":
        lines[legend[0].node] = dict(sorted({**legend[0].lines, **dict(enumerate(text.depots))}.items()))
    count = max(1, sum(map(len, lines.values())))
    if is_wide:
        start = foot[1] + foot[3] + _GAP / 2
        _add_facts(layout, text.facts, left, start, bottom)
    else:
        kept = min(count * _LEGEND_PITCH, _TALLEST_LEGEND) + _GAP
        start = _add_facts(layout, text.facts, left, _MARGIN + _TITLE_HEIGHT, bottom - kept) + _GAP / 2
    pitch = min(_LEGEND_PITCH, (bottom - start) / count)
    _add_legend(layout, (panel, start, _PANEL_WIDTH, bottom - start), lines, pitch)
    return layout


def _fit_map(room: Box, shape: float, credit: str) -> tuple[Box, Box]:
    """Place the largest map with this ratio of width to height, over a foot that can hold the credit."""
    left, top, room_width, room_height = room
    least_foot_width = min(room_width, _FOOT_WIDTH)
    credit_lines = len(textwrap.wrap(credit, int((least_foot_width - _SCALE_WIDTH) / _LETTER_WIDTH)))
    foot_height = max(3, credit_lines) * 0.85 * _LINE_HEIGHT
    width = min(room_width, (room_height - foot_height - 2) * shape)
    height, foot_width = width / shape, max(width, least_foot_width)
    foot = (left + (room_width - foot_width) / 2, top + height + 2, foot_width, foot_height)
    return (left + (room_width - width) / 2, top, width, height), foot


def _add_map(layout: Element, box: Box, crs: Element, extent: Bounds) -> None:
    item = _item(layout, _MAP, "map", box)
    item.attrib |= {"frame": "true", "background": "true", "outlineWidthM": "0.2,mm", "labelMargin": "1,mm"}
    _add_colour(item, "FrameColor", palette.MUTED_INK)
    _add_colour(item, "BackgroundColor", palette.PAPER)
    SubElement(item, "crs").append(crs)
    SubElement(item, "Extent", dict(zip(("xmin", "ymin", "xmax", "ymax"), map(str, extent), strict=True)))


def _add_foot(layout: Element, box: Box, metres_per_mm: float, credit: str) -> None:
    """Put a scale bar on the left of the box, and the credit on its right."""
    left, top, width, height = box
    _label(
        layout,
        "credit",
        (left + _SCALE_WIDTH, top, width - _SCALE_WIDTH, height),
        credit,
        6,
        palette.MUTED_INK,
    ).set("halign", "2")
    segment = round_levels(0, 40 * metres_per_mm, 5)[0]
    unit, metres = ("km", 1000) if segment >= 1000 else ("m", 1)
    item = _item(layout, _SCALE_BAR, "scale", (left, top, _SCALE_WIDTH, height))
    item.attrib |= {
        "mapUuid": _uuid("map"),
        "style": "Line Ticks Up",
        "unitType": "meters",
        "unitLabel": unit,
    }
    item.attrib |= {"numSegments": "2", "numSegmentsLeft": "0", "numUnitsPerSegment": f"{segment:g}"}
    item.attrib |= {"numMapUnitsPerScaleBarUnit": str(metres), "height": "1.5", "labelBarSpace": "1"}
    item.attrib |= {"boxContentSpace": "0", "outlineWidth": "0.25"}
    item.append(text_style(_POINTS, palette.INK))


def _add_facts(
    layout: Element, facts: Sequence[tuple[str, str]], left: float, top: float, bottom: float
) -> float:
    """List as many of the facts as fit, say so if any are left out, and give the height at which they end."""
    widths = (_FACT_NAME_WIDTH, _PANEL_WIDTH - _FACT_NAME_WIDTH)
    for number, (name, value) in enumerate(facts, 1):
        cells = zip((name, value), widths, strict=True)
        lines = max(len(textwrap.wrap(cell, int(width / _LETTER_WIDTH))) for cell, width in cells)
        height = lines * _LINE_HEIGHT + 1
        kept = _LINE_HEIGHT if number < len(facts) else 0
        if top + height + kept > bottom:
            rest = "summary.json has all figures and warnings."
            _label(layout, "more", (left, top, _PANEL_WIDTH, _LINE_HEIGHT), rest, _POINTS, palette.MUTED_INK)
            return top + _LINE_HEIGHT
        colour = palette.WARNING if name == WARNING else palette.MUTED_INK
        _label(layout, f"name {number}", (left, top, widths[0], height), name, _POINTS, colour)
        _label(layout, f"value {number}", (left + widths[0], top, widths[1], height), value, _POINTS)
        top += height
    return top


def _add_legend(layout: Element, box: Box, nodes: Mapping[Element, Mapping[int, str]], pitch: float) -> None:
    item = _item(layout, _LEGEND, "legend", box)
    item.attrib |= {"map_uuid": _uuid("map"), "title": "", "boxSpace": "0", "fontColor": palette.INK}
    item.attrib |= {
        "symbolWidth": "7",
        "symbolHeight": f"{0.65 * pitch:.2f}",
        "maxSymbolSize": f"{0.65 * pitch:.2f}",
    }
    styles, points = SubElement(item, "styles"), min(_POINTS, round(1.85 * pitch, 1))
    spacing = {
        "subgroup": {},
        "symbol": {"marginTop": f"{0.33 * pitch:.2f}"},
        "symbolLabel": {"marginLeft": "2"},
    }
    for name, margins in spacing.items():
        SubElement(SubElement(styles, "style", margins, name=name), "styleFont", _font(points))
    tree, letters = SubElement(item, "layer-tree-group"), int((_PANEL_WIDTH - 9) / _LETTER_WIDTH)
    for node, lines in nodes.items():
        options = {"legend/title-style": "hidden", "legend/node-order": ",".join(map(str, lines))}
        for number, line in lines.items():
            options[f"legend/label-{number}"] = _literal(
                line if len(line) <= letters else f"{line[: letters - 1]}…"
            )
        add_options(SubElement(node, "customproperties"), options)
        tree.append(node)


def _label(
    layout: Element,
    name: str,
    box: Box,
    text: str,
    points: float,
    colour: str = palette.INK,
    is_bold: bool = False,
) -> Element:
    item = _item(layout, _LABEL, name, box)
    item.attrib |= {
        "labelText": _literal(text),
        "halign": "1",
        "valign": "32",
        "marginX": "0",
        "marginY": "0",
    }
    SubElement(item, "LabelFont", _font(points, is_bold))
    _add_colour(item, "FontColor", colour)
    return item


def _item(parent: Element, kind: int, name: str, box: Box) -> Element:
    position, size = (f"{first:.2f},{second:.2f},mm" for first, second in (box[:2], box[2:]))
    place = {"position": position, "positionOnPage": position, "size": size, "zValue": str(len(parent))}
    look = {"visibility": "1", "frame": "false", "background": "false", "opacity": "1"}
    item = SubElement(parent, "LayoutItem", place | look, type=str(kind), id=name, uuid=_uuid(name))
    SubElement(item, "LayoutObject")
    return item


def _add_colour(item: Element, tag: str, colour: str) -> None:
    red, green, blue = map(str, bytes.fromhex(colour[1:]))
    SubElement(item, tag, red=red, green=green, blue=blue, alpha="255")


def _font(points: float, is_bold: bool = False) -> dict[str, str]:
    description = f"{FONTS[0]},{points},-1,5,{75 if is_bold else 50},0,0,0,0,0"
    return {"description": description, "style": FACES[is_bold, False]}


def _uuid(name: str) -> str:
    return f"{{{uuid5(NAMESPACE_OID, name)}}}"


def _literal(text: str) -> str:
    """QGIS evaluates whatever stands between "[%" and "%]", and XML has no control characters."""
    return printable(text).replace("[%", "[\N{ZERO WIDTH SPACE}%")
