"""Layers as files that any GIS program opens: GeoJSON and GeoPackage."""
