"""Runs under QGIS's own Python, and prints as JSON what QGIS makes of our files and our plugin."""

import json
import os
import sys
from pathlib import Path

from qgis import core
from qgis.PyQt.QtCore import QSize


def describe(layer):
    """The layer, with the legend entries that each feature is drawn under."""
    renderer, drawn = layer.renderer(), []
    is_styled = renderer is not None and renderer.type() == "RuleRenderer"
    if is_styled:
        context = core.QgsRenderContext()
        labels = {rule.ruleKey(): rule.label() for rule in renderer.rootRule().children()}
        renderer.startRender(context, layer.fields())
        for feature in layer.getFeatures():
            context.expressionContext().setFeature(feature)
            keys = renderer.legendKeysForFeature(feature, context)
            drawn.append([label for key, label in labels.items() if key in keys])
        renderer.stopRender(context)
    box = layer.extent()
    return {
        "name": layer.name(),
        "valid": layer.isValid(),
        "styled": is_styled,
        "labelled": layer.labelsEnabled(),
        "crs": layer.crs().authid(),
        "bounds": [box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum()],
        "abstract": layer.metadata().abstract(),
        "rights": layer.metadata().rights(),
        "fields": layer.fields().names(),
        "drawn": drawn,
    }


def packaged(folder):
    """The GeoPackage's layers, top first."""
    path = f"{folder}/plan.gpkg"
    styles = core.QgsVectorLayer(f"{path}|layername=layer_styles")
    names = [row["f_table_name"] for row in styles.getFeatures()]
    return [core.QgsVectorLayer(f"{path}|layername={name}", name) for name in names]


def render(layers, path, width=900):
    settings = core.QgsMapSettings()
    settings.setLayers(layers)
    settings.setDestinationCrs(core.QgsCoordinateReferenceSystem("EPSG:3857"))
    area = next(layer for layer in layers if layer.name() == "area")
    extent = settings.layerExtentToOutputExtent(area, area.extent()).scaled(1.04)
    settings.setOutputSize(QSize(width, round(width * extent.height() / extent.width())))
    settings.setExtent(extent)
    job = core.QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    job.renderedImage().save(path)


def open_folder(folder, picture):
    files = [core.QgsVectorLayer(str(path), path.stem) for path in Path(folder).glob("*.geojson")]
    layers = packaged(folder)
    render(layers, picture)
    return {
        "geojson": {layer.name(): describe(layer) for layer in files},
        "gpkg": {layer.name(): describe(layer) for layer in layers},
    }


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings = []

    def pushWarning(self, text):
        self.warnings.append(text)


def run_toolbox(name, parameters):
    """Load the installed plugin and run an algorithm as the toolbox does."""
    profile = Path(os.environ["QGIS_CUSTOM_CONFIG_PATH"], "profiles/default")
    sys.path += [f"{core.QgsApplication.pkgDataPath()}/python/plugins", str(profile / "python/plugins")]
    import emgrid_qgis
    from processing.core.Processing import Processing
    from processing.gui.Postprocessing import handleAlgorithmResults

    plugin = emgrid_qgis.classFactory(None)
    plugin.initGui()
    algorithm = core.QgsApplication.processingRegistry().createAlgorithmById(name)
    choices = [each for each in algorithm.parameterDefinitions() if each.type() == "enum"]
    seen, log = {"choices": {each.name(): each.options() for each in choices}, "error": None}, Log()
    try:
        seen["results"] = Processing.runAlgorithm(
            algorithm, json.loads(parameters), handleAlgorithmResults, log
        )
    except core.QgsProcessingException as error:
        seen["error"] = str(error)
    plugin.unload()
    nodes = core.QgsProject.instance().layerTreeRoot().findLayers()  # top first
    return seen | {"warnings": log.warnings, "layers": [describe(node.layer()) for node in nodes]}


if __name__ == "__main__":
    core.QgsApplication.setOrganizationName("QGIS")
    core.QgsApplication.setApplicationName("QGIS3")
    application = core.QgsApplication([], False)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
    os._exit(0)  # QGIS may crash while Python tears its objects down
