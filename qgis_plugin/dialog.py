"""The parameters of a Processing dialog, made from the options of the `emgrid` command.

The build writes those options into `options.json`, because QGIS's own Python need not have the package. An
option becomes up to four parameters: a layer, its keywords, its value as typed, and a file's ending.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from qgis import core

Form = Literal["extent", "layer", "raster", "keyword", "field", "value", "ending"]

# Saved models and scripts rely on these names, which do not follow the rule.
_NAMES = {"BBOX": "EXTENT", "CUSTOMERS_LAYER": "CUSTOMER_LAYER", "DEPOTS": "DEPOT_COUNT", "OUT": "OUTPUT"}
_LABELS = {
    "bbox": "Area",
    "area": "Or the area as polygons",
    "place": "Or the area as a place name",
    "city": "Preset city",
    "grid": "Saved grid",
    "osm": "Map data files, in place of a download",
    "buildings": "Own buildings",
    "height_column": "Height field of own buildings",
    "overpass_url": "Overpass server",
    "spacing": "Grid spacing",
    "block": "Block length",
    "bearing": "Bearing of the streets",
    "weight": "Field with the number of parcels",
    "lon": "Longitude field of a table",
    "lat": "Latitude field of a table",
    "crs": "CRS of a table",
    "model": "Flight model",
    "no_fly": "No-fly zones",
    "zones": "Open and urban zones",
    "geozones": "Official geozones",
    "authorised": "Enter geozones that need authorisation",
    "parcel_kg": "Parcel weight in kg, or its field",
    "depots": "Number of depots, or fewest",
    "sites": "Candidate sites",
    "existing": "Existing depots",
    "capacity": "Parcels that a depot can send, or their field",
    "population": "Customers are counts by area",
    "encoding": "Encoding of text files",
    "unknown_heights": "Buildings of unknown height",
    "assumed_height": "Height assumed where it is unknown",
    "cost": "Cost of a flight",
    "within": "Time to reach a customer",
    "share": "Share to reach",
    "hours": "Working day",
    "swap_min": "Battery swap",
    "charge_min": "Battery charge",
    "surface": "Surface model or point cloud",
    "drop": "Where parcels are put down",
    "road_from": "Compare with drives from",
    "launch_min": "Time from order to take-off",
    "road_start_min": "Time from order to the start of a drive",
    "road_factor": "Slowing of drives by traffic",
    "weather": "Hourly weather",
    "ground_risk": "Population for the ground risk",
    "missions": "Write flight missions",
    "heat": "Map the cost of every site",
    "save": "Save the city and grid as",
    "json": "Log the summary as JSON",
    "quiet": "Log no progress",
    "out": "Output folder",
}
_UNITS = {
    "m": "m, or such as 200ft",
    "m/s": "m/s, or such as 15kt",
    "s": "seconds",
    "min": "minutes, or such as 90s",
    "h": "hours",
    "degrees": "degrees, or such as NW",
    "%": "%",
}
_Source = core.QgsProcessing.SourceType
_SOURCES = {
    "points": _Source.TypeVector,  # also outlines, which count by a point inside, and tables of coordinates
    "lines": _Source.TypeVectorLine,
    "polygons": _Source.TypeVectorPolygon,
}


@dataclass(frozen=True)
class Option:
    """An option of the command, as `emgrid_geo.base.options` declares it."""

    name: str
    flag: str
    kind: str
    group: str
    metavar: str | None
    help: str
    default: Any
    choices: list[str]
    layer: str | None
    endings: list[str]
    column_of: str | None
    unit: str | None
    advanced: bool
    takes_words: bool

    @property
    def forms(self) -> list[Form]:
        """The ways in which the dialog takes it. The first that is filled in counts."""
        if self.name == "bbox":
            return ["extent"]
        if self.kind == "choice" or (self.kind == "switch" and self.default is None):
            return ["keyword"]
        if self.column_of and self.metavar == "COLUMN" and not self.advanced:
            return ["field"]
        if self.choices and self.default in self.choices:
            return ["keyword"]
        if self.takes_words:
            return ["value"]
        forms: list[Form] = ["raster"] if self.layer == "raster" else ["layer"] if self.layer else []
        if self.kind != "file" or not forms:
            forms.append("value")
        return [*forms, "keyword"] if self.choices else forms

    @property
    def keywords(self) -> list[str]:
        return ["yes", "no"] if self.kind == "switch" else self.choices

    def parameter_name(self, form: Form) -> str:
        if form == "ending":
            return f"{self.name.upper()}_ENDING"
        is_alternative = form == "keyword" and len(self.forms) > 1
        suffix = "_LAYER" if form in ("layer", "raster") else "_FROM" if is_alternative else ""
        name = self.name.upper() + suffix
        return _NAMES.get(name, name)


def command_options(command: str) -> dict[str, Option]:
    declared = json.loads(Path(__file__).with_name("options.json").read_bytes())[command]
    known = Option.__dataclass_fields__
    return {each["name"]: Option(**{key: each[key] for key in known}) for each in declared}


def dialog_parameters(options: dict[str, Option]) -> list[core.QgsProcessingParameterDefinition]:
    parameters = []
    for option in options.values():
        ending: list[Form] = ["ending"] if option.endings else []
        for form in (*option.forms, *ending):
            parameter = _parameter(option, form, options)
            parameter.setHelp(f"{option.help} On the command line it is {option.flag}.")
            is_typed_beside_layer = form == "value" and option.layer is not None
            if option.advanced or is_typed_beside_layer or option.name in ("json", "quiet"):
                parameter.setFlags(parameter.flags() | parameter.Flag.FlagAdvanced)
            parameters.append(parameter)
    return parameters


def _label(option: Option, form: Form) -> str:
    label = _LABELS.get(option.name, option.name.replace("_", " ").capitalize())
    if form == "ending":
        return f"{label}: what its heights are, if the file does not say"
    if form != option.forms[0]:
        return f"{label}, if none is given above" if form == "keyword" else f"{label} as a file or keyword"
    return f"{label} ({_UNITS[option.unit]})" if option.unit in _UNITS else label


def _parameter(
    option: Option, form: Form, options: dict[str, Option]
) -> core.QgsProcessingParameterDefinition:
    named = (option.parameter_name(form), _label(option, form))
    if form == "extent":
        return core.QgsProcessingParameterExtent(*named, optional=True)
    if form == "layer":
        return core.QgsProcessingParameterFeatureSource(*named, [_SOURCES[str(option.layer)]], optional=True)
    if form == "raster":
        return core.QgsProcessingParameterRasterLayer(*named, optional=True)
    if form == "field":
        table = options[str(option.column_of)].parameter_name("layer")
        return core.QgsProcessingParameterField(*named, parentLayerParameterName=table, optional=True)
    if form == "ending":
        return core.QgsProcessingParameterEnum(*named, option.endings, optional=True)
    if form == "keyword":
        chosen = option.keywords.index(option.default) if option.default in option.keywords else None
        return core.QgsProcessingParameterEnum(
            *named, option.keywords, defaultValue=chosen, optional=chosen is None
        )
    return _value_parameter(option, *named)


def _value_parameter(option: Option, name: str, label: str) -> core.QgsProcessingParameterDefinition:
    if option.kind in ("integer", "number") and not option.takes_words:
        types = core.QgsProcessingParameterNumber.Type
        kind = types.Integer if option.kind == "integer" else types.Double
        number = core.QgsProcessingParameterNumber(name, label, kind, option.default, option.default is None)
        number.setMetadata({"widget_wrapper": {"decimals": 2}})
        return number
    if option.kind == "switch":
        return core.QgsProcessingParameterBoolean(name, label, option.default)
    if option.kind == "folder":
        return core.QgsProcessingParameterFolderDestination(name, label)
    if option.name == "save":
        return core.QgsProcessingParameterFileDestination(
            name, label, "Saved grid (*.emgrid)", optional=True, createByDefault=False
        )
    if option.kind == "file":
        return core.QgsProcessingParameterFile(name, label, optional=True)
    if option.kind == "files":
        return core.QgsProcessingParameterMultipleLayers(name, label, _Source.TypeFile, optional=True)
    default = None if option.default is None else str(option.default)
    return core.QgsProcessingParameterString(name, label, default, optional=True)
