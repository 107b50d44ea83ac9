"""The border between the open and the urban side of a city."""
