"""Give the features of each layer their looks from the scene's table. A style never holds the user's text."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely
from geopandas import GeoDataFrame

from emgrid_geo.base.text import counted
from emgrid_geo.export.qgis.qml import Labels, LayerStyle, Rule, Stroke
from emgrid_geo.export.qgis.symbols import MM_PER_PIXEL, lettering, symbol
from emgrid_geo.maps import palette
from emgrid_geo.maps.scene import looks
from emgrid_geo.maps.scene.marks import Key, Scene, Style

_PLAIN = (looks.VERTEX, looks.grid_line(0)[1], looks.OBSTACLE[1])
"""For a layer that has no style of its own, by its dimension."""
_MOST_DEPOTS_IN_A_LABEL = 3
_SINGLE_ROUTE_PX = 2.0
_KEY_ROUTE_PX = 3.0
_NAMED_BELOW_SCALES = (2_500, 7_000, 30_000)
"""A street's name is written only on a map that is closer than this, by the street's rank."""


@dataclass(frozen=True)
class Theme:
    """What the styles of one result share: each depot's colour by its number, and what the plan calls for."""

    colours: Mapping[int, str]
    is_overview: bool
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

    def rules_by_depot(self, look: Callable[[str], Style], printed: str) -> list[Rule]:
        """Make a rule for each depot, or for each colour once they repeat. Only the first is printed."""
        sharing = defaultdict(list)
        for number, colour in self.colours.items():
            sharing[colour].append(str(number))
        rules = [
            Rule(_depot_label(numbers), f'"depot" IN ({", ".join(numbers)})', symbol(look(colour)), False)
            for colour, numbers in sharing.items()
        ]
        return [replace(rules[0], printed=printed), *rules[1:]]

    def dot(self, customers: GeoDataFrame) -> Style:
        return looks.customer(len(customers), is_overview=self.is_overview)


def layer_style(name: str, table: GeoDataFrame, dimension: int, theme: Theme) -> LayerStyle:
    """Style a layer by its name. Rules for what the table does not hold are left out of the legend."""
    if name in _BY_CONTENT:
        return _BY_CONTENT[name](table, theme)
    return _FIXED.get(name) or _single(("", _PLAIN[dimension]), printed=False)


def _depot_label(numbers: list[str]) -> str:
    if len(numbers) == 1:
        return f"Depot {numbers[0]}"
    if len(numbers) > _MOST_DEPOTS_IN_A_LABEL:
        numbers = [*numbers[:_MOST_DEPOTS_IN_A_LABEL], "…"]
    return f"Depots {', '.join(numbers)}"


def _holds(table: GeoDataFrame, column: str, value: object) -> bool:
    return column in table and bool((table[column] == value).any())


def _rule(key: Key, where: str = "", printed: bool | str = True) -> Rule:
    return Rule(key[0], where, symbol(key[1]), printed)


def _single(key: Key, *, printed: bool = True, labels: Labels | None = None) -> LayerStyle:
    return LayerStyle([_rule(key, printed=printed)], labels)


def _by_value(table: GeoDataFrame, column: str, keys: Mapping[str, Key]) -> list[Rule]:
    return [
        _rule(key, f"\"{column}\" = '{value}'") for value, key in keys.items() if _holds(table, column, value)
    ]


def _by_class(table: GeoDataFrame, scale: looks.Scale) -> list[Rule]:
    """Make a rule for each class, and print those that occur."""
    floors = [f'"{scale.column}" IS NOT NULL', *(f'"{scale.column}" >= {value}' for value in scale.breaks)]
    ceilings = [*(f' AND "{scale.column}" < {value}' for value in scale.breaks), ""]
    present = set(scale.classes(table[scale.column].dropna().to_numpy(dtype=float)).tolist())
    return [
        _rule(key, floor + ceiling, number in present)
        for number, (key, floor, ceiling) in enumerate(zip(scale.keys, floors, ceilings, strict=True))
    ]


