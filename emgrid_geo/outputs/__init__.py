"""Maps, figures, GIS layers and missions."""
