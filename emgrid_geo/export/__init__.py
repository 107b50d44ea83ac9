"""The output folder: GIS layers, their styles, tables and missions."""
