"""Everything that is read: OpenStreetMap data, customer tables, drawn shapes and presets."""
