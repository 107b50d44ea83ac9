"""A QGIS Processing provider that runs the installed `emgrid` command."""


def classFactory(_interface: object) -> object:
    from .provider import Plugin

    return Plugin()
