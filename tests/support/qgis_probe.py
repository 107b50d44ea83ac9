"""Runs under QGIS's own Python, and prints as JSON what QGIS makes of our files and our plugin."""

import json
import os
import sys
from contextlib import contextmanager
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


def open_project(path, page, dpi="100"):
    """Read a project, and export the page of its layout."""
    project, messages = core.QgsProject.instance(), []
    core.QgsApplication.messageLog().messageReceived.connect(lambda text, *_: messages.append(text))
    project.loadingLayerMessageReceived.connect(lambda name, *_: messages.append(name))
    assert project.read(path), project.error()
    (layout,) = project.layoutManager().printLayouts()
    settings = core.QgsLayoutExporter.ImageExportSettings()
    settings.dpi = float(dpi)
    assert core.QgsLayoutExporter(layout).exportToImage(page, settings) == core.QgsLayoutExporter.Success
    legend, scale, frame = (layout.itemById(name) for name in ("legend", "scale", "map"))
    items = [item for item in layout.items() if isinstance(item, core.QgsLayoutItem) and item.id() != "page"]
    model, page_size = legend.model(), layout.pageCollection().page(0).pageSize()
    to_degrees = core.QgsCoordinateTransform(
        frame.crs(), core.QgsCoordinateReferenceSystem("EPSG:4326"), project
    )
    shown = to_degrees.transformBoundingBox(frame.extent())
    return {
        "messages": messages,
        "crs": project.crs().authid(),
        "map_bounds": [shown.xMinimum(), shown.yMinimum(), shown.xMaximum(), shown.yMaximum()],
        "page_mm": [page_size.width(), page_size.height()],
        "map_width_m": frame.extent().width(),
        "scale_segment_m": scale.unitsPerSegment(),
        "scale_is_linked": scale.linkedMap() is not None,
        "layers": [
            {
                "group": node.parent().name(),
                "name": node.name(),
                "valid": node.layer().isValid(),
                "crs": node.layer().crs().authid(),
                "source": node.layer().source(),
                "rights": node.layer().metadata().rights(),
                "shown": node.isVisible(),
            }
            for node in project.layerTreeRoot().findLayers()
        ],
        "legend": [
            line.data(0) for node in model.rootGroup().findLayers() for line in model.layerLegendNodes(node)
        ],
        "texts": {
            item.id(): item.currentText() for item in items if isinstance(item, core.QgsLayoutItemLabel)
        },
        "boxes": {item.id(): list(item.mapRectToScene(item.rect()).getCoords()) for item in items},
    }


def open_all(folder, picture, page):
    return open_folder(folder, picture) | {"project": open_project(f"{folder}/plan.qgz", page)}


class Log(core.QgsProcessingFeedback):
    def __init__(self):
        super().__init__()
        self.warnings = []

    def pushWarning(self, text):
        self.warnings.append(text)


@contextmanager
def installed_plugin():
    profile = Path(os.environ["QGIS_CUSTOM_CONFIG_PATH"], "profiles/default")
    sys.path += [f"{core.QgsApplication.pkgDataPath()}/python/plugins", str(profile / "python/plugins")]
    import emgrid_qgis

    plugin = emgrid_qgis.classFactory(None)
    plugin.initGui()
    yield core.QgsApplication.processingRegistry().createAlgorithmById
    plugin.unload()


def run_as_the_toolbox_does(algorithm, values):
    from processing.core.Processing import Processing
    from processing.gui.Postprocessing import handleAlgorithmResults

    core.QgsProject.instance().clear()
    seen, log = {"error": None}, Log()
    try:
        seen["results"] = Processing.runAlgorithm(algorithm, values, handleAlgorithmResults, log)
    except core.QgsProcessingException as error:
        seen["error"] = str(error)
    nodes = core.QgsProject.instance().layerTreeRoot().findLayers()  # top first
    layers = [describe(node.layer()) | {"shown": node.isVisible()} for node in nodes]
    return seen | {"warnings": log.warnings, "layers": layers}


def run_toolbox(name, runs):
    with installed_plugin() as create:
        return [run_as_the_toolbox_does(create(name), values) for values in json.loads(runs)]


def try_each_parameter(vector, raster):
    """For each parameter of each algorithm, the command that is started when it alone is changed."""
    values = {"source": vector, "raster": raster, "extent": "11,11.1,48,48.1 [EPSG:4326]", "number": 7}
    values |= {"boolean": True, "multilayer": [raster], "file": raster, "fileDestination": "saved.emgrid"}
    found = {}
    with installed_plugin() as create:
        started = []
        sys.modules["emgrid_qgis.algorithms"].run_command = lambda arguments, _: started.append(arguments[1:])
        for command in ("fit", "plan"):
            algorithm = create(f"emgrid:{command}")
            found[command] = {}
            for each in algorithm.parameterDefinitions():
                choices = each.options() if each.type() == "enum" else []
                value = len(choices) - 1 if choices else values.get(each.type(), "7")
                defaults = {other.name(): other.defaultValue() for other in algorithm.parameterDefinitions()}
                algorithm.processAlgorithm(
                    defaults | {"OUTPUT": "out", each.name(): value}, core.QgsProcessingContext(), Log()
                )
                found[command][each.name()] = {
                    "arguments": started.pop(),
                    "choices": choices,
                    "label": each.description(),
                    "help": each.help(),
                    "advanced": bool(each.flags() & each.FlagAdvanced),
                }
    return found


if __name__ == "__main__":
    core.QgsApplication.setOrganizationName("QGIS")
    core.QgsApplication.setApplicationName("QGIS3")
    application = core.QgsApplication([], False)
    application.initQgis()
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])), flush=True)
    os._exit(0)  # QGIS may crash while Python tears its objects down
