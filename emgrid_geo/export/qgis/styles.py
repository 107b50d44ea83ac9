"""How each layer looks in QGIS, after the web map. A style never holds the user's text."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.text import counted
from emgrid_geo.export.qgis.qml import Labels, LayerStyle, Rule, Stroke, fill, hatch, line, marker
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene.marks import Key, Scene
from emgrid_geo.maps.scene.model_groups import GEOZONE_TITLES

_CROWD = 1_500
"""More points than this are drawn smaller."""
_MM_PER_PIXEL = 0.22
_MAIN_STREET = "\"highway\" IN ('motorway', 'trunk', 'primary', 'secondary')"
_LOCAL_STREET = "\"highway\" IN ('tertiary', 'residential', 'unclassified', 'living_street', 'pedestrian')"
_PLAIN = (marker("circle", palette.GRID, 1.5), line(palette.GRID, 0.3), fill(palette.GRID, 0.3, width=0.2))


@dataclass(frozen=True)
class Theme:
    """What the styles of one result share: each depot's colour by its number, and what the plan calls for."""

    colours: Mapping[int, str]
    is_overview: bool
    has_unchecked_routes: bool
    density_keys: Sequence[Key]

    @classmethod
    def of(cls, tables: Mapping[str, GeoDataFrame], scene: Scene) -> Theme:
        numbered = [tables[name]["depot"].dropna() for name in ("routes", "customers") if name in tables]
        colours = {int(number): palette.depot_colour(number) for each in numbered for number in each.unique()}
        if len(depots := tables.get("depots", GeoDataFrame())):
            chosen = palette.depot_colours(shapely.get_coordinates(depots.geometry.to_numpy()))
            colours |= dict(zip(depots["depot"].tolist(), chosen, strict=True))
        return cls(
            dict(sorted(colours.items())) or {1: palette.DEPOTS[0]},
            is_overview="service_areas" in tables,
            has_unchecked_routes="routes" in tables and _holds(tables["routes"], "check", "unchecked"),
            density_keys=[key for group in scene.groups if group.name == "density" for key in group.keys],
        )

    @property
    def key_colour(self) -> str:
        """The colour in the legend of what takes its depot's."""
        return next(iter(self.colours.values())) if len(self.colours) == 1 else palette.MUTED_INK

    @property
    def colour_of_feature(self) -> str:
        pairs = ", ".join(f"'{number}', '{colour}'" for number, colour in self.colours.items())
        return f'map_get(map({pairs}), to_string("depot"))'

    def rules_by_depot(self, symbol: Callable[[str], list[Stroke]], printed: str) -> list[Rule]:
        """Make a rule for each depot, or for each colour once they repeat. Only the first is printed."""
        sharing = defaultdict(list)
        for number, colour in self.colours.items():
            sharing[colour].append(str(number))
        return [
            Rule(
                f"Depot{'s' * (len(numbers) > 1)} {', '.join(numbers[:3])}{', …' * (len(numbers) > 3)}",
                f'"depot" IN ({", ".join(numbers)})',
                symbol(colour),
                printed=position == 0 and printed,
            )
            for position, (colour, numbers) in enumerate(sharing.items())
        ]


def layer_style(name: str, table: GeoDataFrame, dimension: int, theme: Theme) -> LayerStyle:
    """Style a layer by its name. Rules for what the table does not hold are left out of the legend."""
    if name in _BY_CONTENT:
        return _BY_CONTENT[name](table, theme)
    return _FIXED.get(name) or LayerStyle([Rule("", "", [_PLAIN[dimension]], printed=False)])


def _holds(table: GeoDataFrame, column: str, value: object) -> bool:
    return column in table and bool((table[column] == value).any())


def _by_value(table: GeoDataFrame, column: str, keys: Mapping[str, tuple[str, list[Stroke]]]) -> list[Rule]:
    return [
        Rule(label, f"\"{column}\" = '{value}'", symbol)
        for value, (label, symbol) in keys.items()
        if _holds(table, column, value)
    ]


