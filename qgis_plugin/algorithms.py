"""The two algorithms: their dialogs, and the command that each runs."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

from processing.core.ProcessingConfig import ProcessingConfig
from qgis import core

from .command import CommandError, find_command, run_command
from .flags import Flags
from .results import load_on_completion

COMMAND_SETTING = "EMGRID_COMMAND"

_BORDERS = ["heights", "river", "all-urban", "all-open"]
_SIDES = ["auto", "north", "east", "south", "west"]
_SPACINGS = ["streets", "uniform", "buildings"]
_MODELS = ["grid", "airspace"]
_METHODS = [
    "exact",
    *("opt-p", "s-opt-p", "cemb-p", "cmeb-p", "cmall-p"),
    *("opt-f", "best-f", "cemb-f", "cmeb-f", "cmall-f"),
]
_Type = core.QgsProcessing.SourceType


class _Algorithm(core.QgsProcessingAlgorithm):
    """What both share: an area and its border in, a folder of styled layers out."""

    command: str
    layers: tuple[str, ...]
    _written: Path | None = None

    def name(self) -> str:
        return self.command

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def initAlgorithm(self, _configuration: object = None) -> None:
        self.addParameter(core.QgsProcessingParameterExtent("EXTENT", "Area"))
        self._add_layer("BORDER_LAYER", "Border line, such as a river", _Type.TypeVectorLine)
        self._add_choice("BORDER_FROM", "Without a border layer, find the border from", _BORDERS)
        self._add_choice("URBAN_SIDE", "Urban side (auto: the taller one)", _SIDES)
        self._add_choice("SPACING", "Grid spacing", _SPACINGS)
        self._add_own_parameters()
        title = "Local OpenStreetMap files (none: download)"
        self.addParameter(
            core.QgsProcessingParameterMultipleLayers("OSM", title, _Type.TypeFile, optional=True)
        )
        self.addParameter(core.QgsProcessingParameterFolderDestination("OUTPUT", "Output folder"))
        for name in self.layers:
            self.addOutput(core.QgsProcessingOutputVectorLayer(name.upper(), name.capitalize()))
        self.addOutput(core.QgsProcessingOutputHtml("MAP", "Web map"))

    def processAlgorithm(
        self,
        values: dict[str, object],
        context: core.QgsProcessingContext,
        feedback: core.QgsProcessingFeedback,
    ) -> dict[str, object]:
        folder = Path(self.parameterAsFileOutput(values, "OUTPUT", context)).absolute()
        try:
            program = find_command(ProcessingConfig.getSetting(COMMAND_SETTING) or "")
            with tempfile.TemporaryDirectory(prefix="emgrid-") as scratch:
                flags = self._flags(Flags(self, values, context, feedback, Path(scratch), folder))
                arguments = [program, self.command, *flags, f"--out={folder}"]
                if feedback.isCanceled() or not run_command(arguments, feedback):
                    return {}
        except CommandError as error:
            raise core.QgsProcessingException(str(error)) from None
        self._written = folder
        feedback.setProgress(100)
        files = {name.upper(): folder / f"{name}.geojson" for name in self.layers}
        found = {name: str(path) for name, path in files.items() if path.exists()}
        figures = self._figures(json.loads((folder / "summary.json").read_bytes()))
        return {"OUTPUT": str(folder), "MAP": str(folder / "map.html"), **found, **figures}

    def postProcessAlgorithm(
        self, context: core.QgsProcessingContext, _feedback: object
    ) -> dict[str, object]:
        """Layers are made here, on the thread that will own them. An empty answer keeps the results."""
        if self._written is not None:
            load_on_completion(self._written, context)
        return {}

    def _flags(self, flags: Flags) -> list[str]:
        return [
            *flags.extent("EXTENT"),
            *flags.files("OSM", "--osm"),
            *(flags.layer("BORDER_LAYER", "--border") or flags.choice("BORDER_FROM", "--border")),
            *flags.choice("URBAN_SIDE", "--urban-side"),
            *flags.choice("SPACING", "--spacing"),
        ]

    def _add_own_parameters(self) -> None:
        """What the algorithm takes and gives beyond the area and its border."""

    def _figures(self, summary: dict[str, object]) -> dict[str, object]:
        """The outputs that are numbers."""
        return {}

    def _add_layer(self, name: str, title: str, kind: int) -> None:
        self.addParameter(core.QgsProcessingParameterFeatureSource(name, title, [kind], optional=True))

    def _add_choice(self, name: str, title: str, options: list[str]) -> None:
        self.addParameter(core.QgsProcessingParameterEnum(name, title, options, defaultValue=0))


class FitGrid(_Algorithm):
    command = "fit"
    layers = ("grid", "vertices", "border")

    def displayName(self) -> str:
        return "Fit EM-grid"

    def shortHelpString(self) -> str:
        return (
            "Fits a grid to the streets of the area, with one border column between the open side, where a "
            "drone flies straight, and the urban side, where it follows the streets. The log says how well "
            "it fits.\nMap data © OpenStreetMap contributors."
        )


class PlanDeliveries(_Algorithm):
    command = "plan"
    layers = ("depots", "routes", "customers")

    def displayName(self) -> str:
        return "Plan drone deliveries"

    def shortHelpString(self) -> str:
        return (
            "Sites the depots that serve the customers with the fewest kilometres, and traces each flight.\n"
            "The grid model counts the routes that touch a tall building or a no-fly zone; the airspace "
            "model flies round them. Methods other than exact need the grid model and one depot.\n"
            "This is a planning aid and no flight clearance. Map data © OpenStreetMap contributors."
        )

    def _add_own_parameters(self) -> None:
        number = core.QgsProcessingParameterNumber
        self._add_layer("CUSTOMER_LAYER", "Customers (none: every vertex)", _Type.TypeVectorAnyGeometry)
        self.addParameter(
            core.QgsProcessingParameterField(
                "WEIGHT", "Parcels a customer", parentLayerParameterName="CUSTOMER_LAYER", optional=True
            )
        )
        self._add_layer("NO_FLY_LAYER", "No-fly zones", _Type.TypeVectorPolygon)
        self._add_choice("MODEL", "Flight model", _MODELS)
        self._add_choice("METHOD", "Method", _METHODS)
        self.addParameter(number("DEPOT_COUNT", "Number of depots", number.Type.Integer, 1, minValue=1))
        self.addParameter(number("ALTITUDE", "Altitude, m", number.Type.Integer, 60, minValue=1))
        self.addOutput(core.QgsProcessingOutputNumber("TOTAL_KM", "Round trips, km"))
        self.addOutput(core.QgsProcessingOutputNumber("CONFLICTS", "Routes that touch an obstacle"))

    def _flags(self, flags: Flags) -> list[str]:
        return [
            *super()._flags(flags),
            *flags.layer("CUSTOMER_LAYER", "--customers"),
            *flags.text("WEIGHT", "--weight"),
            *flags.layer("NO_FLY_LAYER", "--no-fly"),
            *flags.choice("MODEL", "--model"),
            *flags.choice("METHOD", "--method"),
            *flags.integer("DEPOT_COUNT", "--depots"),
            *flags.integer("ALTITUDE", "--altitude"),
        ]

    def _figures(self, summary: dict[str, object]) -> dict[str, object]:
        return {"TOTAL_KM": summary["total_km"], "CONFLICTS": summary["conflicts"]}
