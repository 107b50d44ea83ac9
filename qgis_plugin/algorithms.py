"""The two algorithms, each of which runs a command and hands its layers to QGIS."""

from __future__ import annotations

import json
import tempfile
import zipfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from processing.core.ProcessingConfig import ProcessingConfig
from qgis import core

from .arguments import Arguments
from .child_process import CommandError, find_command, run_command
from .dialog import command_options, dialog_parameters

COMMAND_SETTING = "EMGRID_COMMAND"


class _Algorithm(core.QgsProcessingAlgorithm):
    """Takes every option of `command`, and gives its `layers` and some `figures` of its summary."""

    command: str
    layers: tuple[str, ...]
    figures: tuple[tuple[str, str], ...] = ()
    _written: Path | None = None

    def name(self) -> str:
        return self.command

    def createInstance(self) -> _Algorithm:
        return type(self)()

    def initAlgorithm(self, _configuration: object = None) -> None:
        for parameter in dialog_parameters(command_options(self.command)):
            self.addParameter(parameter)
        for name in self.layers:
            self.addOutput(core.QgsProcessingOutputVectorLayer(name.upper(), name.capitalize()))
        for name, label in self.figures:
            self.addOutput(core.QgsProcessingOutputNumber(name.upper(), label))
        self.addOutput(core.QgsProcessingOutputHtml("MAP", "Web map"))
        self.addOutput(core.QgsProcessingOutputFile("PROJECT", "QGIS project with a print layout"))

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
                arguments = Arguments(self, values, context, feedback, Path(scratch), folder)
                flags = [
                    flag for each in command_options(self.command).values() for flag in arguments.flags(each)
                ]
                if feedback.isCanceled() or not run_command([program, self.command, *flags], feedback):
                    return {}
        except CommandError as error:
            raise core.QgsProcessingException(str(error)) from None
        self._written = folder
        feedback.setProgress(100)
        files = {name.upper(): folder / f"{name}.geojson" for name in self.layers}
        files |= {"OUTPUT": folder, "MAP": folder / "map.html", "PROJECT": folder / "plan.qgz"}
        results: dict[str, Any] = {name: str(path) for name, path in files.items() if path.exists()}
        results |= {"SAVE": self.parameterAsFileOutput(values, "SAVE", context)} if values.get("SAVE") else {}
        summary = json.loads((folder / "summary.json").read_bytes())
        return results | {name.upper(): summary[name] for name, _ in self.figures}

    def postProcessAlgorithm(
        self, context: core.QgsProcessingContext, _feedback: object
    ) -> dict[str, object]:
        """Layers are made here, on the thread that will own them. An empty answer keeps the results."""
        if self._written is not None:
            _load_on_completion(self._written, context)
        return {}


class FitGrid(_Algorithm):
    command = "fit"
    layers = ("grid", "vertices", "border")

    def displayName(self) -> str:
        return "Fit EM-grid"

    def shortHelpString(self) -> str:
        return (
            "Fits a grid to the streets of the area, with one border column between the open side, where a "
            "drone flies straight, and the urban side, where it follows the streets. The log says how well "
            "it fits.\nPoint at a parameter to see what it means.\nMap data © OpenStreetMap contributors."
        )


class PlanDeliveries(_Algorithm):
    command = "plan"
    layers = ("depots", "routes", "customers")
    figures = (("total_km", "Round trips, km"), ("conflicts", "Routes that touch an obstacle"))

    def displayName(self) -> str:
        return "Plan drone deliveries"

    def shortHelpString(self) -> str:
        return (
            "Chooses the depots that serve the customers best, and traces and checks each flight. Only the "
            "area must be given. Point at a parameter to see what it means.\n"
            "The grid model reports the routes that touch a tall building or a no-fly zone; the airspace "
            "model flies round them.\nThe output folder also holds plan.qgz, a project with a print layout.\n"
            "This is a planning aid and no flight clearance. Map data © OpenStreetMap contributors."
        )


class _SwitchOff(core.QgsProcessingLayerPostProcessorInterface):
    def postProcessLayer(
        self, layer: core.QgsMapLayer, context: core.QgsProcessingContext, _: object
    ) -> None:
        if node := context.project().layerTreeRoot().findLayer(layer):
            node.setItemVisibilityChecked(False)


def _load_on_completion(folder: Path, context: core.QgsProcessingContext) -> None:
    """Add the GeoPackage's layers to the open project, in the order and visibility that plan.qgz has."""
    with zipfile.ZipFile(folder / "plan.qgz") as archive:
        tree = ElementTree.fromstring(archive.read("plan.qgs")).iterfind("layer-tree-group//layer-tree-layer")
    nodes = [node.attrib for node in tree if node.get("providerKey") == "ogr"]
    for position, node in enumerate(reversed(nodes)):
        name = node["source"].partition("|layername=")[2]
        # Processing stacks layers in the order of their ids, which start with their first names.
        layer = core.QgsVectorLayer(
            f"{folder / 'plan.gpkg'}|layername={name}", f"{position:02}_{name}", "ogr"
        )
        layer.setName(name)
        metadata = layer.metadata()
        metadata.setRights([metadata.abstract()])  # layouts take their credits from here
        layer.setMetadata(metadata)
        details = core.QgsProcessingContext.LayerDetails(name, context.project(), name.upper())
        details.forceName = True
        details.layerSortKey = position  # what QGIS sorts by from 3.32 on
        if node["checked"] != "Qt::Checked":
            _in_use.append(_SwitchOff())
            details.setPostProcessor(_in_use[-1])
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)


_in_use: list[_SwitchOff] = []
"""QGIS takes over a post-processor, but does not keep its Python half alive."""
