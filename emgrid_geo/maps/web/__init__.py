"""The folium page on which a scene is painted, with its scripts and styles."""
