"""The drone and its flights: height, checks, time, energy and batteries."""
