"""The flight models, which give candidate sites, distances and routes."""
