"""QGIS's style format. Symbols are lists of symbol layers, and sizes are millimetres."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from emgrid_geo.maps import palette

SymbolLayer: TypeAlias = tuple[str, dict[str, object]]

_SYMBOL_TYPES = ("marker", "line", "fill")


@dataclass(frozen=True)
class Rule:
    """A line of the legend. `where` is a QGIS expression; an empty one matches every feature."""

    label: str
    where: str
    symbol: Sequence[SymbolLayer]


def marker(shape: str, colour: str, size: float, edge: str = palette.HALO, width: float = 0.2) -> SymbolLayer:
    outline = {"outline_color": _rgba(edge), "outline_width": width, "outline_style": _pen(width)}
    return "SimpleMarker", {"name": shape, "color": _rgba(colour), "size": size, **outline}


def line(colour: str, width: float, pen: str = "solid", opacity: float = 1) -> SymbolLayer:
    stroke = {"line_color": _rgba(colour, opacity), "line_width": width, "line_style": pen}
    return "SimpleLine", {**stroke, "capstyle": "flat", "joinstyle": "round"}


def fill(colour: str, opacity: float = 1, brush: str = "solid", width: float = 0) -> SymbolLayer:
    outline = {"outline_color": _rgba(colour), "outline_width": width, "outline_style": _pen(width)}
    return "SimpleFill", {"color": _rgba(colour, opacity), "style": brush, **outline}


def qml_document(dimension: int, rules: Sequence[Rule], *, label: str = "", title: str = "") -> str:
    """A style whose later rules draw on top. `label` and `title` are expressions that name a feature."""
    root = Element("qgis", version="3.22.0", labelsEnabled=str(int(bool(label))))
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", symbollevels="1")
    tree, symbols = SubElement(renderer, "rules", key="root"), SubElement(renderer, "symbols")
    for number, rule in enumerate(rules):
        name = str(number)
        SubElement(tree, "rule", key=f"rule{name}", symbol=name, label=rule.label, filter=rule.where)
        symbol = SubElement(symbols, "symbol", name=name, type=_SYMBOL_TYPES[dimension], alpha="1")
        for kind, options in rule.symbol:
            part = SubElement(symbol, "layer", {"class": kind, "enabled": "1", "pass": name})
            values = SubElement(part, "Option", type="Map")
            for key, value in options.items():
                SubElement(values, "Option", name=key, type="QString", value=str(value))
    if label:
        _add_labels(root, label)
    if title:
        SubElement(root, "previewExpression").text = title
    indent(root)
    return f"<!DOCTYPE qgis>\n{tostring(root, encoding='unicode')}\n"


def _add_labels(root: Element, expression: str) -> None:
    settings = SubElement(SubElement(root, "labeling", type="simple"), "settings")
    font = {"fontSize": "9", "fontWeight": "75", "textColor": _rgba(palette.INK), "allowHtml": "0"}
    text = SubElement(settings, "text-style", font, fieldName=expression, isExpression="1")
    SubElement(text, "text-buffer", bufferDraw="1", bufferSize="0.9", bufferColor=_rgba(palette.HALO))
    SubElement(settings, "placement", placement="6", dist="3", distUnits="MM", priority="10")
    SubElement(settings, "rendering", drawLabels="1")


def _rgba(colour: str, opacity: float = 1) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), round(255 * opacity)]))


def _pen(width: float) -> str:
    return "solid" if width else "no"
