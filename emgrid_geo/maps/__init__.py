"""The web map, the still figure, charts and the drawing tools."""
