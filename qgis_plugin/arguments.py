"""From the values of a Processing dialog to the flags of the command. Layers are passed as copies."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from qgis.core import (
    NULL,
    QgsCoordinateReferenceSystem,
    QgsFeatureRequest,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeatureSource,
    QgsProcessingFeedback,
    QgsVectorFileWriter,
    QgsWkbTypes,
)

from .dialog import Form, Option

_WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class Arguments:
    """The values of one run. Copies of layers go into `scratch`, and the results into `folder`."""

    algorithm: QgsProcessingAlgorithm
    values: dict[str, object]
    context: QgsProcessingContext
    feedback: QgsProcessingFeedback
    scratch: Path
    folder: Path

    def flags(self, option: Option) -> list[str]:
        """Give the flags for an option. One left at its default gives none, as the command may refuse it."""
        if option.kind == "folder":
            return [f"{option.flag}={self.folder}"]
        filled = [form for form in option.forms if self._is_filled(option.parameter_name(form))]
        # Several files add up. Otherwise a layer takes the place of a file or keyword, as the dialog says.
        forms = filled if option.kind == "files" else filled[:1]
        values = [value for form in forms for value in self._values(option, form)]
        values = [value for value in values if value not in (option.default, str(option.default))]
        if self._is_filled(name := option.parameter_name("ending")):
            ending = option.endings[self.algorithm.parameterAsEnum(self.values, name, self.context)]
            values = [value if value in option.choices else f"{value}:{ending}" for value in values]
        if option.kind == "switch":
            return [option.flag if value in (True, "yes") else f"--no-{option.flag[2:]}" for value in values]
        # Joined by "=", no value can be taken for a flag.
        return [f"{option.flag}={value}" for value in values]

    def _is_filled(self, name: str) -> bool:
        value = self.values.get(name)
        return not (value is None or value == NULL or (isinstance(value, (str, list)) and not value))

    def _values(self, option: Option, form: Form) -> list[object]:
        name = option.parameter_name(form)
        where = (self.values, name, self.context)
        if form == "extent":
            box = self.algorithm.parameterAsExtent(*where, QgsCoordinateReferenceSystem(_WGS84))
            edges = (box.xMinimum(), box.yMinimum(), box.xMaximum(), box.yMaximum())
            return [",".join(f"{edge:.7f}" for edge in edges)]
        if form == "layer":
            return [self._copy_of_layer(name)]
        if form == "raster":
            return [self._file_of_raster(name)]
        if form == "keyword":
            return [option.keywords[self.algorithm.parameterAsEnum(*where)]]
        if option.kind == "files":
            return [path for path in self.algorithm.parameterAsFileList(*where) if path]
        read = {
            "switch": self.algorithm.parameterAsBoolean,
            "integer": self.algorithm.parameterAsInt,
            "number": self.algorithm.parameterAsDouble,
        }.get("text" if option.takes_words else option.kind, self.algorithm.parameterAsString)
        return [(self.algorithm.parameterAsFileOutput if option.name == "save" else read)(*where)]

    def _file_of_raster(self, name: str) -> str:
        layer = self.algorithm.parameterAsRasterLayer(self.values, name, self.context)
        if layer is None:
            raise QgsProcessingException(self.algorithm.invalidRasterError(self.values, name))
        source = str(layer.source())
        if source.startswith("/vsizip/") and ".zip/" in source:
            source = source.removeprefix("/vsizip/").partition(".zip/")[0] + ".zip"
        remedy = "Save it as a GeoTIFF with Export > Save As, and choose that."
        if layer.providerType() != "gdal" or not Path(source).is_file():
            raise QgsProcessingException(f"{layer.name()} is not a file on this computer. {remedy}")
        if layer.crs() != layer.dataProvider().crs():
            raise QgsProcessingException(f"{layer.name()} has a CRS that its file does not state. {remedy}")
        return source

    def _copy_of_layer(self, name: str) -> Path:
        source = self.algorithm.parameterAsSource(self.values, name, self.context)
        if source is None:
            raise QgsProcessingException(self.algorithm.invalidSourceError(self.values, name))
        is_table = source.wkbType() == QgsWkbTypes.Type.NoGeometry
        if not is_table and not source.sourceCrs().isValid():
            raise QgsProcessingException(f"{source.sourceName()} has no CRS. Set one in its properties.")
        self._refuse_earlier_result(name)
        path = self.scratch / f"{name.lower()}.{'csv' if is_table else 'geojson'}"
        self._export(source, path, "CSV" if is_table else "GeoJSON")
        return path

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

    def _export(self, source: QgsProcessingFeatureSource, path: Path, driver: str) -> None:
        crs, transforms = QgsCoordinateReferenceSystem(_WGS84), self.context.transformContext()
        options = QgsVectorFileWriter.SaveVectorOptions()
        options.driverName, options.fileEncoding = driver, "UTF-8"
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
