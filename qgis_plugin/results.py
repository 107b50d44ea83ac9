"""Hand the layers of an output folder to QGIS, styled and in drawing order."""

import sqlite3
from contextlib import closing
from pathlib import Path

from qgis.core import QgsProcessingContext, QgsVectorLayer


def load_on_completion(folder: Path, context: QgsProcessingContext) -> None:
    package = folder / "plan.gpkg"
    with closing(sqlite3.connect(package)) as database:
        bottom_up = database.execute("SELECT f_table_name FROM layer_styles ORDER BY id DESC").fetchall()
    for position, (name,) in enumerate(bottom_up):
        # Processing stacks layers in the order of their ids, which start with their first names.
        layer = QgsVectorLayer(f"{package}|layername={name}", f"{position:02}_{name}", "ogr")
        layer.setName(name)
        metadata = layer.metadata()
        metadata.setRights([metadata.abstract()])  # layouts take their credits from here
        layer.setMetadata(metadata)
        details = QgsProcessingContext.LayerDetails(name, context.project(), name.upper())
        details.forceName = True
        details.layerSortKey = position  # what QGIS sorts by from 3.32 on
        context.temporaryLayerStore().addMapLayer(layer)
        context.addLayerToLoadOnCompletion(layer.id(), details)