def _depots(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    size = 5.0 if len(table) <= 12 else 3.6

    def symbol(colour: str) -> list[Stroke]:
        return [
            marker("diamond", palette.HALO, size + 1.2),
            marker("diamond", colour, size, palette.INK, 0.3),
        ]

    rules = theme.rules_by_depot(symbol, "Depot")
    if _holds(table, "existing", True):
        rules.append(Rule("Already built", '"existing"', [marker("square", palette.HALO, 1.5, palette.INK)]))
    name = '"label"' if "label" in table else "'Depot ' || \"depot\""
    text = name if "label" in table or len(table) <= 12 else '"depot"'
    labels = Labels(text, points=7 if "label" in table else 9, priority=10, is_bold=True)
    return LayerStyle(rules, labels, name)


def _customers(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    is_crowd = len(table) > _CROWD or theme.is_overview

    def sized(stroke: Stroke, far: float) -> Stroke:
        """Shrink a crowd's symbols to dots until the reader zooms in."""
        if not is_crowd:
            return stroke
        size = f"scale_linear(@map_scale, 3000, 20000, {stroke.options['size']}, {far})"
        width = f"if(@map_scale < 8000, {stroke.options['outline_width']}, 0)"
        return stroke.varying(size=size, outlineWidth=width)

    def dot(colour: str) -> list[Stroke]:
        return [sized(marker("circle", colour, 1.6, width=0 if is_crowd else 0.2), 0.3)]

    rules = theme.rules_by_depot(dot, "Customer" + ", in its depot's colour" * (len(theme.colours) > 1))
    if _holds(table, "in_time", False):
        late = sized(marker("triangle", palette.HALO, 2.3, palette.LATE, 0.3), 0.5)
        rules = [replace(rule, where=f'{rule.where} AND "in_time" IS NOT FALSE') for rule in rules]
        rules.append(Rule("Reached late", '"status" = \'served\' AND NOT "in_time"', [late]))
    if (table["status"] != "served").any():
        cross = sized(marker("cross2", palette.UNSERVED, 2.2, palette.UNSERVED, 0.4), 0.7)
        rules.append(Rule("Not served", "\"status\" <> 'served'", [cross]))
    return LayerStyle(rules, feature_name='"label"')


def _routes(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    rules = theme.rules_by_depot(lambda colour: [line(colour, 0.45)], "Route")
    if "check" not in table and _holds(table, "conflict", True):  # a plan from before the route checks
        rules.append(Rule("In conflict", '"conflict"', _fault_symbols(theme, 0.45, "0.45")["conflict"][1]))
    rules += _by_value(table, "check", _fault_symbols(theme, 0.45, "0.45"))
    return LayerStyle(rules, feature_name="'To customer ' || \"customer\"")


def _traffic(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    most = int(table["deliveries"].to_numpy().max(initial=1))
    one, four = _MM_PER_PIXEL * palette.route_widths(np.array([1, 4]), most)
    width = f'{one:.3f} + {four - one:.5f} * (sqrt("deliveries") - 1)'
    rules, fewest = [], 1
    for count in sorted({1, round(most**0.5), most}):
        stroke = line(theme.key_colour, round(one + (four - one) * (count**0.5 - 1), 2))
        label = f"Route of {'up to ' * (count > fewest)}{counted(count, 'delivery', 'deliveries')}"
        symbol = [stroke.varying(outlineColor=theme.colour_of_feature, outlineWidth=width)]
        rules.append(Rule(label, f'"deliveries" >= {fewest} AND "deliveries" <= {count}', symbol))
        fewest = count + 1
    rules += _by_value(table, "check", _fault_symbols(theme, 0.7, "0.3" if theme.is_overview else width))
    if theme.is_overview:  # so many lines would hide the city, but a conflict must show
        rules = [replace(rule, is_on="'conflict'" in rule.where) for rule in rules]
    return LayerStyle(rules)


def _fault_symbols(theme: Theme, key_width: float, width: str) -> dict[str, tuple[str, list[Stroke]]]:
    """Give each fault a sign besides its colour. `width` is an expression, and `key_width` the legend's."""

    def stroke(colour: str, factor: float = 1, extra: float = 0, dash: tuple[float, ...] = ()) -> Stroke:
        wide = line(colour, round(key_width * factor + extra, 2), dash)
        return wide.varying(outlineWidth=f"({width}) * {factor} + {extra}")

    route = stroke(theme.key_colour).varying(outlineColor=theme.colour_of_feature)
    dots, dashes = stroke(palette.HALO, 0.5, 0.15, (0.5, 0.9)), stroke(palette.HALO, 0.35, dash=(0.7, 1.1))
    return {
        "unchecked": ("Unchecked", [route, dots]),
        "tight": ("Tight: nearer than the clearance", [stroke(palette.CHECKS["tight"], extra=0.8), route]),
        "conflict": ("In conflict", [stroke(palette.CONFLICT, extra=0.1), dashes]),
    }


def _service_areas(_: GeoDataFrame, theme: Theme) -> LayerStyle:
    colour = theme.colour_of_feature
    tint = fill(theme.key_colour, 0.1, width=0.3).varying(
        fillColor=f"set_color_part({colour}, 'alpha', 26)", outlineColor=colour
    )
    # The density of flights is a picture, which can have no legend of its own.
    keys = [
        Rule(label, "FALSE", [fill(theme.key_colour, look.opacity)]) for label, look in theme.density_keys
    ]
    return LayerStyle([Rule("Service area of a depot", "", [tint]), *keys])


def _time_bands(table: GeoDataFrame, _: Theme) -> LayerStyle:
    rules = [Rule("Line of equal flight time", 'NOT "is_promised"', [line(palette.INK, 0.2, (1, 0.5), 0.75)])]
    if _holds(table, "is_promised", True):
        rules.append(Rule("Reached in time", '"is_promised"', [line(palette.LATE, 0.5)]))
    return LayerStyle(rules, Labels("\"minutes\" || ' min'", priority=8))


def _site_costs(table: GeoDataFrame, _: Theme) -> LayerStyle:
    size = 1.4 if len(table) > _CROWD else 3.2
    classes = _classes("extra_percent", palette.HEAT_BREAKS_PERCENT, "%")
    return LayerStyle(
        [
            Rule(f"A depot here loses {label}", where, [marker("square", colour, size, palette.GRID, 0.1)])
            for (label, where), colour in zip(classes, palette.HEAT, strict=True)
        ]
    )


def _geozones(table: GeoDataFrame, _: Theme) -> LayerStyle:
    """Colour zones by type. Those that block are hatched, and those that leave the flight free are bare."""
    rules = []
    for kind, colour in reversed(palette.GEOZONES.items()):
        effects = {
            "no effect": (("above", "below", "free"), [fill(colour, 0, 0.25, pen="dash")]),
            "restricts": (("blocks_partly", "caps_height", "authorised"), [fill(colour, 0.08, 0.3)]),
            "blocks": (("blocks",), [hatch(colour), fill(colour, 0.1, 0.3)]),
        }
        for effect, (verdicts, symbol) in effects.items():
            if ((table["type"] == kind) & table["verdict"].isin(verdicts)).any():
                listed = ", ".join(f"'{verdict}'" for verdict in verdicts)
                where = f'"type" = \'{kind}\' AND "verdict" IN ({listed})'
                rules.append(Rule(f"{GEOZONE_TITLES[kind]}: {effect}", where, symbol))
    return LayerStyle(rules, Labels('"limits"', palette.MUTED_INK, priority=7), '"name"')


def _sides(table: GeoDataFrame, _: Theme) -> LayerStyle:
    keys = {
        "open": ("Open: straight flight", [fill(palette.OPEN, palette.ZONE_OPACITY)]),
        "urban": ("Urban: along streets", [fill(palette.URBAN, palette.ZONE_OPACITY)]),
    }
    return LayerStyle(_by_value(table, "side", keys))


def _border(table: GeoDataFrame, _: Theme) -> LayerStyle:
    keys = {
        "drawn": ("Border", [line(palette.BORDER, 0.35, (0.35, 0.7))]),
        "column": ("Border column", [line(palette.BORDER, 0.45, (2, 1))]),
    }
    return LayerStyle(_by_value(table, "kind", keys))


def _buildings(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    is_known = table["height_m"].notna()
    unknown = fill(palette.UNKNOWN_HEIGHT, width=0.1, edge=palette.HEIGHTS[1])
    rules = [Rule("Building of unknown height", '"height_m" IS NULL', [unknown], not is_known.all())]
    classes = _classes("height_m", palette.HEIGHT_BREAKS_M, " m")
    for (label, where), colour in zip(classes, palette.HEIGHTS, strict=True):
        is_key = bool(is_known.any()) and colour == palette.HEIGHTS[2]
        rules.append(Rule(label.capitalize(), where, [fill(colour)], is_key and "Building, darker if taller"))
    if theme.has_unchecked_routes:
        could_be_tall = ("Building that could be tall", [fill(palette.UNKNOWN, 0.45)])
        rules += _by_value(table, "height_source", {"unknown": could_be_tall})
    return LayerStyle(rules)


def _streets(*_: object) -> LayerStyle:
    def street(label: str, where: str, width: float) -> Rule:
        thinner = f"scale_linear(@map_scale, 10000, 50000, {width}, {width / 2})"
        stroke = line(palette.STREET, width).varying(outlineWidth=thinner)
        return Rule(label, f'NOT "tunnel" AND {where}', [stroke], printed=False)

    rules = [
        street("Lane", f"NOT ({_MAIN_STREET} OR {_LOCAL_STREET})", 0.18),
        street("Street", _LOCAL_STREET, 0.38),
        street("Main street", _MAIN_STREET, 0.6),
    ]
    has_room = f"@map_scale < if({_MAIN_STREET}, 30000, if({_LOCAL_STREET}, 7000, 2500))"
    name = f'if(NOT "tunnel" AND {has_room}, "name", NULL)'
    return LayerStyle(rules, Labels(name, palette.STREET_NAME, 6, priority=3, is_beside_line=True))


def _classes(column: str, breaks: tuple[int, ...], unit: str) -> list[tuple[str, str]]:
    floors = ["", *(f'"{column}" >= {value}' for value in breaks)]
    ceilings = [*(f'"{column}" < {value}' for value in breaks), ""]
    return [
        (name, " AND ".join(filter(None, limits)))
        for name, *limits in zip(palette.class_names(breaks, unit), floors, ceilings, strict=True)
    ]


def _single(label: str, *symbol: Stroke, printed: bool = True, labels: Labels | None = None) -> LayerStyle:
    return LayerStyle([Rule(label, "", symbol, printed)], labels)


_WATER_NAMES = Labels('"name"', palette.WATER_NAME, is_italic=True, priority=6)
_FIXED = {
    "parks": _single(
        "Park",
        fill(palette.PARK),
        printed=False,
        labels=Labels('"name"', palette.PARK_NAME, 6.5, 4, is_italic=True),
    ),
    "water": _single("Water", fill(palette.WATER), printed=False, labels=_WATER_NAMES),
    "waterways": _single("Waterway", line(palette.WATER, 0.5), printed=False, labels=_WATER_NAMES),
    "contours": _single(
        "Height above sea level",
        line(palette.CONTOUR, 0.15, opacity=0.6),
        labels=Labels("\"height_m\" || ' m'", palette.CONTOUR, 6, 2, is_italic=True),
    ),
    "area": _single("Area", fill(palette.AREA, 0, 0.2), printed=False),
    "grid": _single("Grid", line(palette.GRID, 0.15, opacity=0.6)),
    "vertices": LayerStyle(
        [
            Rule(
                "Vertex in the area",
                '"inside"',
                [marker("circle", palette.GRID, 0.7, width=0)],
                printed=False,
            )
        ]
    ),
    "corridors": _single("Flyable street", line(palette.CORRIDOR, 0.2, opacity=0.6)),
    "drop_links": _single("From a customer to its drop point", line(palette.MUTED_INK, 0.15, opacity=0.55)),
    "obstacles": _single("Obstacle", fill(palette.OBSTACLE, 0.1, 0.15)),
    "masts": _single("Mast, tower or chimney", marker("triangle", palette.INK, 1.6)),
    "wires": _single("Power line or cable", line(palette.OBSTACLE, 0.22, (1.8, 0.5, 0.3, 0.5))),
    "unmapped_land": _single("No building data", hatch(palette.UNKNOWN), fill(palette.UNKNOWN, 0.06, 0.2)),
    "no_fly": _single("No-fly zone", hatch(palette.NO_FLY), fill(palette.NO_FLY, 0.1, 0.3)),
}
_BY_CONTENT: dict[str, Callable[[GeoDataFrame, Theme], LayerStyle]] = {
    "depots": _depots,
    "customers": _customers,
    "routes": _routes,
    "traffic": _traffic,
    "service_areas": _service_areas,
    "time_bands": _time_bands,
    "site_costs": _site_costs,
    "geozones": _geozones,
    "zones": _sides,
    "border": _border,
    "buildings": _buildings,
    "streets": _streets,
}
