"""Customers onto a flight model: depots, routes, drones and batteries."""
