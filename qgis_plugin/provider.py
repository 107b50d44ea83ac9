"""Put the algorithms in the Processing toolbox, and their one setting in its options."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsApplication, QgsProcessingProvider

from .algorithms import COMMAND_SETTING, FitGrid, PlanDeliveries


class Provider(QgsProcessingProvider):
    def id(self) -> str:
        return "emgrid"

    def name(self) -> str:
        return "EM-grid"

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        title = "Path of the emgrid command (empty: look on PATH)"
        ProcessingConfig.addSetting(Setting(self.name(), COMMAND_SETTING, title, "", valuetype=Setting.FILE))
        ProcessingConfig.readSettings()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        ProcessingConfig.removeSetting(COMMAND_SETTING)

    def loadAlgorithms(self) -> None:
        self.addAlgorithm(FitGrid())
        self.addAlgorithm(PlanDeliveries())


class Plugin:
    def __init__(self) -> None:
        self._provider: Provider | None = None

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = Provider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider(self._provider)
            self._provider = None
