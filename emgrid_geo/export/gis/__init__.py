"""Layers as files that GIS programs open: GeoJSON, GeoPackage and QGIS styles."""
