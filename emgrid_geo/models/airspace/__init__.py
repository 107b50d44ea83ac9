"""The airspace flight model: shortest paths that clear the real buildings."""
