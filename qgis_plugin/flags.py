"""From the values of a Processing dialog to flags. Layers become GeoJSON in longitude and latitude."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
)

_WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class Flags:
    """Each method gives the flags for one parameter. `--flag=value` keeps any value from becoming a flag."""

    algorithm: QgsProcessingAlgorithm
    values: dict[str, object]
    context: QgsProcessingContext
    feedback: QgsProcessingFeedback
    scratch: Path
    folder: Path

    def extent(self, name: str) -> list[str]:
        box = self.algorithm.parameterAsExtent(
            self.values, name, self.context, QgsCoordinateReferenceSystem(_WGS84)
        )
        edges = (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
        return ["--bbox=" + ",".join(f"{edge:.7f}" for edge in edges)]

    def text(self, name: str, flag: str) -> list[str]:
        value = self.algorithm.parameterAsString(self.values, name, self.context)
        return [f"{flag}={value}"] if value else []

    def integer(self, name: str, flag: str) -> list[str]:
        return [f"{flag}={self.algorithm.parameterAsInt(self.values, name, self.context)}"]

    def choice(self, name: str, flag: str) -> list[str]:
        options = self.algorithm.parameterDefinition(name).options()
        return [f"{flag}={options[self.algorithm.parameterAsEnum(self.values, name, self.context)]}"]

    def files(self, name: str, flag: str) -> list[str]:
        paths = self.algorithm.parameterAsFileList(self.values, name, self.context)
        return [f"{flag}={path}" for path in paths if path]

    def layer(self, name: str, flag: str) -> list[str]:
        source = self.algorithm.parameterAsSource(self.values, name, self.context)
        if source is None:
            if self.values.get(name):
                raise QgsProcessingException(self.algorithm.invalidSourceError(self.values, name))
            return []
        if not source.sourceCrs().isValid():
            raise QgsProcessingException(f"{source.sourceName()} has no CRS. Set one in its properties.")
        self._refuse_earlier_result(name)
        path = self.scratch / f"{name.lower()}.geojson"
        self._export(source, path)
        return [f"{flag}={path}"]

    def _refuse_earlier_result(self, name: str) -> None:
        """The command sees only a copy of the layer, so it cannot protect the original itself."""
        layer = self.algorithm.parameterAsVectorLayer(self.values, name, self.context)
        if layer is None:
            return
        try:
            ours = json.loads((self.folder / ".emgrid-files.json").read_bytes())["files"]
        except (OSError, ValueError, LookupError):
            return
        file = Path(layer.source().partition("|")[0])
        if file.name in ours and file.resolve().parent == self.folder.resolve():
            raise QgsProcessingException(
                f"{file} is an input, and the results would replace it. Choose another output folder."
            )

    def _export(self, source: QgsProcessingFeatureSource, path: Path) -> None:
        crs, transforms = QgsCoordinateReferenceSystem(_WGS84), self.context.transformContext()
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = "GeoJSON", "UTF-8"
        writer = QgsVectorFileWriter.create(
            str(path), source.fields(), source.wkbType(), crs, transforms, options
        )
        request = QgsFeatureRequest().setDestinationCrs(crs, transforms)
        # emgrid repairs an invalid polygon, and says so.
        unchecked = QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks
        try:
            for feature in source.getFeatures(request, unchecked):
                if self.feedback.isCanceled():
                    return
                if not writer.addFeature(feature):
                    raise QgsProcessingException(
                        f"Could not copy {source.sourceName()}: {writer.errorMessage()}"
                    )
        finally:
            del writer  # the only way to close its file