def _depots(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    rules = theme.rules_by_depot(lambda colour: looks.depot(colour, len(table)), "Depot")
    if _holds(table, "existing", True):
        inset = replace(looks.depot(palette.HALO, len(table), is_built=True), size=7, width=0.9)
        rules.append(_rule(("Already built", inset), '"existing"'))
    if "label" in table:
        return LayerStyle(rules, Labels('"label"', points=7, priority=10, is_bold=True), '"label"')
    name = "'Depot ' || \"depot\""
    text = name if len(table) <= looks.MOST_LARGE_DEPOTS else '"depot"'
    return LayerStyle(rules, Labels(text, points=9, priority=10, is_bold=True), name)


def _customers(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    dot = theme.dot(table)
    words = "Customer, in its depot's colour" if len(theme.colours) > 1 else "Customer"
    rules = theme.rules_by_depot(lambda colour: replace(dot, fill=colour), words)
    if _holds(table, "in_time", False):
        rules = [replace(rule, where=f'{rule.where} AND "in_time" IS NOT FALSE') for rule in rules]
        words, triangle = looks.late(dot)
        triangle = looks.standing_out(triangle, dot, int(table["in_time"].eq(False).sum()))
        rules.append(_rule((words, triangle), '"status" = \'served\' AND NOT "in_time"'))
    if unserved := int((table["status"] != "served").sum()):
        words, cross = looks.UNSERVED
        rules.append(_rule((words, looks.standing_out(cross, dot, unserved)), "\"status\" <> 'served'"))
    return LayerStyle(rules, feature_name='"label"')


def _routes(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    rules = theme.rules_by_depot(lambda colour: looks.line(colour, _SINGLE_ROUTE_PX), "Route")
    faults = _fault_rules(theme, _SINGLE_ROUTE_PX, str(_SINGLE_ROUTE_PX))
    if "check" not in table and _holds(table, "conflict", True):  # a plan from before the route checks
        rules.append(replace(faults["conflict"], where='"conflict"'))
    rules += [rule for fault, rule in faults.items() if _holds(table, "check", fault)]
    return LayerStyle(rules, feature_name="'To customer ' || \"customer\"")


def _traffic(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    most = int(table["deliveries"].to_numpy().max(initial=1))
    one, four = palette.route_widths(np.array([1, 4]), most)
    pixels = f'{one:.3f} + {four - one:.5f} * (sqrt("deliveries") - 1)'
    rules, fewest = [], 1
    for count in sorted({1, round(most**0.5), most}):
        key = looks.line(theme.key_colour, float(palette.route_widths(np.array([count]), most)[0]))
        deliveries = counted(count, "delivery", "deliveries")
        label = f"Route of up to {deliveries}" if count > fewest else f"Route of {deliveries}"
        where = f'"deliveries" >= {fewest} AND "deliveries" <= {count}'
        rules.append(Rule(label, where, [_along_a_route(looks.Coat(None), key, pixels, theme)]))
        fewest = count + 1
    if theme.is_overview:  # so many lines would hide the city, but a conflict must show
        rules, pixels = (
            [replace(rule, is_on=False) for rule in rules],
            str(looks.FAULT_WIDTH_OVER_AN_OVERVIEW),
        )
    for fault, rule in _fault_rules(theme, _KEY_ROUTE_PX, pixels).items():
        if _holds(table, "check", fault):
            rules.append(replace(rule, is_on=fault == "conflict" or not theme.is_overview))
    return LayerStyle(rules)


def _fault_rules(theme: Theme, key_px: float, pixels: str) -> dict[str, Rule]:
    """`pixels` is the expression for a route's width, and `key_px` its width in the legend."""
    key = looks.line(theme.key_colour, key_px)
    return {
        fault: Rule(
            looks.FAULT_KEYS[fault][0],
            f"\"check\" = '{fault}'",
            [_along_a_route(coat, key, pixels, theme) for coat in coats],
        )
        for fault, coats in looks.FAULT_COATS.items()
    }


def _along_a_route(coat: looks.Coat, key: Style, pixels: str, theme: Theme) -> Stroke:
    (stroke,) = symbol(coat.over(key))
    stroke = stroke.varying(outlineWidth=f"(({pixels}) * {coat.factor} + {coat.extra}) * {MM_PER_PIXEL}")
    return stroke if coat.colour else stroke.varying(outlineColor=theme.colour_of_feature)


def _service_areas(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    look, colour = looks.service_area(theme.key_colour, len(table)), theme.colour_of_feature
    tint = f"set_color_part({colour}, 'alpha', {round(255 * look.opacity)})"
    strokes = [stroke.varying(fillColor=tint, outlineColor=colour) for stroke in symbol(look)]
    # The density of flights is a picture, which can have no legend of its own.
    keys = [_rule(key, "FALSE") for key in theme.density_keys]
    return LayerStyle([Rule("Service area of a depot", "", strokes), *keys])


def _time_bands(table: GeoDataFrame, _: Theme) -> LayerStyle:
    rules = [_rule(("Line of equal flight time", looks.TIME_BAND), 'NOT "is_promised"')]
    if _holds(table, "is_promised", True):
        rules.append(_rule(("Reached in time", looks.PROMISED_TIME), '"is_promised"'))
    return LayerStyle(rules, lettering("\"minutes\" || ' min'", looks.CAPTION, priority=8))


def _site_costs(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    """The web map colours the land round each site, but this layer holds the sites themselves."""
    square = replace(theme.dot(table), form="square", stroke=palette.GRID, width=0.4)
    square = replace(square, size=2 * square.size, far_size=2 * square.far_size)
    keys = [
        (f"A depot here {words.lower()}", replace(square, fill=look.fill))
        for words, look in looks.SITE_COSTS.keys
    ]
    return LayerStyle(_by_class(table, replace(looks.SITE_COSTS, keys=tuple(keys))))


def _geozones(table: GeoDataFrame, _: Theme) -> LayerStyle:
    rules = []
    for kind, colour in reversed(palette.GEOZONES.items()):
        for effect, verdicts in looks.ZONE_EFFECTS.items():
            if ((table["type"] == kind) & table["verdict"].isin(verdicts)).any():
                listed = ", ".join(f"'{verdict}'" for verdict in verdicts)
                key = f"{looks.GEOZONE_TITLES[kind]}: {effect}", looks.zone(colour, verdicts[0])
                rules.append(_rule(key, f'"type" = \'{kind}\' AND "verdict" IN ({listed})'))
    limits = lettering('"limits"', replace(looks.CAPTION, fill=palette.MUTED_INK), priority=7)
    return LayerStyle(rules, limits, '"name"')


def _buildings(table: GeoDataFrame, _: Theme) -> LayerStyle:
    is_known, (words, typical) = table["height_m"].notna(), looks.ANY_BUILDING
    rules = [_rule(looks.NO_HEIGHT, '"height_m" IS NULL', not is_known.all())]
    for rule, key in zip(_by_class(table, looks.BUILDINGS), looks.BUILDINGS.keys, strict=True):
        rules.append(replace(rule, printed=words if key[1] == typical and is_known.any() else False))
    return LayerStyle(rules)


def _masts(table: GeoDataFrame, _: Theme) -> LayerStyle:
    """Every flagpole would crowd the map, so those that no flight needs to avoid are switched off."""
    low = _rule(
        ("Structure below the flights", replace(looks.MAST[1], fill=palette.GRID, size=6)),
        'NOT "is_obstacle"',
    )
    return LayerStyle(
        [replace(low, is_on=False), _rule(looks.MAST, '"is_obstacle"', bool(table["is_obstacle"].any()))]
    )


def _streets(*_: object) -> LayerStyle:
    pairs = ", ".join(f"'{kind}', {rank}" for kind, rank in looks.STREET_RANKS.items())
    rank_of_street, rules = f'coalesce(map_get(map({pairs}), "highway"), 0)', []
    for rank, (label, look) in enumerate(zip(("Lane", "Street", "Main street"), looks.STREETS, strict=True)):
        width = round(look.width * MM_PER_PIXEL, 3)
        thinner = f"scale_linear(@map_scale, 10000, 50000, {width}, {width / 2})"
        strokes = [stroke.varying(outlineWidth=thinner) for stroke in symbol(look)]
        rules.append(Rule(label, f'NOT "tunnel" AND {rank_of_street} = {rank}', strokes, printed=False))
    has_room = f"@map_scale < array_get(array{_NAMED_BELOW_SCALES}, {rank_of_street})"
    name = f'if(NOT "tunnel" AND {has_room}, "name", NULL)'
    return LayerStyle(rules, lettering(name, looks.STREET_NAME, priority=3))


def _gain(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    rules = _by_class(table, looks.gain(theme.dot(table)))
    if table["road_min"].isna().any():
        rules.append(_rule(looks.NO_ROAD, '"road_min" IS NULL'))
    return LayerStyle(rules)


def _flyable(table: GeoDataFrame, theme: Theme) -> LayerStyle:
    shares = table["flyable_share"].dropna().to_numpy(dtype=float)
    return LayerStyle(_by_class(table, looks.flyable(theme.dot(table), shares)))


def _overflights(table: GeoDataFrame, _: Theme) -> LayerStyle:
    return LayerStyle(_by_class(table, looks.overflights(table["overflights"].to_numpy().max(initial=0))))


_WATER_NAMES = lettering('"name"', looks.WATER_NAME, priority=6)
_FIXED = {
    "parks": _single(("Park", looks.PARK), printed=False, labels=lettering('"name"', looks.PARK_NAME, 4)),
    "water": _single(("Water", looks.WATER), printed=False, labels=_WATER_NAMES),
    "waterways": _single(("Waterway", looks.STREAM), printed=False, labels=_WATER_NAMES),
    "contours": _single(looks.CONTOUR, labels=lettering("\"height_m\" || ' m'", looks.CONTOUR_NAME, 2)),
    "area": _single(("Area", replace(looks.AREA_EDGE, form="area")), printed=False),
    "vertices": LayerStyle([_rule(("Vertex in the area", looks.VERTEX), '"inside"', printed=False)]),
    "corridors": _single(looks.CORRIDOR),
    "drop_links": _single(looks.DROP_LINK),
    "obstacles": _single(looks.OBSTACLE),
    "could_be_tall": _single(looks.COULD_BE_TALL),
    "wires": _single(looks.WIRE),
    "aerodromes": _single(looks.AERODROME),
    "unmapped_land": _single(looks.UNMAPPED),
    "no_fly": _single(looks.NO_FLY),
    "road_origins": _single(looks.ROAD_ORIGIN, labels=lettering('"name"', looks.CAPTION, priority=9)),
    "adjacent_areas": _single(looks.ADJACENT_AREA),
    "uncounted_land": _single(looks.UNCOUNTED),
    "densest_places": _single(looks.DENSEST_PLACE),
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
    "grid": lambda table, _: _single(looks.grid_line(len(table))),
    "zones": lambda table, _: LayerStyle(_by_value(table, "side", looks.SIDES)),
    "border": lambda table, _: LayerStyle(_by_value(table, "kind", looks.BORDERS)),
    "buildings": _buildings,
    "streets": _streets,
    "masts": _masts,
    "gain": _gain,
    "flyable": _flyable,
    "risk_volumes": lambda table, _: LayerStyle(_by_value(table, "volume", looks.RISK_VOLUMES)),
    "population": lambda table, _: LayerStyle(_by_class(table, looks.DENSITY)),
    "overflights": _overflights,
}
