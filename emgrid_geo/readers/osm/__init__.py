"""OpenStreetMap data, from a file or a server, as the tables of a city."""
