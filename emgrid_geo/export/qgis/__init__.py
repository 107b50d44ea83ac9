"""What QGIS needs to show a result: layer styles, and a project with a print layout."""
